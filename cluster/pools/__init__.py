"""Places where attempts are made. All but `serial` use Dask, which loads only when one opens."""

from typing import Protocol, TypeAlias

from pfail.cluster.attempt import Attempt, Runner
from pfail.cluster.folders import Run
from pfail.cluster.pools.workers import open_workers
from pfail.cluster.settings import ClusterSettings

Ended: TypeAlias = tuple[Attempt, Run | None]
"""An attempt with its run; None if the worker was lost."""


class Pool(Protocol):
    @property
    def slots(self) -> int:
        """How many runs it makes at once."""

    @property
    def capacity(self) -> int:
        """How many attempts it may hold, those that wait for a slot included."""

    @property
    def note(self) -> str:
        """Why nothing runs, if it knows."""

    def start(self, attempt: Attempt, seconds: float) -> None:
        """Hand over an attempt that is expected to take at most `seconds`; 0 if unknown."""

    def wait(self, seconds: float) -> list[Ended]:
        """The attempts that have ended, as soon as there is one, or none after about `seconds`."""

    def close(self) -> None:
        """End all runs and workers."""


def open_pool(runner: Runner, settings: ClusterSettings) -> Pool:
    if settings.kind == "serial":
        from pfail.cluster.pools.serial import SerialPool

        return SerialPool(runner)
    model = runner.model
    workers = open_workers(
        settings, runner.directory, threaded=model.uses_folder, timeout=model.timeout
    )
    from pfail.cluster.pools.remote import RemotePool

    return RemotePool(runner, workers)
