"""Worker processes on this machine, on loopback.

They are plain child processes: multiprocessing would import the user's script again.
"""

import json
import math
import os
import subprocess
import time
from contextlib import ExitStack, suppress

from pfail.cluster.pools.workers import THREAD_VARIABLES, WORKER_COMMAND
from pfail.cluster.settings import ClusterSettings, runs_at_once
from pfail.engine.errors import RunError

_LOOPBACK = "127.0.0.1"
_MOST_THREADS = 8
"""A worker renders and reads for all its threads, under one interpreter lock."""
_FIRST_PROCESSES = 2
"""The others start when there is work for them."""
_WIND_DOWN_SECONDS = 5.0


class LocalWorkers:
    threads_per_run = 1
    borrowed = False
    note = ""

    def __init__(self, settings: ClusterSettings, *, threaded: bool) -> None:
        self.slots = runs_at_once(settings) or 1
        self.capacity = 2 * self.slots
        count = math.ceil(self.slots / _MOST_THREADS) if threaded else self.slots
        self._threads = [len(range(first, self.slots, count)) for first in range(count)]
        self._environment = os.environ | dict.fromkeys(
            THREAD_VARIABLES, str(settings.cores_per_run)
        )
        self._deaths = 0
        # A solver ends at once when asked; a Python function would only be waited for in vain.
        self._patience = _WIND_DOWN_SECONDS if threaded else 0.2
        self._processes: list[subprocess.Popen[bytes]] = []
        with ExitStack() as stack:
            stack.callback(self._stop)
            self._processes.extend(self._launch() for _ in self._threads[:_FIRST_PROCESSES])
            # Only now, so that the driver loads Dask while the workers do.
            from pfail.cluster.pools.server import Server

            self._server = Server(_LOOPBACK, settings.dashboard)
            stack.callback(self._server.close)
            stack.callback(self._stop)
            self.client = self._server.client
            for index in range(len(self._processes)):
                self._instruct(index)
            self.close = stack.pop_all().close

    def maintain(self, demand: int, *, progressed: bool) -> None:
        self._deaths = 0 if progressed else self._deaths
        for index, process in enumerate(self._processes):
            if process.poll() is None:
                continue
            self._deaths += 1
            if self._deaths > 2 * len(self._processes) + 8:
                raise RunError(
                    f"the workers keep ending before they make a run (status {process.returncode})."
                    ' See their messages above, or try cluster.kind = "serial"'
                )
            self._processes[index] = self._launch()
            self._instruct(index)
        while sum(self._threads[: len(self._processes)]) < min(demand, self.slots):
            self._processes.append(self._launch())
            self._instruct(len(self._processes) - 1)

    def _launch(self) -> subprocess.Popen[bytes]:
        # A session of its own, so that Ctrl-C reaches the driver alone. Output goes to stderr.
        return subprocess.Popen(
            WORKER_COMMAND,
            stdin=subprocess.PIPE,
            stdout=2,
            env=self._environment,
            start_new_session=True,
        )

    def _instruct(self, index: int) -> None:
        orders = self._server.orders(self._threads[index])
        orders["host"] = _LOOPBACK
        if os.name == "posix":  # On Windows a launcher stands between us and the worker.
            orders["parent"] = os.getpid()
        pipe = self._processes[index].stdin
        assert pipe is not None
        with suppress(BrokenPipeError), pipe:
            pipe.write(json.dumps(orders).encode())

    def _stop(self) -> None:
        for process in self._processes:
            process.terminate()
        end = time.monotonic() + self._patience
        while self._processes:
            process = self._processes.pop()
            with process:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(max(end - time.monotonic(), 0))
                process.kill()
