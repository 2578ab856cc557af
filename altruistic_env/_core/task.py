"""A scenario's symbolic functions, compiled: one tape for a control period, and small ones beside it."""

import weakref
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..filters._compile import Bound, Tape, lend, start_of
from ..filters._geometry import Clearances, Paths, Substep, read_senses
from ..filters._guard import controller_law
from ..filters._model import (
    NOWHERE,
    Array,
    Expression,
    Named,
    Transient,
    call,
    column,
    doubt_condition,
    model_of,
    watching,
)
from ..scenarios import Scenario, has_euler_plant
from .plant import Hidden
from .progress import gap_to


class Period(NamedTuple):
    """Where each result lies in the output of a period's tape."""

    head: slice  # see `periods.CHECKSUM`, SUCCESS, MIN_BARRIER and GAP
    rewards: slice  # by actuated agent
    corrections: slice  # |applied - nominal| by agent, in action units
    applied: slice  # the inputs that were sent to the plant, joined, in action units
    barriers: slice  # the least value of each during the period
    observations: slice  # each agent's, padded and joined
    state: slice  # at the period's end
    parameters: slice  # at the period's end. Empty unless some have a rate
    reading: slice  # the state as the sensors give it. Empty if they are exact
    known_parameters: slice  # as the shield gets them. Empty unless some have a rate and some are hidden
    sensed: slice  # the bodies' positions and velocities as read. Empty without `senses`.
    away: slice  # by agent, 0 at its goal and 1 elsewhere. Empty without `reached`.
    path: slice  # see `Motion.path`


class Extras(NamedTuple):
    """Which optional inputs a period's tape takes, between `(x, p, u, nominal)` and the noise on x'.

    The noise is an input even when it is zero. The tape then does the same arithmetic as the guard's
    prediction, which has the observer's offsets in that place, and so gives exactly the predicted state.
    """

    acting: bool = False  # the input that reaches the plant in place of u
    misreading: bool = False  # the sensors' error on the next state


