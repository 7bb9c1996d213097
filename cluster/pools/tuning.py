"""Dask's settings for long, independent tasks with small answers."""

from contextlib import AbstractContextManager
from typing import Any

import dask

_SETTINGS: dict[str, Any] = {
    # The dispatcher repeats a lost task, in a fresh folder.
    "scheduler.allowed-failures": 0,
    # A worker gets a task only for a free thread, so that none waits behind a long run.
    "scheduler.worker-saturation": 1.0,
    "scheduler.work-stealing": False,
    # Compiled code may hold the interpreter, and so the heartbeat, for a whole run.
    "scheduler.worker-ttl": None,
    # The rest would cost idle CPU time or ever more memory.
    "scheduler.active-memory-manager.start": False,
    "scheduler.http.routes": [],
    "worker.http.routes": [],
    "client.scheduler-info-interval": "1h",
    "client.heartbeat": "60s",
    "worker.profile.enabled": False,
    "admin.tick.interval": "1s",
    "admin.tick.limit": "1h",
    "admin.tick.cycle": "10s",
    "admin.system-monitor.interval": "10s",
    "admin.system-monitor.gil.enabled": False,
    "admin.low-level-log-length": 10,
    "diagnostics.nvml": False,
    "diagnostics.computations.max-history": 1,
}


def tuned(*, dashboard: bool = False) -> AbstractContextManager[Any]:
    """Dask reads these as its objects are made, so a user's own clusters are not touched."""
    import distributed  # noqa: F401 (loads the defaults, which must not come later)

    skipped = "scheduler.http.routes" if dashboard else None
    return dask.config.set(
        {f"distributed.{key}": value for key, value in _SETTINGS.items() if key != skipped}
    )
