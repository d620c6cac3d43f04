"""Measures the peak memory of the largest of some processes while a block runs."""

import threading

from tests.faults.checks import require

_MB = 1_000_000
_MOST_GROWTH = 150 * _MB


class PeakMemory:
    def __init__(self, processes):
        self._processes, self._done = processes, threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self):
        self.before = self.peak = self._resident()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self.peak = max(self.peak, self._resident())

    def __str__(self):
        return f"{self.peak // _MB} MB (from {self.before // _MB})"

    def require_bounded(self):
        require(self.peak - self.before < _MOST_GROWTH, f"a replica's memory grew to {self}")

    def _resident(self):
        return max(process.memory_info().rss for process in self._processes)

    def _watch(self):
        while not self._done.wait(0.05):
            self.peak = max(self.peak, self._resident())