class Task:
    """A scenario's observations, rewards and dynamics, compiled to tapes.

    Observations and actions are padded with zeros to the largest agent's size.
    """

    @watching()
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = weakref.proxy(scenario)  # or the cache below would keep every scenario alive
        system = self._system = scenario.system
        self._model = model_of(system)
        self.agents, self.hidden = system.actuated_names, Hidden(scenario)
        self.paths = Paths(system, scenario.period, scenario.substeps)
        lower, upper = system.input_bounds
        self.center, self.half_width = (upper + lower) / 2, (upper - lower) / 2
        self.action_sizes = [where.stop - where.start for where in system.input_slices.values()]
        self.action_mask = np.arange(max(self.action_sizes)) < np.array(self.action_sizes)[:, None]

        x, p = self._model.symbols()
        states = self._model.states(x)
        seen = [self._observation(k, states, p) for k in range(len(self.agents))]
        bodies = self._model.bodies
        self.senses = None if scenario.senses is None else read_senses(scenario.senses, bodies)
        self._senses_size = 0 if self.senses is None else self.senses.size(bodies.dimensions)
        self.observation_sizes = [vector.numel() + self._senses_size for vector in seen]
        self.observation_shape = (len(seen), max(self.observation_sizes))
        padded = [ca.vertcat(v, ca.SX.zeros(self.observation_shape[1] - v.numel())) for v in seen]
        self._observe = _function("observation", [x, p], ca.vertcat(*padded))
        self._periods: dict[Extras, Tape] = {}

    def period(self, extras: Extras = Extras()) -> Tape:  # noqa: B008  (a tuple)
        """One period's tape, from `(x, p, [u, nominal, *extras, noise])` to what `Period` names."""
        if extras not in self._periods:
            self._periods[extras] = self._compile_period(extras)
        return self._periods[extras]

    @cached_property
    def look(self) -> Tape:
        """The tape from `(x, p, reading)` to the declared barriers, observations and senses' inputs."""
        (x, p), (reading, _) = self._model.symbols(), self._model.symbols()
        sensed = self._sensed(reading, p, ca.DM(np.clip(0.0, *self._system.input_bounds)))
        return Tape([x, p, reading], [self._model.function(x, p)[2], self._observe(reading, p), sensed])

    def new_sensor(self) -> Bound | None:
        """One thread's kernel that writes the senses into the observations, if the scenario has any."""
        if self.senses is None:
            return None
        stride = self.observation_shape[1]
        ends = {agent: k * stride + self.observation_sizes[k] for k, agent in enumerate(self.agents)}
        starts = [ends[name] - self._senses_size if name in ends else NOWHERE for name in self._system.radii]
        return self.senses.new_sensor(self._model.bodies, starts, self._scenario.observation_bound)

    def _sensed(self, x: Expression, p: Expression, u: Expression) -> Expression:
        """The bodies' positions and then their velocities, from which a kernel makes the senses."""
        if self.senses is None:
            return ca.SX(0, 1)
        f, g, _, _ = self._model.function(x, p)
        coordinates = self._model.bodies.coordinates.ravel().tolist()
        return ca.vertcat(x[coordinates], ca.densify(f + g @ u)[coordinates])

    @cached_property
    @watching()
    def nominal(self) -> Tape:
        """The tape from `(x, p)` to the nominal controller's joined actions, not yet clipped."""
        controller = self._scenario.nominal
        if controller is None:
            raise ValueError(
                f"Scenario {self._scenario.name!r} has no nominal controller. Give it one with "
                "Scenario(nominal=...), or choose another policy, such as 'random'."
            )
        x, p = self._model.symbols()
        law = controller_law("The nominal controller", self._system, controller, x, p)
        return Tape([x, p], [self._to_action(law)])

    def _to_action(self, u: Expression) -> Expression:
        return (u - ca.DM(self.center)) / ca.DM(self.half_width)

    def _observation(self, place: int, states: Named, p: Expression) -> Expression:
        scenario, agent = self._scenario, self.agents[place]
        if scenario.observation is None:
            near = [states[name] for name in self._system.neighbors[agent]]
            known_p = self.hidden.known_symbols(p)
            vector = ca.vertcat(states[agent], *near, known_p, place / max(len(self.agents) - 1, 1))
        else:
            what, named = f"The observation of {agent!r}", self._model.parameters.symbols(p)
            vector = column(what, call(what, scenario.observation, [agent, states], named, "agent, states"))
            if not vector.numel() and scenario.senses is None:
                raise ValueError(f"{what} is empty. Return at least one value.")
        bound = scenario.observation_bound
        return vector if bound == np.inf else ca.fmax(ca.fmin(vector, bound), -bound)

    def _away(self, states: Named, named: Mapping[str, Expression]) -> Expression:
        """By agent, 0 where the scenario's `reached` holds and 1 elsewhere."""
        if (reached := self._scenario.reached) is None:
            return ca.SX(0, 1)
        conditions = []
        for agent in self._system.agent_names:
            what = f"reached, for {agent!r},"
            conditions.append(column(what, call(what, reached, [agent, states], named, "agent, states"), 1))
            doubt_condition("reached", reached, conditions[-1])
        return ca.vertcat(*conditions) == 0

    @watching()
    def _compile_period(self, extras: Extras) -> Tape:
        scenario, system = self._scenario, self._system
        x, p = self._model.symbols()
        u, nominal = ca.SX.sym("u", system.input_dim), ca.SX.sym("nominal", system.input_dim)
        acting = ca.SX.sym("acting", system.input_dim if extras.acting else 0)
        noise = ca.SX.sym("noise", system.state_dim)
        misreading = ca.SX.sym("misreading", system.state_dim if extras.misreading else 0)
        held = acting if extras.acting else u
        next_x, next_p, lowest, path = (
            self.paths.follow(_euler(scenario, ca.vertcat(x, p), held, noise))
            if has_euler_plant(scenario)
            else self.paths.integrate(x, p, held, noise)
        )

        # Users' functions see plain symbols for the next state, which keeps their error messages short.
        y, q = self._model.symbols()
        before, after = self._model.states(x), self._model.states(y)
        named = self._model.parameters.symbols(q)
        applied = ca.fmax(ca.fmin(self._to_action(u), 1), -1)
        change = (u - nominal) / ca.DM(self.half_width)
        rewards, corrections = ca.SX.zeros(len(self.agents)), ca.SX.zeros(len(self.agents))
        for k, (agent, where) in enumerate(system.input_slices.items()):
            corrections[k] = ca.norm_2(change[where])
            if scenario.reward is not None:
                what, form = f"The reward of {agent!r}", "agent, states, next_states, action"
                value = call(what, scenario.reward, [agent, before, after, applied[where]], named, form)
                rewards[k] = column(what, value, 1)
        success, gap = ca.SX(0), ca.SX(0)
        if scenario.success is not None:
            success = column("success", call("success", scenario.success, [after], named, "states"), 1)
            doubt_condition("success", scenario.success, success)
            gap = gap_to(success, y)
        outcome = _function("reward or success", [x, u, y, q], ca.vertcat(success, gap, rewards))
        success, gap, rewards = ca.vertsplit(outcome(x, u, next_x, next_p), [0, 1, 2, 2 + len(self.agents)])

        nothing = ca.SX(0, 1)
        reading = next_x + misreading if extras.misreading else nothing
        observations = self._observe(reading if extras.misreading else next_x, next_p)
        sensed = self._sensed(reading if extras.misreading else next_x, next_p, held)
        away = _function("reached", [y, q], self._away(after, named))(next_x, next_p)
        checksum = ca.sum1(ca.vertcat(next_x, rewards, observations, lowest))
        moving = nothing if ca.is_equal(next_p, p) else next_p
        known = self.hidden.known_symbols(moving) if self.hidden.hides_any and moving.numel() else nothing
        outputs = [ca.vertcat(checksum, success, np.inf, gap), rewards, corrections, applied, lowest]
        return Tape(
            [x, p, u, nominal, acting, misreading, noise],
            [*outputs, observations, next_x, moving, reading, known, sensed, away, path],
        )


