"""A model that runs beside someone else's environment: it shields each step, and judges each outcome."""

import itertools
import warnings
from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._core import Shield, integration_accuracy, merged_options
from ...filters import System
from ...filters._compile import Tape
from ...filters._geometry import Paths, angle_entries, turned_towards
from ...filters._guard import Event
from ...filters._model import FAR, Array, Flags, Thawing, count, listing, model_of, warn, with_presence
from ...scenarios import Scenario
from ..infos import costs_by_agent, report_at_reset
from .actions import TeamActions, joined
from .deciding import Decider, Verdict
from .model_watch import ModelWatch
from .passthrough import Info
from .readings import EnvFunction, Reading, StateReader
from .roster import Roll, Roster
from .time_limit import TimeLimit

# The guard's shortest default horizon, in steps. It also serves if no time limit can be found. Not tuned.
LEAST_LOOKAHEAD = 400
# The `stacklevel` at which a warning points at the user's call of `reset`.
_USERS_CALL = 3
_NO_PRESENCE = np.zeros((1, 0))


class Decision(NamedTuple):
    """What the shield has decided for one step."""

    verdict: Verdict
    applied: dict[str, object]  # the actions, by the keys of `TeamActions`. Agents that are gone have none
    corrections: dict[str, float]  # by actuated agent, in half ranges of its inputs


class _Prediction(NamedTuple):
    """Where the applied input leads by the model."""

    reading: Reading  # at the step's end
    lowest: Array  # each barrier's least value on the way
    path: Array  # see `Motion.path`


