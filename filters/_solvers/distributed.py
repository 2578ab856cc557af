"""Runs the compiled rounds over a batch, on as many threads as pay off."""

from typing import Any

import numpy as np

from .._compile import Programs, available_cores, share, width_for
from .._model import Array
from .kernels.batch import NOT_FINITE, filter_batch, filter_values
from .layout import Layout

# Teams times instructions. With less work than this for each thread, waking one costs more than it saves.
_WORK_PER_THREAD = 100_000


def new_solver(layout: Layout, tolerance: float) -> tuple[Any, ...]:
    """The address of `filter_values`, and one thread's arrays for it."""
    values = np.zeros(layout.tape.size)
    arrays = (values, layout.team.private_copy(), layout.team.new_work(), tolerance)
    return filter_values.address((0, *arrays), values, values, 0), *arrays


class DistributedSolver:
    def __init__(self, layout: Layout, max_rounds: int, tolerance: float, threads: int | None) -> None:
        self._layout = layout
        self._max_rounds, self._tolerance = max_rounds, tolerance
        self._threads = threads
        self._cores = available_cores()
        self._workspaces: dict[tuple[int, int], tuple[Any, ...]] = {}
        self._counter = np.zeros(1, dtype=np.int64)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_workspaces": {}}

    def solve(self, x: Array, p: Array, nominal: Array, out: Array, notes: Any) -> int:
        """Fill `out` and `notes`. Returns the number of unsettled teams, or NOT_FINITE."""
        width = width_for(len(x))
        self._counter[0] = 0
        shared = (width, self._counter, x, p, nominal, out, notes)
        threads = self._thread_count(len(x), width) if len(x) > width else 1
        if threads == 1:
            return filter_batch(self._workspace(0, width), *shared)
        counts = share(filter_batch, [(self._workspace(k, width), *shared) for k in range(threads)])
        return NOT_FINITE if NOT_FINITE in counts else sum(counts)

    def _thread_count(self, batch: int, width: int) -> int:
        worthwhile = max(1, min(self._cores, batch * self._layout.tape.length // _WORK_PER_THREAD))
        return min(self._threads or worthwhile, -(-batch // width))

    def _workspace(self, thread: int, width: int) -> tuple[Any, ...]:
        if (thread, width) not in self._workspaces:
            programs = Programs([self._layout.tape], width)
            fixed = (programs.records, new_solver(self._layout, self._tolerance), self._max_rounds)
            self._workspaces[thread, width] = programs, fixed
        programs, fixed = self._workspaces[thread, width]
        programs.compile_busy()
        return fixed
