"""The running totals of each copy's episode."""

from typing import Any, TypedDict

import numpy as np

from ..filters._model import Array
from ..filters._result import FALLBACK, ROUNDS, STATUS
from ..filters._solvers import ALTRUISM_RELAXED, RELAXED
from .simulation import Simulation

# A team has stalled if the last quarter of its episode holds no more than this share of its whole move.
_STALL_SHARE = 0.05
_COUNTS = ("steps", "corrected", "altruism_relaxed", "relaxed", "fallback", "rounds")


class Episode(TypedDict):
    """One episode. Counts are of control periods."""

    task_return: float  # the agents' mean, before any penalty
    success: bool
    stalled: bool  # timed out, and hardly moved in the last quarter
    violated: bool
    min_barrier: float
    clearance: float  # the favoured agent's least barrier
    steps: int
    corrected: int
    altruism_relaxed: int
    relaxed: int  # with the status relaxed, uncertified or outside
    fallback: int
    rounds: int


class Episodes:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        scenario, copies = simulation.scenario, simulation.copies
        self._favored = np.array(
            [scenario.favored in names for names in scenario.system.barrier_owners], dtype=bool
        )
        self._counts = np.zeros((len(_COUNTS), copies), dtype=np.int64)
        self._returns = np.zeros(copies)
        self._lowest = np.zeros((copies, self._favored.size))
        self._first, self._late = np.zeros_like(simulation.x), np.zeros_like(simulation.x)

    @property
    def steps(self) -> Any:
        return self._counts[0]

    def begin(self, copies: Any) -> None:
        self._counts[:, copies], self._returns[copies], self._lowest[copies] = 0, 0.0, np.inf
        self._first[copies] = self._late[copies] = self._simulation.x[copies]

    def add(self, periods: Any, rewards: Array, barriers: Array, corrected: Any, notes: Any) -> None:
        """`corrected` and `notes` have a leading axis of periods, and are zero past an episode's end."""
        status = notes[..., STATUS]
        flags = (corrected.any(axis=2), status == ALTRUISM_RELAXED, status >= RELAXED)
        self._counts[0] += periods
        self._counts[1:] += np.array([*flags, notes[..., FALLBACK], notes[..., ROUNDS]]).sum(axis=1)
        self._returns += rewards.sum(axis=1) / rewards.shape[1]
        np.minimum(self._lowest, barriers, out=self._lowest)
        early = self.steps <= 0.75 * self._simulation.max_cycles
        np.copyto(self._late, self._simulation.x, where=early[:, None])

    def totals(self, copy: int, success: bool) -> Episode:
        x, lowest = self._simulation.x[copy], self._lowest[copy]
        still = np.linalg.norm(x - self._late[copy]) <= _STALL_SHARE * np.linalg.norm(x - self._first[copy])
        least = float(lowest.min(initial=np.inf))
        steps, corrected, altruism_relaxed, relaxed, fallback, rounds = self._counts[:, copy].tolist()
        return Episode(
            task_return=float(self._returns[copy]),
            success=success,
            stalled=bool(still and not success and self._simulation.scenario.success is not None),
            violated=least < 0,
            min_barrier=least,
            clearance=float(lowest[self._favored].min(initial=np.inf)),
            steps=steps,
            corrected=corrected,
            altruism_relaxed=altruism_relaxed,
            relaxed=relaxed,
            fallback=fallback,
            rounds=rounds,
        )
