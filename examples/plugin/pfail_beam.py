"""An adapter for the program "beam", with a reader of its own."""

from pydantic import Field

from pfail.adapters import Adapter, Reader, Results, Run, Settings, UnreadableError


class BeamSettings(Settings):
    stations: int = Field(21, description="At how many places the beam is evaluated.")


class PeakReader(Reader):
    peak: str = Field(description='"moment" or "deflection".')

    def read(self, results: Results) -> float:
        rows = [line.split() for line in results.text(self.file).splitlines()]
        values = [abs(float(row[-1])) for row in rows if row[:1] == [self.peak]]
        if not values:
            raise UnreadableError(f"{self.file} holds no {self.peak}")
        return max(values)


class Beam(Adapter):
    settings_type = BeamSettings
    readers = {"peak": PeakReader}  # noqa: RUF012
    error_pattern = r"^STOP .*"

    def commands(self) -> list[list[str]]:
        return [["{python}", "beam.py", self.deck, str(self.settings.stations)]]

    def judge(self, run: Run) -> str | None:
        return None if run.text(f"{self.job}.res").endswith("END\n") else "the results are cut off"

    def default_file(self, selector: str) -> str:
        return f"{self.job}.res"
