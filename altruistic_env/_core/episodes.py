"""The running totals of each copy's episode."""

from typing import Any, TypedDict

import numpy as np

from ..filters._guard import TOOK_OVER, UNGUARDED
from ..filters._model import Array
from ..filters._solvers import ALTRUISM_RELAXED, FALLBACK, GUARD, RELAXED, ROUNDS, STATUS
from .simulation import Simulation

# A team has stalled if the last quarter of its episode holds no more than this share of its whole move.
_STALL_SHARE = 0.05
_COUNTS = (
    "steps",
    "corrected",
    "altruism_relaxed",
    "relaxed",
    "took_over",
    "unguarded",
    "fallback",
    "rounds",
)


class Episode(TypedDict):
    """One episode. Counts are of control periods."""

    task_return: float  # the agents' mean, before any penalty
    success: bool
    stalled: bool  # timed out, and hardly moved in the last quarter
    violated: bool
    min_barrier: float
    min_barrier_by_agent: dict[str, float]  # of each agent that owns a barrier, passive or not
    clearance: float  # the favoured agent's least barrier
    steps: int
    corrected: int
    altruism_relaxed: int
    relaxed: int  # with the status relaxed, uncertified or outside
    took_over: int
    unguarded: int
    fallback: int
    rounds: int


class Episodes:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        scenario, copies = simulation.scenario, simulation.copies
        system = scenario.system
        owned: dict[str, list[int]] = {name: [] for name in system.agent_names}
        for barrier, owners in enumerate(system.barrier_owners):
            for name in owners:
                owned[name].append(barrier)
        self._has_barriers = np.array([bool(each) for each in owned.values()])
        self._owners = [name for name, each in owned.items() if each]
        self._owned = np.array([barrier for each in owned.values() for barrier in each], dtype=np.intp)
        self._owned_starts = np.cumsum([0, *(len(owned[name]) for name in self._owners)])[:-1]
        self._counts = np.zeros((len(_COUNTS), copies), dtype=np.int64)
        self._returns = np.zeros(copies)
        self._lowest = np.zeros((copies, len(system.barrier_names)))
        self._first, self._late = np.zeros_like(simulation.x), np.zeros_like(simulation.x)

    @property
    def steps(self) -> Any:
        return self._counts[0]

    def begin(self, copies: Any) -> None:
        self._counts[:, copies], self._returns[copies], self._lowest[copies] = 0, 0.0, np.inf
        self._first[copies] = self._late[copies] = self._simulation.x[copies]

    def add(self, periods: Any, rewards: Array, barriers: Array, corrected: Any, notes: Any) -> None:
        """`corrected` and `notes` have a leading axis of periods, and are zero past an episode's end."""
        status, guard = notes[..., STATUS], notes[..., GUARD]
        flags = [corrected.any(axis=2), status == ALTRUISM_RELAXED, status >= RELAXED]
        flags += [guard == TOOK_OVER, guard == UNGUARDED]
        self._counts[0] += periods
        self._counts[1:] += np.array([*flags, notes[..., FALLBACK], notes[..., ROUNDS]]).sum(axis=1)
        self._returns += rewards.sum(axis=1) / rewards.shape[1]
        np.minimum(self._lowest, barriers, out=self._lowest)
        early = self.steps <= 0.75 * self._simulation.max_cycles
        np.copyto(self._late, self._simulation.x, where=early[:, None])

    def least_by_agent(self, barriers: Array) -> Array:
        """(copy, barrier) to (copy, agent). An agent without a barrier gets infinity."""
        least = np.full((len(barriers), self._has_barriers.size), np.inf)
        least[:, self._has_barriers] = self._least_by_owner(barriers)
        return least

    def _least_by_owner(self, barriers: Array) -> Array:
        return np.minimum.reduceat(barriers[..., self._owned], self._owned_starts, axis=-1)

    def totals(self, copy: int, success: bool) -> Episode:
        x, lowest = self._simulation.x[copy], self._lowest[copy]
        still = np.linalg.norm(x - self._late[copy]) <= _STALL_SHARE * np.linalg.norm(x - self._first[copy])
        least = float(lowest.min(initial=np.inf))
        by_agent = dict(zip(self._owners, self._least_by_owner(lowest).tolist(), strict=True))
        counts = self._counts[:, copy].tolist()
        steps, corrected, altruism_relaxed, relaxed, took_over, unguarded, fallback, rounds = counts
        return Episode(
            task_return=float(self._returns[copy]),
            success=success,
            stalled=bool(still and not success and self._simulation.scenario.success is not None),
            violated=least < 0,
            min_barrier=least,
            min_barrier_by_agent=by_agent,
            clearance=by_agent.get(self._simulation.scenario.favored or "", np.inf),
            steps=steps,
            corrected=corrected,
            altruism_relaxed=altruism_relaxed,
            relaxed=relaxed,
            took_over=took_over,
            unguarded=unguarded,
            fallback=fallback,
            rounds=rounds,
        )
