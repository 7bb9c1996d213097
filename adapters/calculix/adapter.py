"""Launching CalculiX, and telling whether it has succeeded."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import ClassVar

from pydantic import Field

from pfail.adapters.base import Run
from pfail.adapters.calculix.dat import parse_dat
from pfail.adapters.calculix.frd import parse_frd
from pfail.adapters.contract import ModelError
from pfail.adapters.forming import FormingReader, Measure
from pfail.adapters.keyword_decks import KeywordAdapter
from pfail.adapters.readers.base import Reader, Results
from pfail.adapters.readers.fields import Block, FieldReader
from pfail.adapters.readers.numbers import NUMBER, to_number
from pfail.adapters.settings import Settings, Text

# A misspelt keyword is only a warning to CalculiX, which then solves another model.
ERROR_PATTERN = (
    r"\*ERROR.*(?:\n {4,}\S.*){0,3}|\*WARNING.*Card image cannot be inter.*(?:\n.*\S.*){0,2}"
)
FINISHED = "Job finished"
_INCREMENT = re.compile(r"^ *(\d+) +\d+ +\d+ +\d+ +\S+ +(\S+) +\S+ *$", re.MULTILINE)
_PERIOD = re.compile(
    rf"^\*(?:STATIC|DYNAMIC|VISCO)\b.*\n(?:\*\*.*\n)*[^,*\n]*, *({NUMBER.pattern})", re.I | re.M
)


class CalculixSettings(Settings):
    program: Text = Field("ccx", description='The program\'s name or path, such as "ccx_2.22".')


def parse_results(path: Path) -> Sequence[Block]:
    return parse_frd(path) if path.suffix.lower() == ".frd" else parse_dat(path)


class CalculixReader(FieldReader):
    """A result in CalculiX's .dat file (the default) or .frd file."""

    def blocks(self, results: Results) -> Sequence[Block]:
        return results.parsed(self.file, parse_results)


class CalculixFormingReader(FormingReader):
    """The least margin to a forming limit curve, from a strain tensor in the solver's file."""

    measures: ClassVar[dict[str, Measure]] = {"E": "green", "ME": "green"}

    def blocks(self, results: Results) -> Sequence[Block]:
        return results.parsed(self.file, parse_results)


class Calculix(KeywordAdapter):
    settings_type = CalculixSettings
    settings: CalculixSettings
    readers: ClassVar[dict[str, type[Reader]]] = {
        "field": CalculixReader,
        "forming_limit": CalculixFormingReader,
    }
    error_pattern = ERROR_PATTERN

    @property
    def job(self) -> str:
        for words in self.settings.chain:
            if "ccx" in Path(words[0]).name.lower() and len(words) > 1:
                return words[-1]
        return PurePosixPath(self.input_deck or self.deck).stem

    def commands(self) -> list[list[str]]:
        deck = self.input_deck or self.deck
        if not deck.endswith(".inp") or " " in deck:
            cause = f'CalculiX needs a deck that ends in ".inp" and has no spaces, not "{deck}"'
            raise ModelError("model.template", cause)
        return [[self.settings.program, "-i", deck.removesuffix(".inp")]]

    def judge(self, run: Run) -> str | None:
        if FINISHED not in run.log:
            return f'CalculiX ended without "{FINISHED}"'
        return early_end(run.text(f"{self.job}.sta"), run.text(f"{self.job}.inp"))

    def result_files(self) -> tuple[str, ...]:
        return tuple(f"{self.job}.{extension}" for extension in ("dat", "frd", "sta"))

    def default_file(self, selector: str) -> str | None:
        return f"{self.job}.dat"


def early_end(status: str, deck: str) -> str | None:
    """Compares the last increment in the .sta file with the time that the deck asks of its step."""
    increments = _INCREMENT.findall(status[-2000:])
    steps = re.split(r"\n\*[Ss][Tt][Ee][Pp]\b", deck)[1:]
    if not increments or len(steps) != int(increments[-1][0]):
        return None
    period, reached = _PERIOD.search(steps[-1]), to_number(increments[-1][1])
    if period and reached < to_number(period[1]) * (1 - 1e-4):
        return f"CalculiX stopped at time {reached:g} of {period[1]} in step {len(steps)}"
    return None