class ShadowModel(Thawing):
    """Follows someone else's environment with a model, to shield each step and judge its outcome.

    The shield gets the readings and nothing else. The true state serves only to judge.
    """

    def __init__(
        self,
        name: str,
        system: System,
        period: float,
        options: Mapping[str, object],
        state: EnvFunction,
        true_state: EnvFunction | None,
        team: TeamActions,
        roster: Roster | None = None,
    ) -> None:
        self._system, self._roster = system, roster
        self._angles = angle_entries(system)
        self._sensor = StateReader("state", state, system)
        self._judge = self._sensor if true_state is None else StateReader("true_state", true_state, system)
        scenario, options = _scenario(
            name, system if roster is None else with_presence(system), period, options
        )
        self._scenario = scenario
        self._shield = Shield(scenario, options, is_foreign=True)
        self.penalty = self._shield.penalty
        self._team = team
        self._decider = Decider(self._shield.loop, self._team)
        merged = merged_options(scenario, options)
        self._watch = ModelWatch(scenario, merged.get("disturbance", 0.0), self._shield.loop)
        self._delay: int = merged.get("delay") or 0
        # The inputs of the last steps. The oldest is the one that acts.
        self._sent: deque[Array] = deque(maxlen=1 + self._delay)

        model = model_of(scenario.system)
        (x, p), u = model.symbols(), ca.SX.sym("u", system.input_dim)
        self._paths = Paths(scenario.system, period, scenario.substeps)
        next_x, next_p, lowest, path = self._paths.integrate(x, p, u, ca.SX.zeros(system.state_dim))
        self._parameters = model_of(system).parameters.size
        own_p = next_p[: self._parameters, 0]
        self._step = Tape([x, p, u], [next_x, own_p, lowest, path])
        self._barriers = Tape([x, p], [model.function(x, p)[2]])
        self._first_inputs = [at.start for at in system.input_slices.values()]
        self._nobody: Flags = np.zeros(len(system.agent_names), dtype=bool)
        self._time_limit: TimeLimit | None = None

    def begin(self, env: object, live: Collection[str] = ()) -> tuple[Info, Verdict]:
        """Start an episode. Returns the info's entries on violations, and the verdict on the start."""
        system, shield, is_first = self._system, self._shield, self._time_limit is None
        # Stands for agents that are not there yet. No two share a spot, where a distance has no slope.
        anywhere = np.random.default_rng(0).uniform(0.5, 1.5, (1, system.state_dim))
        self._reading = self._expected = Reading(
            anywhere, model_of(system).parameters.packed_defaults[None], self._nobody
        )
        if self._roster is not None:
            self._roster.begin()
        x, p = self._read(env, self._call_roll(env, live))
        if not self._reading.is_given.all():
            self._place_newcomers()
        if self._judge is not self._sensor:
            self._truth = self._judge.read(env, self._reading, self._roll.is_absent)
        if is_first and (accuracy := integration_accuracy(self._scenario, x, p)).fault:
            fix = f"Give substeps={accuracy.substeps}." if accuracy.substeps else "No `substeps` would do."
            warnings.warn(f"{accuracy.fault} {fix}", stacklevel=_USERS_CALL)
        self._time_limit = TimeLimit(env)
        self._steps = 0
        self._cover(self._time_limit.steps())
        self._decider.begin()
        if shield.guard is not None and shield.guard.awaits_state:
            # As if every agent were there, so that one which joins late has a backup too.
            known = self._reading.p[0, : self._parameters]
            usual = model_of(self._scenario.system).parameters.defaults
            shield.guard.balance_near(x[0], np.append(known, usual[known.size :]))
        guard_at_start = shield.loop.begin(x, p)
        self._sent.extend([np.clip(0.0, *system.input_bounds)[None]] * (1 + self._delay))
        read, true = (self._barriers_at(each, self._presence) for each in (self._reading, self._truth))
        report = report_at_reset(0, _least(read), shield.least_lift(x, p), guard_at_start)
        return self._safety(true), Verdict(report["status"], report["guard"])

    def decide(self, env: object, actions: Mapping[str, object], live: Collection[str] = ()) -> Decision:
        """Decide what to apply in place of `actions`. Call `outcome` after the environment's step."""
        system = self._system
        roll = self._call_roll(env, live)
        absent, gone = (set(itertools.compress(system.agent_names, flags)) for flags in roll)
        nominal = self._team.read(actions, absent)
        if self._time_limit is None:
            raise RuntimeError("Call reset() before step().")
        x, p = self._read(env, roll)
        if self._roster is not None and self._roster.has_come.any() and self._shield.guard is not None:
            self._shield.guard.admit(self._roster.has_come, x[0])
        self._steps += 1
        if (limit := self._time_limit.steps()) != self._limit:
            self._cover(limit)
        moves, verdict = self._decider.decide(x, p, nominal, absent)
        self._sent.append(joined(moves)[None])

        asked, sent = (joined(each).clip(*system.input_bounds) for each in (nominal, moves))
        change = (sent - asked) / self._decider.half_width
        corrections = np.sqrt(np.add.reduceat(change * change, self._first_inputs)).tolist()
        applied = {key: move.action for key, move in moves.items() if key not in gone}
        return Decision(verdict, applied, dict(zip(system.actuated_names, corrections, strict=True)))

    def outcome(self, env: object, live: Collection[str] = ()) -> Info:
        """Judge the step that the environment really made, and return the info's entries on violations."""
        before, roll = self._truth, self._call_roll(env, live)
        prediction = self._predict(self._reading)
        self._expected = prediction.reading
        predicted, lowest, _ = prediction = prediction if before is self._reading else self._predict(before)
        is_absent = self._roll.is_absent | roll.is_absent
        self._truth = self._judge.read(env, predicted._replace(p=self._expected.p), is_absent)
        if self._judge is self._sensor:
            self._expected = self._truth
        presence = _NO_PRESENCE if self._roster is None else self._roster.after_step(roll, self._truth)
        barriers = self._barriers_at(self._truth, presence)
        p, real_p = (self._p_of(each, self._presence) for each in (before, self._truth))
        real = turned_towards(self._truth.x, predicted.x, self._angles)
        # Under a delay, the input that acts in the first steps is not known.
        if self._steps > self._delay:
            self._watch.compare(before.x, p, self._sent[0], predicted.x, real, real_p, is_absent)
        if _least(barriers) < 0 <= _least(lowest) and lowest[barriers.argmin()] != FAR:
            self._watch.surprised(int(barriers.argmin()), _least(barriers), (real - predicted.x)[0])
        return self._safety(self._with_dips(before, prediction, real, barriers))

    def _with_dips(self, before: Reading, prediction: _Prediction, real: Array, barriers: Array) -> Array:
        """The `barriers` after a step, lowered where they went below zero and came back within it.

        The environment's own path is not known, so it is taken to be the model's, bent to the `real` end.
        """
        predicted, lowest, path = prediction
        if not (path[0] < 0 or _least(lowest) < 0 or self._system.radii):
            return barriers
        miss = (real - predicted.x)[0]
        # A state that jumps has not swept through all that lies between.
        miss[np.abs(miss) > np.abs(predicted.x - before.x)[0]] = 0.0
        ends = np.minimum(
            *(
                self._barriers_at(each, self._presence)
                for each in (before, predicted._replace(x=predicted.x + miss))
            )
        )
        x, p = before.x[0], self._p_of(before, self._presence)[0]
        bent = self._paths.bent(path, np.append(miss, np.zeros(p.size)))
        lowest = self._paths.complete(x, p, np.minimum(ends, np.maximum(lowest, 0.0)), bent)
        if (doubt := self._paths.doubt()) and self._shield.loop.claim(Event.UNSURE_OF_DIP):
            warn(doubt)
        return np.where((ends >= 0) & (lowest < 0), np.minimum(lowest, barriers), barriers)

    def _place_newcomers(self) -> None:
        """Move each agent that is still to come beside one of its size, where its equations make sense."""
        x, is_given = self._reading.x[0], self._reading.is_given
        slices = list(self._system.state_slices.values())
        by_size = {x[at].size: x[at] for at in itertools.compress(slices, is_given)}
        for at in itertools.compress(slices, ~is_given):
            x[at] += by_size.get(x[at].size, 0.0)
        self._expected = self._expected._replace(x=self._reading.x)

    def _cover(self, limit: int) -> None:
        """Set the guard's horizon for the environment's time limit."""
        self._limit = limit
        self._shield.cover(max(limit, LEAST_LOOKAHEAD))

    def _call_roll(self, env: object, live: Collection[str]) -> Roll:
        return Roll(self._nobody, self._nobody) if self._roster is None else self._roster.call(env, live)

    def _read(self, env: object, roll: Roll) -> tuple[Array, Array]:
        """Take a new reading, and return the state and the parameters for the shield."""
        last, roster = self._reading, self._roster
        may_lack = self._nobody if roster is None else roster.may_lack(roll)
        self._reading, self._roll = self._sensor.read(env, self._expected, may_lack), roll
        self._presence = _NO_PRESENCE if roster is None else roster.before_step(roll, self._reading, last)
        if self._judge is self._sensor:
            self._truth = self._reading
        return self._reading.x, self._p_of(self._reading, self._presence)

    def _predict(self, start: Reading) -> _Prediction:
        p = self._p_of(start, self._presence)
        out = self._step(start.x, p, self._sent[0])
        x, moved, lowest, path = (np.ascontiguousarray(out[:, at]) for at in self._step.slices)
        reading = Reading(x, np.hstack([moved, start.p[:, self._parameters :]]), start.is_given)
        return _Prediction(reading, self._paths.complete(start.x[0], p[0], lowest[0], path[0]), path[0])

    def _p_of(self, reading: Reading, presence: Array) -> Array:
        """The parameters of the shield's own system, which has the `presence` before any obstacles."""
        size = self._parameters
        return np.concatenate([reading.p[:, :size], presence, reading.p[:, size:]], axis=1)

    def _barriers_at(self, truth: Reading, presence: Array) -> Array:
        p = self._p_of(truth, presence)
        barriers = self._barriers(truth.x, p)[0]
        if self._system.radii:
            barriers = np.append(barriers, self._paths.clearances(truth.x, p))
        if np.isnan(barriers).any():
            name = self._system.barrier_names[np.isnan(barriers).argmax()]
            raise FloatingPointError(
                f"Barrier {name!r} is NaN at the environment's state {truth.x[0].tolist()}. Write it so that "
                "it has a value at every state that the environment can reach."
            )
        return barriers if self._roster is None else np.where(barriers == FAR, np.inf, barriers)

    def _safety(self, barriers: Array) -> Info:
        least = _least(barriers)
        costs = costs_by_agent(self._system, barriers)
        return {"cost": float(least < 0), "min_barrier": least, "cost_by_agent": costs}


def _least(barriers: Array) -> float:
    return float(barriers.min(initial=np.inf))


def check_system(system: object) -> None:
    if not isinstance(system, System):
        raise ValueError(f"The shield needs a System as its model, got {type(system).__name__}.")
    lower, upper = system.input_bounds
    if unbounded := [name for name, at in system.input_slices.items() if np.isinf(upper - lower)[at].any()]:
        raise ValueError(
            f"The shield plans within bounds, so give finite input_bounds to {listing(unbounded)}."
        )


def name_of(env: object) -> str:
    return str(getattr(env, "metadata", {}).get("name", type(getattr(env, "unwrapped", env)).__name__))


def _scenario(
    name: str, system: System, period: float, given: Mapping[str, object]
) -> tuple[Scenario, dict[str, object]]:
    """The scenario that a `Shield` needs, and the options that are left for the shield."""
    options: dict = dict(given)
    described = {key: options.pop(key) for key in ("substeps", "backup", "nominal") if key in options}
    steps = count("lookahead", options.get("lookahead") or LEAST_LOOKAHEAD)
    start = np.zeros(system.state_dim)  # never used: every reset reads the real one
    return Scenario(system, start, name=name, period=period, max_cycles=steps, **described), options
