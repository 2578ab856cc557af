"""Hostile policies against a shield, and the likely cause if they win."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ..._core import Episode, Shield, merged_options
from ...filters._model import PerAgent, count, per_agent
from ...scenarios import Scenario
from .._policies import hostile_names
from .._records import Rollout, Setup, Summary, make_setup, record_setup, summarise
from .evaluation import batch_size, run_batch


@dataclass(frozen=True)
class StressReport:
    """What the hostile policies achieved.

    Attributes:
        total: All episodes together. The shield held if `total["violations"]` is zero.
        by_policy: The same for each policy.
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
    **arguments: Any,
) -> StressReport:
    """Run whole episodes of every hostile policy, for at least `steps` control periods in all.

    The other arguments are as for `evaluate`.
    """
    return stress_setup(make_setup(scenario, shield, max_cycles, noise, arguments), steps, seed, progress)


def stress_setup(setup: Setup, steps: int, seed: int, progress: bool) -> StressReport:
    scenario = setup.scenario
    if not scenario.system.barrier_names:
        raise ValueError(f"Scenario {scenario.name!r} has no barriers, so there is nothing to stress.")
    names = hostile_names(scenario)
    share = -(-count("steps", steps) // len(names))
    length = count("max_cycles", scenario.max_cycles if setup.max_cycles is None else setup.max_cycles)
    env = setup.env(batch_size(scenario, -(-share // length)))
    episodes: dict[str, list[Episode]] = {name: [] for name in names}
    outcomes: list[tuple[float, str, int]] = []
    with tqdm(
        total=share * len(names),
        desc="Stressing",
        unit="step",
        unit_scale=True,
        disable=not progress,
        leave=False,
    ) as bar:
        for name in names:
            left = share
            while left > 0:
                first = seed + len(outcomes)
                batch = run_batch(env, name, first, env.num_envs)
                outcomes += [(episode["min_barrier"], name, first + k) for k, episode in enumerate(batch)]
                episodes[name] += batch
                taken = sum(episode["steps"] for episode in batch)
                bar.update(min(taken, left))
                left -= taken
    # A copy behaves as it would alone, so its seed is enough to run it again.
    worst = record_setup(setup, *min(outcomes)[1:])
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
