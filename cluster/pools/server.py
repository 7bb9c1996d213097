"""A Dask scheduler of our own, in a thread of the driver."""

import logging
import sys
from contextlib import ExitStack
from typing import Any

from distributed import Client, Scheduler, Security, SpecCluster
from distributed.diagnostics.plugin import SchedulerPlugin

from pfail.cluster.pools.tuning import tuned
from pfail.engine.errors import RunError


class _Scheduler(Scheduler):
    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        # Dask serves status pages to anyone, also with no dashboard address and with TLS.
        if arguments[1]:
            super().start_http_server(*arguments, **options)  # type: ignore[no-untyped-call]

    def is_rootish(self, ts: Any) -> bool:
        """Such tasks wait here until a thread is free."""
        return True


class Roll(SchedulerPlugin):
    """The names of the workers that have come, and of those that have gone again."""

    def __init__(self) -> None:
        self.came: list[str] = []
        self.gone: list[str] = []
        self._names: dict[str, str] = {}

    @property
    def present(self) -> int:
        return len(self._names)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        self._names[worker] = str(scheduler.workers[worker].name)
        self.came.append(self._names[worker])

    def remove_worker(self, scheduler: Scheduler, worker: str, **details: Any) -> None:
        if worker in self._names:
            self.gone.append(self._names.pop(worker))


class Server:
    """Only holders of this session's credentials can connect, also on a shared machine."""

    def __init__(self, host: str, dashboard: str | None) -> None:
        self.roll = Roll()
        self._dashboard = dashboard
        self._security = Security.temporary()  # type: ignore[no-untyped-call]
        options = {"host": host, "port": 0, "protocol": "tls", "security": self._security}
        options |= {"dashboard_address": dashboard, "plugins": [self.roll]}
        with ExitStack() as stack, tuned(dashboard=bool(dashboard)):
            # Dask logs each lost worker at length; the dispatcher says what matters.
            for logger in map(logging.getLogger, ("distributed", "distributed.client")):
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
            try:
                cluster = SpecCluster(  # type: ignore[no-untyped-call]
                    scheduler={"cls": _Scheduler, "options": options},
                    security=self._security,
                    scheduler_sync_interval=3600,
                )
            except (OSError, RuntimeError) as error:
                raise RunError(f"cannot listen on {host}: {error.__cause__ or error}") from None
            stack.callback(cluster.close)
            self._address = cluster.scheduler_address
            self.client = Client(cluster, set_as_default=False)  # type: ignore[no-untyped-call]
            stack.callback(self.client.close)
            self.close = stack.pop_all().close

    def orders(self, threads: int) -> dict[str, Any]:
        """What a worker needs in order to join. It holds the secret key."""
        names = ("require_encryption", "tls_ca_file", "tls_worker_key", "tls_worker_cert")
        security = {name: getattr(self._security, name) for name in names}
        return {
            "address": self._address,
            "security": security,
            "threads": threads,
            "path": [str(entry) for entry in sys.path],
            "dashboard": self._dashboard,
        }
