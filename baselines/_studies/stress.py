"""Hostile policies against a shield, and the likely cause if they win."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ..._core import Episode, Shield, merged_options
from ...filters._model import PerAgent, choice, count, per_agent
from ...scenarios import Scenario
from .._records import Rollout, Setup, Summary, make_setup, summarise
from .attacking import Attempt, record_attempt, scripted_attempts, searched_attempts

_SOURCES = {
    "both": (scripted_attempts, searched_attempts),
    "search": (searched_attempts,),
    "scripted": (scripted_attempts,),
}
ADVERSARIES = tuple(_SOURCES)


@dataclass(frozen=True)
class StressReport:
    """What the hostile policies achieved.

    Attributes:
        total: All episodes together. The shield held if `total["violations"]` is zero.
        by_policy: The same for each scripted policy, and for `"search"`.
        worst: The episode with the least true barrier.
        cause: The likely cause of its violation and what to try, or None if there is none.
    """

    total: Summary
    by_policy: dict[str, Summary]
    worst: Rollout
    cause: str | None


def stress(
    scenario: str | Scenario,
    shield: Mapping[str, Any] | None,
    *,
    steps: int = 200_000,
    seed: int = 0,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    progress: bool = False,
    adversary: str = "both",
    **arguments: Any,
) -> StressReport:
    """Attack a shield with scripted policies, and with an adversary that searches.

    Args:
        steps: The least control periods for the scripted policies together, and as many for the search.
        adversary: `"both"`, or only `"search"` or `"scripted"`.
        scenario, shield, seed, max_cycles, noise, progress, arguments: As for `evaluate`.
    """
    setup = make_setup(scenario, shield, max_cycles, noise, arguments)
    return stress_setup(setup, steps, seed, progress, adversary)


def stress_setup(
    setup: Setup, steps: int, seed: int, progress: bool, adversary: str = "both"
) -> StressReport:
    scenario = setup.scenario
    if not scenario.system.barrier_names:
        raise ValueError(f"Scenario {scenario.name!r} has no barriers, so there is nothing to stress.")
    steps, seed = count("steps", steps), count("seed", seed, least=0)
    sources = _SOURCES[choice("adversary", adversary, ADVERSARIES)]
    episodes: dict[str, list[Episode]] = {}
    closest: list[Attempt] = []
    look: dict[str, Any] = {"desc": "Stressing", "unit": "step", "unit_scale": True, "leave": False}
    with tqdm(total=steps * len(sources), disable=not progress, **look) as bar:
        for source in sources:
            left = steps
            for attempt in source(setup, steps, seed):
                episodes.setdefault(attempt.policy, []).append(attempt.episode)
                closest = sorted([*closest, attempt], key=lambda each: each.episode["min_barrier"])[:1]
                bar.update(max(min(attempt.episode["steps"], left), 0))
                left -= attempt.episode["steps"]
    worst = record_attempt(setup, closest[0])
    total = summarise([episode for each in episodes.values() for episode in each], scenario)
    by_policy = {name: summarise(each, scenario) for name, each in episodes.items()}
    return StressReport(total, by_policy, worst, _likely_cause(setup, worst) if total["violations"] else None)


def _likely_cause(setup: Setup, rollout: Rollout) -> str:
    system = setup.scenario.system
    step = int(np.argmax(rollout.barriers.min(axis=1) < 0))
    barrier = int(rollout.barriers[step].argmin())
    event = f"Barrier {system.barrier_names[barrier]!r} went negative in step {step}."
    if setup.shield is None:
        return f"no shield. {event}"
    lowest_lift = Shield(setup.scenario, setup.shield).engine.lowest_lift
    moments = zip(rollout.states[: max(step, 1)], rollout.parameters, strict=False)
    inside = [float(lowest_lift(x, p)[barrier]) >= 0 for x, p in moments]
    if not inside[0]:
        return (
            f"a start outside h+ >= 0. {event} The guarantee begins only where h, h+ and every lift between "
            "them are >= 0. Start further from the limit or slower, or raise alpha."
        )
    owners = system.barrier_owners[barrier]
    if setup.mode == "independent" and not any(owner in system.input_slices for owner in owners):
        return (
            f"the independent mode. {event} Its owner is passive, and in this mode no neighbour helps. "
            "Use the collaborative or the altruistic mode."
        )
    stated = merged_options(setup.scenario, setup.shield).get("disturbance", 0.0)
    names = system.agent_names
    if (per_agent("noise", setup.noise, names, 0.0) > per_agent("disturbance", stated, names, 0.0)).any():
        return f"noise. {event} The noise is larger than the rows allow for. Set `disturbance` to its bound."
    since_inside = set(rollout.status[np.flatnonzero(inside)[-1] : step].tolist())
    if "uncertified" in since_inside:
        return (
            f"unsettled rounds. {event} Earlier inputs were uncertified. Raise max_rounds or allow fallback."
        )
    if "relaxed" in since_inside:
        return (
            f"input limits. {event} Before that, no input inside the bounds met the rows. Lower alpha so "
            "that agents act earlier, widen the bounds, or use a mode in which neighbours help."
        )
    return (
        f"margin. {event} The rows held at every sample before it, so the loss came while an input was held. "
        f"Raise margin by more than {-rollout.barriers.min():.2g}, shorten the period, or lower the gains."
    )
