"""Launching the starter and the engine of Radioss, and telling whether they have succeeded."""

import re
from collections.abc import Iterable
from typing import ClassVar

from pydantic import Field

from pfail.adapters.base import Adapter, Run
from pfail.adapters.contract import ModelError
from pfail.adapters.radioss.dialect import FixedColumns
from pfail.adapters.radioss.history import HistoryReader
from pfail.adapters.radioss.listing import failure_in
from pfail.adapters.readers.base import Reader
from pfail.adapters.rendering.dialects import Dialect, dialect_for
from pfail.adapters.settings import Settings, Text, listed

_DECK = re.compile(r"(?P<root>.+)_(?P<number>\d{4})\.rad")
_INCLUDE = re.compile(r"^#include[ \t]+(\S.*?)\s*$", re.MULTILINE)


class RadiossSettings(Settings):
    starter: Text = Field("starter_linux64_gf", description="The starter's name or path.")
    engine: Text = Field("engine_linux64_gf", description="The engine's name or path.")


class Radioss(Adapter):
    settings_type = RadiossSettings
    settings: RadiossSettings
    readers: ClassVar[dict[str, type[Reader]]] = {"column": HistoryReader}
    needs_plain_text = True

    @property
    def job(self) -> str:
        for name in self._given():
            if found := _DECK.fullmatch(name):
                return found["root"]
        raise ModelError("model.template", "needs a deck with a name such as NAME_0000.rad")

    def _given(self) -> list[str]:
        return [*self.decks, *(name.rpartition("/")[2] for name in listed(self.settings.files))]

    def _engine_decks(self) -> list[str]:
        given = {name for name in self._given() if _DECK.fullmatch(name)}
        return sorted((given | {f"{self.job}_0001.rad"}) - {f"{self.job}_0000.rad"})

    def commands(self) -> list[list[str]]:
        starter = [self.settings.starter, "-i", f"{self.job}_0000.rad", "-np", "1"]
        return [starter, *([self.settings.engine, "-i", deck] for deck in self._engine_decks())]

    def dialect(self, deck: str) -> Dialect:
        numbered = _DECK.fullmatch(deck)
        fixed = numbered["number"] == "0000" if numbered else deck.endswith((".inc", ".rad"))
        return FixedColumns() if fixed else dialect_for(deck)

    def includes(self, deck: str, text: str) -> Iterable[str]:
        pair = [f"{self.job}_000{number}.rad" for number in "01"] if deck == self.deck else []
        return [*pair, *_INCLUDE.findall(text)]

    def check(self, run: Run) -> str | None:
        for path in sorted(run.folder.glob(f"{self.job}_[0-9][0-9][0-9][0-9].out")):
            failure = failure_in(run.text(path.name))
            if failure and self.first_error(failure, ".+"):
                return f"{path.name}: {failure}"
        # The listings decide, since the history's converter exits with 1 when it has worked.
        if self.judge(run) is None and run.exit_code >= 0:
            return self.first_error(run.log)
        return super().check(run)

    def judge(self, run: Run) -> str | None:
        listing = self._engine_decks()[-1].removesuffix(".rad") + ".out"
        return None if (run.folder / listing).is_file() else f"the engine left no {listing}"

    def result_files(self) -> tuple[str, ...]:
        return (f"{self.job}T[0-9][0-9]*", f"{self.job}_*.out")

    def default_file(self, selector: str) -> str | None:
        return f"{self.job}T01" if selector == "column" else f"{self.job}_0001.out"
