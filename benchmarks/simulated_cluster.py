"""An evaluator with several slots whose runs take time only on a simulated clock."""

import heapq
import time

import numpy as np

from pfail.engine.function_evaluator import FunctionEvaluator

MEAN_SECONDS, COV = 5.0, 0.5


def run_times(rng, count):
    variance = np.log1p(COV**2)
    return rng.lognormal(np.log(MEAN_SECONDS) - variance / 2, np.sqrt(variance), count)


class SimulatedCluster(FunctionEvaluator):
    """With `charged`, the method's own CPU time moves the clock as well."""

    def __init__(self, function, inputs, slots, seed=0, *, charged=False):
        super().__init__(function, inputs)
        self.slots = slots
        self.clock = self.busy = 0.0
        self.most_in_flight = 0
        self.running = []
        self._rng, self._charged = np.random.default_rng(seed), charged
        self._left_at = time.process_time()

    def submit(self, points, count):
        self._catch_up()
        tickets = super().submit(points, count)
        for seconds in run_times(self._rng, count):
            heapq.heappush(self.running, (self.clock + seconds, *super().take()))
            self.busy += seconds
        self.most_in_flight = max(self.most_in_flight, len(self.running))
        return tickets

    def take(self):
        self._catch_up()
        end, ticket, responses = heapq.heappop(self.running)
        self.clock = max(self.clock, end)
        return ticket, responses

    def _catch_up(self):
        now = time.process_time()
        self.clock += self._charged * (now - self._left_at)
        self._left_at = now
