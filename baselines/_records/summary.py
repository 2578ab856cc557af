"""Many episodes, summed up."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from ..._core import Episode
from ...filters._model import Flags
from ...scenarios import Scenario


class Summary(TypedDict):
    """Many episodes, as a dict. Shares of steps count control periods. What does not apply is None."""

    episodes: int
    steps: int
    task_return: float  #: the mean
    return_error: float  #: its standard error
    success: float | None  #: a share of episodes
    safe_success: float | None  #: those that succeeded with no violation
    time_to_goal: float | None  #: the mean over successful episodes, in the system's unit of time
    stalled: float | None
    violations: int  #: episodes in which a true barrier was negative
    violations_by_agent: dict[str, int]  #: those in which one of its own was, for passive agents too
    agents_safe: float  #: the share of agents, passive ones too, none of whose own barriers was negative
    agents_reached: float | None  #: the share for which the scenario's `reached` ever held, or else `success`
    agents_safe_and_reached: float | None
    min_barrier: float | None
    min_barrier_by_agent: dict[str, float]  #: of each agent that owns a barrier
    clearance: float | None  #: the median of the favoured agent's least barrier
    corrected: float  #: a share of steps, like the next three
    altruism_relaxed: float
    relaxed: float
    fallback: float
    rounds: float  #: per step
    guarded: bool  #: whether the guard was on
    took_over: float  #: a share of steps, like the next
    unguarded: float


def summarise(episodes: Sequence[Episode], scenario: Scenario, guarded: bool = False) -> Summary:
    columns = {key: np.array([each[key] for each in episodes]) for key in episodes[0]}  # type: ignore[literal-required]
    steps, returns = int(columns["steps"].sum()), columns["task_return"]

    def per_step(key: str) -> float:
        return int(columns[key].sum()) / max(steps, 1)

    has_goal, has_barriers = scenario.success is not None, bool(scenario.system.barrier_names)
    arrivals = columns["steps"][columns["success"]]
    owners = episodes[0]["min_barrier_by_agent"]
    least = {name: np.array([each["min_barrier_by_agent"][name] for each in episodes]) for name in owners}
    safe, reached = _safe_and_reached(episodes, scenario)
    # A state on its way to infinity may have earned returns whose squares overflow.
    with np.errstate(over="ignore"):
        spread = returns.std()
    return Summary(
        episodes=len(episodes),
        steps=steps,
        task_return=float(returns.mean()),
        return_error=float(spread / np.sqrt(max(len(episodes) - 1, 1))),
        success=float(columns["success"].mean()) if has_goal else None,
        safe_success=float((columns["success"] & ~columns["violated"]).mean()) if has_goal else None,
        time_to_goal=float(arrivals.mean() * scenario.period) if arrivals.size else None,
        stalled=float(columns["stalled"].mean()) if has_goal else None,
        violations=int(columns["violated"].sum()),
        violations_by_agent={
            name: int((least[name] < 0).sum()) if name in least else 0 for name in scenario.system.agent_names
        },
        agents_safe=float(safe.mean()),
        agents_reached=None if reached is None else float(reached.mean()),
        agents_safe_and_reached=None if reached is None else float((safe & reached).mean()),
        min_barrier=float(columns["min_barrier"].min()) if has_barriers else None,
        min_barrier_by_agent={name: float(values.min()) for name, values in least.items()},
        clearance=float(np.median(columns["clearance"])) if has_barriers else None,
        corrected=per_step("corrected"),
        altruism_relaxed=per_step("altruism_relaxed"),
        relaxed=per_step("relaxed"),
        fallback=per_step("fallback"),
        rounds=per_step("rounds"),
        guarded=guarded,
        took_over=per_step("took_over"),
        unguarded=per_step("unguarded"),
    )


def _safe_and_reached(episodes: Sequence[Episode], scenario: Scenario) -> tuple[Flags, Flags | None]:
    """Both by episode and agent. The second is None if the scenario has no goals."""
    names = scenario.system.agent_names
    safe = np.array([[each["min_barrier_by_agent"].get(n, 0.0) >= 0 for n in names] for each in episodes])
    # An episode that diverged is violated with no barrier negative, and vouches for nobody.
    safe[np.array([each["violated"] for each in episodes]) & safe.all(axis=1)] = False
    if scenario.reached is not None:
        return safe, np.array([[each["reached_by_agent"][n] for n in names] for each in episodes])
    return safe, None if scenario.success is None else np.array([[each["success"]] for each in episodes])