class Look(Transient):
    """Reads the true barriers and the observations of copies that are not stepping."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._tape = scenario, task_of(scenario).look
        self._clearances = Clearances(scenario.system)

    def __call__(self, x: Array, p: Array, reading: Array) -> tuple[Array, Array]:
        out, (declared, observed, sensed) = self._tape(x, p, reading), self._tape.slices
        if not self._scenario.system.radii:
            return out[:, declared], out[:, observed]
        if (sensor := self._sensor) is not None:
            lend(p)
            for row, own_p in zip(out, p, strict=True):
                start = start_of(row)
                obstacles = model_of(self._scenario.system).parameters.table_address(own_p)
                sensor(start + 8 * sensed.start, start + 8 * observed.start, 1, obstacles)
        return np.hstack([out[:, declared], self._clearances(x, p)]), out[:, observed]

    @cached_property
    def _sensor(self) -> Bound | None:
        return task_of(self._scenario).new_sensor()


_tasks: weakref.WeakKeyDictionary[Scenario, Task] = weakref.WeakKeyDictionary()


def task_of(scenario: Scenario) -> Task:
    """The scenario's task, which is built on first use and then kept."""
    if scenario not in _tasks:
        _tasks[scenario] = Task(scenario)
    return _tasks[scenario]


def _euler(
    scenario: Scenario, point: Expression, u: Expression, noise: Expression
) -> Iterator[Substep[ca.SX]]:
    """The straight substeps of Euler's method, from the state and the parameters in `point`."""
    states, dt = scenario.system.state_dim, scenario.period / scenario.substeps
    for _ in range(scenario.substeps):
        f, g, _, rates = model_of(scenario.system).function(point[:states], point[states:, :])
        slope = ca.densify(ca.vertcat(f + g @ u + noise, rates))
        yield Substep(dt, point, slope, 2 * slope, slope, point := point + dt * slope)


def _function(what: str, inputs: list[Expression], output: Expression) -> ca.Function:
    """A CasADi function of these inputs. It refuses symbols that the user's code made itself."""
    function = ca.Function("task", inputs, [output], {"allow_free": True})
    if function.has_free():
        raise ValueError(
            f"The scenario's {what} uses symbols of its own making: {function.get_free()}. "
            "Declare run-time values with System(parameters=...), and take them as arguments."
        )
    return function
