"""Watches a running analysis: for the terminal, for `pfail status` and for the report."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pfail.engine.evaluator import RunCounts
from pfail.engine.problem import Sample
from pfail.json_data import plain, write_json
from pfail.samples import SampleKeeper

PROGRESS_FILE = "progress.json"
_MOST_ESTIMATES = 1000


class Watcher:
    """The experiment's observer. `show` is given the progress line now and then."""

    def __init__(self, title: str, show: Callable[[str], None], *, has_store: bool) -> None:
        self.keeper = SampleKeeper()
        self.counts = RunCounts()
        self._title, self._show, self._has_store = title, show, has_store
        self._estimates: list[dict[str, float]] = []
        self._latest: dict[str, float] = {}
        self._reported, self._stride = 0, 1
        self._file: Path | None = None
        self._shown = self._written = float("-inf")

    def evaluated(self, sample: Sample) -> None:
        self.keeper.add(sample)
        if not self._has_store:
            total = self.counts.total + len(sample)
            failed = self.counts.failed + int(sample.crashed.sum())
            self.counted(RunCounts(total=total, new=total, failed=failed))

    def counted(self, counts: RunCounts) -> None:
        self.counts = counts
        self._tell()

    def estimated(self, runs: int, figures: Mapping[str, float]) -> None:
        self._latest = {"runs": runs, **figures}
        if self._reported % self._stride == 0:
            self._estimates.append(self._latest)
        self._reported += 1
        if len(self._estimates) > _MOST_ESTIMATES:
            self._estimates, self._stride = self._estimates[::2], 2 * self._stride
        self._tell()

    def estimates(self) -> list[dict[str, float]]:
        """How the answer developed, thinned evenly, and always with its last state."""
        earlier = [one for one in self._estimates if one is not self._latest]
        return [*earlier, self._latest] if self._latest else []

    @contextmanager
    def publishing(self, directory: Path | None) -> Iterator[None]:
        """Keep progress.json in `directory` up to date. Only the store's owner may."""
        self._file = directory and directory / PROGRESS_FILE
        self._write("running")
        state = "stopped"
        try:
            yield
            state = "finished"
        except KeyboardInterrupt:
            state = "interrupted"
            raise
        finally:
            self._write(state)
            self._show(progress_line(self.counts, self._latest))

    def _tell(self) -> None:
        now = time.monotonic()
        if now - self._shown > 0.1:
            self._shown = now
            self._show(progress_line(self.counts, self._latest))
        if now - self._written > 1:
            self._write("running")

    def _write(self, state: str) -> None:
        self._written = time.monotonic()
        if self._file is None:
            return
        figures = {name: value for name, value in self._latest.items() if name != "runs"}
        data: dict[str, Any] = {"title": self._title, "state": state, "runs": self.counts}
        with suppress(OSError):  # A full disk is the store's to report.
            write_json(self._file, plain({**data, "figures": figures, "updated": time.time()}))


def progress_line(counts: RunCounts, figures: Mapping[str, float | None]) -> str:
    known = {name: value for name, value in plain(figures).items() if value is not None}
    parts = [f"{counts.total:,} runs done, {counts.failed:,} failed, {counts.reused:,} reused"]
    for name, value in known.items():
        if name in ("runs", "low", "high"):
            continue
        digits = 3 if name == "pf" else 5
        parts.append(f"{'Pf' if name == 'pf' else name} {value:.{digits}g}")
        if name in ("pf", "mean") and known.keys() >= {"low", "high"}:
            low, high = (f"{known[end]:.{digits}g}" for end in ("low", "high"))
            if low != high:  # An interval of no width would pass for certainty.
                parts[-1] += f" ({low} to {high})"
    return " | ".join(parts)


@contextmanager
def progress_display(wanted: bool) -> Iterator[Callable[[str], None]]:
    """Shows lines on standard error: one live line on a terminal, and else a plain log."""
    if not wanted:
        yield lambda line: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = (
            SpinnerColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
        )
        with Progress(*columns, console=Console(stderr=True), transient=True) as live:
            task = live.add_task("starting", total=None)
            yield lambda line: live.update(task, description=line)
    else:
        log = _PlainLog()
        try:
            yield log.offer
        finally:
            log.flush()


class _PlainLog:
    """Prints at ever longer intervals, so that the log of a week's study stays short."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self._due = 1.0
        self._line = self._printed = ""

    def offer(self, line: str) -> None:
        self._line = line
        if time.monotonic() - self._start >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._line == self._printed:
            return
        elapsed = time.monotonic() - self._start
        minutes, seconds = divmod(round(elapsed), 60)
        with suppress(OSError):  # A closed terminal must not end the study.
            print(f"[{minutes // 60}:{minutes % 60:02}:{seconds:02}] {self._line}", file=sys.stderr)
        self._printed, self._due = self._line, elapsed + min(3 + elapsed / 10, 300)
