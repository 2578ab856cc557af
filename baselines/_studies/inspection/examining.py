"""Reading a scenario's high-order CBFs, and trying it out from its starts."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from ...._core import (
    Accuracy,
    Shield,
    Simulation,
    Task,
    default_lifts,
    integration_accuracy,
    settings_of,
)
from ....filters._model import Array, count, entry_names, listing, model_of, watching
from ....filters._rows import Calculus, Lifts, Settings, body_motions, entries, kinks, late_inputs, weaknesses
from ....scenarios import Scenario
from ..._policies import input_gains
from ..._records import Setup, make_setup
from ..changes import gain_times_period
from .arrival import Arrival, try_nominal
from .report import BarrierReading, Inspection

DEFAULT_STARTS = 16
_MOST_STARTS = 1_000
# The states of all the starts together, unless their number is given.
_MOST_STATES = 12_000
# The integration is checked at this many moments of a few episodes, under actions drawn anew at each.
_MOMENTS, _EPISODES = 8, 2
# States times periods, past which those episodes are cut short.
_MOST_WORK = 400_000
# A reset's warnings on the integration and on a missing plan. The trial has its own word, from more states.
_RETOLD = ("The dynamics of", "An episode of")


def inspect(
    scenario: str | Scenario,
    shield: Mapping[str, object] | None = None,
    *,
    starts: int | None = None,
    seed: int = 0,
    max_cycles: int | None = None,
    **arguments: object,
) -> Inspection:
    """How a scenario was read. Print the result, or use its fields.

    Args:
        shield: `SafetyShield`'s options. By default, the scenario's.
        starts: How many starts to draw, with the seeds from `seed` up. The nominal controller runs from them.
            By default 16, or fewer for a team of hundreds.
        scenario, max_cycles, arguments: As for `parallel_env`.

    >>> reading = inspect("escort")
    >>> reading.helps["agent_0"][-1], reading.warnings
    ('payload', ())
    """
    return inspect_setup(make_setup(scenario, shield or {}, max_cycles, 0.0, arguments), starts, seed)


def inspect_setup(setup: Setup, starts: int | None, seed: int) -> Inspection:
    if setup.shield is None:
        raise ValueError("inspect shows how a shield reads the system, so choose a mode other than none.")
    if starts is None:
        starts = min(DEFAULT_STARTS, max(_MOST_STATES // setup.scenario.system.state_dim, 1))
    starts, seed = count("starts", starts, most=_MOST_STARTS), count("seed", seed, least=0)
    scenario = setup.scenario
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        doubts = _doubts(scenario)
        settings = settings_of(scenario, setup.shield)
        calculus, lifts = default_lifts(scenario, setup.shield)
        shield = Shield(scenario, setup.shield)
        trial = _Trial(setup, shield, starts, seed)
    weak = weaknesses(calculus, lifts, settings, scenario.period) + _rough_dynamics(calculus, lifts)
    barriers = _barriers(calculus, lifts, settings, trial.least) | _clearances(
        calculus, settings, trial.least
    )
    heard = [str(w.message) for w in told if not str(w.message).startswith(_RETOLD)]
    found = [*doubts, *heard, *trial.warnings, *_missing_slopes(calculus, lifts, trial.starts)]
    if unkept := [name for name, barrier in barriers.items() if barrier.inputs and not barrier.kept_by]:
        found.append(f"In this mode no constraint keeps {listing(unkept, 4)}. Use the collaborative mode.")
    return Inspection(
        scenario=scenario,
        mode=settings.mode,
        guarded=shield.guarded,
        barriers=barriers,
        helps=_helps(scenario, barriers),
        gain_times_period=gain_times_period(setup),
        integration_error=trial.accuracy.error if trial.accuracy else None,
        substeps=trial.accuracy.substeps if trial.accuracy else scenario.substeps,
        starts=len(trial.starts),
        backups=trial.backups,
        unguarded_starts=trial.unguarded,
        warnings=tuple(message for message in dict.fromkeys(found) if message not in weak),
        weaknesses=tuple(weak),
        full_plans=trial.full_plans,
        nominal=trial.arrival,
    )


class _Trial:
    """What running the scenario shows. A start or a step that fails ends it, and becomes a warning."""

    def __init__(self, setup: Setup, shield: Shield, starts: int, seed: int) -> None:
        self.least: Array | None = None
        self.starts: list[tuple[Array, Array]] = []
        self.accuracy: Accuracy | None = None
        self.backups: dict[str, int] = {}
        self.unguarded: int | None = None
        self.full_plans: dict[str, str] = {}
        self.arrival: Arrival | None = None
        self.warnings: list[str] = []
        batch = setup.simulation(starts)
        try:
            batch.reset(seed, None, shield)
            self._judge_starts(batch, shield)
            self._judge_integration(setup, shield, seed)
            if setup.scenario.nominal is not None:
                self.arrival = try_nominal(setup, starts, seed)
        except (ValueError, FloatingPointError) as error:
            self.warnings.append(str(error))
        if self.accuracy and self.accuracy.warning:
            self.warnings.insert(0, self.accuracy.warning)
        # Last, because any of the faults above can cause it.
        if self.unguarded:
            self.warnings.append(
                f"No backup holds from {self.unguarded} of {starts} starts, so those episodes begin "
                "unguarded. Give Scenario(backup=...) a controller that keeps the team safe for good."
            )
        if self.arrival and (warning := self.arrival.warning()):
            self.warnings.append(warning)

    def _judge_starts(self, batch: Simulation, shield: Shield) -> None:
        self.starts = list(zip(batch.x, batch.p, strict=True))
        self.least = least = batch.look()[0].min(axis=0)
        if outside := [batch.scenario.system.barrier_names[r] for r in np.flatnonzero(~(least >= 0))]:
            self.warnings.append(
                f"The start already breaks {listing(outside, 4)}. Start inside the safe set."
            )
        if holding := shield.holding_backups(batch.x, batch.p):
            self.backups = {name: int(held.sum()) for name, held in holding.items()}
            self.unguarded = int((~np.any(list(holding.values()), axis=0)).sum())
        if shield.guard is not None:
            self.warnings += shield.guard.balance_problems
            self.full_plans = {name: why for name, why in shield.guard.full_length_reasons().items() if why}

    def _judge_integration(self, setup: Setup, shield: Shield, seed: int) -> None:
        for accuracy in _accuracies(setup, shield, seed):
            if accuracy.warning or accuracy.error >= (self.accuracy.error if self.accuracy else 0):
                self.accuracy = accuracy
        # Better steps may lead on to states that need better ones still.
        while self.accuracy and accuracy.warning and accuracy.substeps:
            setup = replace(setup, scenario=replace(setup.scenario, substeps=accuracy.substeps))
            *_, accuracy = _accuracies(setup, Shield(setup.scenario, setup.shield or {}), seed)
            if accuracy.warning:
                self.accuracy = replace(self.accuracy, substeps=accuracy.substeps)


def _accuracies(setup: Setup, shield: Shield, seed: int) -> Iterator[Accuracy]:
    """Along a few episodes, up to the first that warns: later states would come from wrong steps."""
    scenario, rng = setup.scenario, np.random.default_rng(seed)
    batch = setup.simulation(_EPISODES)
    batch.reset(seed, None, shield)
    periods = min(batch.max_cycles, _MOST_WORK // scenario.system.state_dim)
    for moment in range(_MOMENTS):
        actions = rng.choice([-1.0, 1.0], (_EPISODES, scenario.system.input_dim))
        for _ in range(periods // _MOMENTS if moment else 0):
            batch.advance(actions, shield)
        yield (accuracy := integration_accuracy(scenario, batch.x, batch.p))
        if accuracy.warning:
            return


def _doubts(scenario: Scenario) -> list[str]:
    """The system's, and those from reading the task's functions afresh."""
    with watching(warn=False) as watch:
        task = Task(scenario)
        task.period()
        if scenario.nominal is not None:
            _ = task.nominal
    return [*model_of(scenario.system).doubts, *watch.doubts.values()]


def _rough_dynamics(calculus: Calculus, lifts: Lifts) -> list[str]:
    rough = sorted(kinks(calculus, lifts.h_plus).keys() - kinks(calculus, calculus.barriers).keys())
    names = listing((calculus.system.barrier_names[r] for r in rough), 4)
    words = f"The high-order CBFs of {names} pass through a kink in the dynamics, so they can jump there."
    return [words] if rough else []


def _missing_slopes(calculus: Calculus, lifts: Lifts, starts: list[tuple[Array, Array]]) -> list[str]:
    gradient = calculus.gradient(lifts.h_plus)
    steepness = ca.Function("steepness", [calculus.x, calculus.p], [ca.sum2(gradient * gradient)])
    slopes = (steepness(x, p[: calculus.p.numel()]).full() for x, p in starts)
    bad = sorted({r for each in slopes for r in np.flatnonzero(~np.isfinite(each))})
    names = listing((calculus.system.barrier_names[r] for r in bad), 4)
    words = (
        f"The high-order CBFs of {names} have no slope at a "
        "start, so the filter cannot vouch for them there. Look for a norm or a root of zero in the barrier "
        "or the drift, and use altruistic_env.distance(v, 0) for a norm."
    )
    return [words] if bad else []


def _barriers(
    calculus: Calculus, lifts: Lifts, settings: Settings, least: Array | None
) -> dict[str, BarrierReading]:
    system, inputs = calculus.system, entry_names(calculus.system, "u")
    first, keepers, late = defaultdict(list), defaultdict(list), late_inputs(calculus, lifts)
    for r, k in zip(*entries(lifts.top_input), strict=True):
        first[r].append(".".join(inputs[k]))
        if inputs[k][0] in system.barrier_owners[r]:
            keepers[r].append(inputs[k][0])
    if settings.mode != "independent":
        for r, k in zip(*entries(calculus.along_inputs(calculus.gradient(lifts.h_plus))), strict=True):
            keepers[r].append(inputs[k][0])
    return {
        name: BarrierReading(
            lifts=int(lifts.counts[r]),
            inputs=tuple(first[r]),
            later_inputs={".".join(inputs[k]): int(lifts.counts[r]) + n for k, n in late.get(r, {}).items()},
            kept_by=tuple(dict.fromkeys(keepers[r])),
            **_gains(settings, r),
            least_at_start=None if least is None else float(least[r]),
        )
        for r, name in enumerate(system.barrier_names[: model_of(system).declared])
    }


def _clearances(calculus: Calculus, settings: Settings, least: Array | None) -> dict[str, BarrierReading]:
    """The bodies' barriers. The agents that come near a body keep it clear too, and are not listed."""
    system, inputs = calculus.system, entry_names(calculus.system, "u")
    if not system.radii:
        return {}
    motions, moving = body_motions(calculus, settings.disturbance), defaultdict(list)
    bodies, _, columns, _ = input_gains(motions)
    for body, k in sorted(set(zip(bodies.tolist(), columns.tolist(), strict=True))):
        moving[body].append(inputs[k])
    readings = {}
    for body, name in enumerate(system.radii):
        r, movers = model_of(system).declared + body, dict.fromkeys(agent for agent, _ in moving[body])
        readings[system.barrier_names[r]] = BarrierReading(
            lifts=int(motions.orders[body]) - 1 if movers else 0,
            inputs=tuple(map(".".join, moving[body])),
            later_inputs={},
            kept_by=tuple(agent for agent in movers if settings.mode != "independent" or agent == name),
            **_gains(settings, r),
            least_at_start=None if least is None else float(least[r]),
        )
    return readings


def _gains(settings: Settings, barrier: int) -> dict[str, float]:
    return {key: float(getattr(settings, key)[barrier]) for key in ("alpha", "beta", "gamma", "margin")}


def _helps(scenario: Scenario, barriers: Mapping[str, BarrierReading]) -> dict[str, tuple[str, ...]]:
    system = scenario.system
    helped: dict[str, dict[str, None]] = {name: {} for name in system.actuated_names}
    for barrier, owners in zip(barriers.values(), system.barrier_owners, strict=True):
        for helper in barrier.kept_by:
            helped[helper].update(dict.fromkeys(owner for owner in owners if owner != helper))
    return {name: tuple(others) for name, others in helped.items()}
