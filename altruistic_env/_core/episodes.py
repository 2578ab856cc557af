"""The totals of each copy's episode."""

import math
from typing import NotRequired, TypedDict

import numpy as np

from ..filters._model import Array, Counts
from .periods import EARLY_GAP, FIRST_GAP, LEAST_GAP, LOWEST, RETURN, STEPS
from .progress import has_stalled
from .simulation import Simulation


class Episode(TypedDict):
    """The totals of one episode. Counts are of control periods."""

    task_return: float  # the agents' mean, before any penalty
    success: bool  # whether it ended because the scenario's `success` held
    stalled: bool  # whether it timed out, and came hardly any closer to success in its last quarter
    violated: bool  # whether any true barrier was ever negative
    min_barrier: float  # the least value of any true barrier
    min_barrier_by_agent: dict[str, float]  # of each agent that owns a barrier, passive or not
    clearance: float  # the favoured agent's least barrier
    steps: int  # its length
    corrected: int  # periods in which the shield changed some agent's action
    altruism_relaxed: int  # periods with that status
    relaxed: int  # periods with the status relaxed, uncertified or outside
    took_over: int  # periods in which the guard replaced the filter's answer
    unguarded: int  # periods in which the guard had no plan
    fallback: int  # periods in which the central QP replaced the solver's answer
    rounds: int  # the solver's, summed over the periods
    reached_by_agent: NotRequired[dict[str, bool]]  # whether the scenario's `reached` ever held


class Episodes:
    """Reads the totals of each copy's present episode from a simulation's tally."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        system = simulation.scenario.system
        owned: dict[str, list[int]] = {name: [] for name in system.agent_names}
        for barrier, owners in enumerate(system.barrier_owners):
            for name in owners:
                owned[name].append(barrier)
        self._has_barriers = np.array([bool(each) for each in owned.values()])
        self._owners = [name for name, each in owned.items() if each]
        self._owned = np.array([barrier for each in owned.values() for barrier in each], dtype=np.intp)
        self._owned_starts = np.cumsum([0, *(len(owned[name]) for name in self._owners)])[:-1]

    @property
    def steps(self) -> Counts:
        """The control periods so far in each copy's episode."""
        return self._simulation.tally[:, STEPS].astype(np.int64)

    def least_by_agent(self, barriers: Array) -> Array:
        """Each agent's least barrier, from (copy, barrier) to (copy, agent). Infinity if it has none."""
        least = np.full((len(barriers), self._has_barriers.size), np.inf)
        least[:, self._has_barriers] = self._least_by_owner(barriers)
        return least

    def _least_by_owner(self, barriers: Array) -> Array:
        return np.minimum.reduceat(barriers[..., self._owned], self._owned_starts, axis=-1)

    def totals(self, copy: int, success: bool) -> Episode:
        """The totals of one copy's episode, which has just ended."""
        simulation = self._simulation
        tally, scenario = simulation.tally[copy], simulation.scenario
        end = LOWEST + len(scenario.system.barrier_names)
        lowest, away = tally[LOWEST:end], tally[end : -scenario.system.state_dim]
        by_agent = dict(zip(self._owners, self._least_by_owner(lowest).tolist(), strict=True))
        least = min(by_agent.values(), default=math.inf)
        counts = map(int, tally[:RETURN].tolist())
        steps, corrected, altruism_relaxed, relaxed, took_over, unguarded, fallback, rounds = counts
        crashed = simulation.terminates_on_violation and least < 0
        timed_out = scenario.success is not None and not success and not crashed
        episode = Episode(
            task_return=float(tally[RETURN]),
            success=success,
            stalled=timed_out and bool(has_stalled(tally[FIRST_GAP], tally[EARLY_GAP], tally[LEAST_GAP])),
            violated=least < 0,
            min_barrier=least,
            min_barrier_by_agent=by_agent,
            clearance=by_agent.get(scenario.favored or "", np.inf),
            steps=steps,
            corrected=corrected,
            altruism_relaxed=altruism_relaxed,
            relaxed=relaxed,
            took_over=took_over,
            unguarded=unguarded,
            fallback=fallback,
            rounds=rounds,
        )
        if away.size:
            reached = (away == 0).tolist()
            episode["reached_by_agent"] = dict(zip(scenario.system.agent_names, reached, strict=True))
        return episode
