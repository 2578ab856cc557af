"""The model: agents with `x_i' = f_i(x_i, neighbours) + g_i(x_i) u_i`, and their barriers."""

from collections import Counter
from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, choice
from .loops import doubt_loop_variables, doubt_twins
from .mistakes import CONDITIONS, doubt_barrier
from .parameters import Parameters
from .solids.bodies import Bodies, read_bodies
from .solids.obstacles import Obstacles
from .symbolic import Expression, Named, UserFunction, call, column, matrix
from .team import (
    MAX_BARRIERS,
    Agent,
    PairBarrier,
    angles_of,
    bounds_of,
    check_size,
    check_team,
    names_of,
    position_of,
)
from .watch import watching


class Model:
    """A system's symbolic side. `function` maps `(x, p)` to f, g, the declared barriers and p'."""

    function: ca.Function
    declared: int  # how many barriers it gives. Those of the bodies follow, and kernels compute them.
    doubts: tuple[str, ...]  # the warnings given while the user's functions were read

    def __init__(self, state_slices: Mapping[str, slice], parameters: Parameters, bodies: Bodies) -> None:
        self.parameters, self.bodies = parameters, bodies
        self._names = tuple(state_slices)
        self._offsets = [0, *(where.stop for where in state_slices.values())]

    def symbols(self) -> tuple[Expression, Expression]:
        """New symbols for the state x and the parameters p."""
        return ca.SX.sym("x", self._offsets[-1]), ca.SX.sym("p", self.parameters.defaults.size)

    def states(self, x: Expression) -> Named:
        """Each agent's part of x, by name."""
        return Named(zip(self._names, ca.vertsplit(x, self._offsets), strict=True))


class System:
    """A team of coupled agents.

    Args:
        agents: Their order is the order of the state x and, for actuated agents, of the input u.
        pair_barriers: Barriers over two agents. They follow the agents' own in every per-barrier array.
        parameters: Run-time values by name, each with its default: a number, a vector or a matrix.
        parameter_rates: For each parameter that moves, a function of parameters that gives its time
            derivative. The rate enters the constraints, and an environment integrates it.
        obstacles: The parameters whose rows are obstacles, of which every body keeps clear. A row is a centre
            and a radius, or a segment's two ends and a radius. Wherever such a parameter can be set, it takes
            any number of rows, or none.

    Attributes:
        agent_names, actuated_names, barrier_names: In array order. The bodies' clearances are the last
            barriers.
        state_dim, input_dim: The sizes of x and u.
        state_slices, input_slices: Each agent's part of x, and each actuated agent's part of u.
        input_bounds: `(lower, upper)` for u, infinite where unbounded.
        neighbors: Each agent's neighbours by name.
        barrier_owners: For each barrier, the one or two agents that own it.
        state_names, input_names: By agent, for those that have them.
        positions: By agent, for those that have one: the indices of its coordinates in its own state.
        angles: By agent, for those that declare any: their indices in its own state.
        radii: By agent, for the bodies.

    >>> system = System(
    ...     [Agent("cart", 1, input_matrix=lambda x: [[1.0]], barriers={"wall": lambda x, end: end - x})],
    ...     parameters={"end": 2.0},
    ... )
    >>> system.barrier_names
    ('cart/wall',)
    """

    def __init__(
        self,
        agents: Sequence[Agent],
        *,
        pair_barriers: Sequence[PairBarrier] = (),
        parameters: Mapping[str, ArrayLike] | None = None,
        parameter_rates: Mapping[str, UserFunction] | None = None,
        obstacles: Sequence[str] = (),
    ) -> None:
        check_team(agents, pair_barriers)
        for what, given in (("parameters", parameters), ("parameter_rates", parameter_rates)):
            if not isinstance(given, Mapping | None):
                raise ValueError(f"{what} must be a dict by the parameters' names, got {given!r}.")
        with watching() as watch:
            self._read(agents, pair_barriers, parameters or {}, parameter_rates or {}, obstacles)
            self._model.doubts = tuple(watch.doubts.values())

    def _read(
        self,
        agents: Sequence[Agent],
        pair_barriers: Sequence[PairBarrier],
        defaults: Mapping[str, ArrayLike],
        parameter_rates: Mapping[str, UserFunction],
        obstacles: Sequence[str],
    ) -> None:
        """Call the user's functions on symbols, and set every attribute from what they give."""
        self.agent_names = tuple(agent.name for agent in agents)
        self.neighbors = {agent.name: tuple(agent.neighbors) for agent in agents}
        self.state_slices = slices_of({agent.name: agent.state_dim for agent in agents})
        self.state_dim = sum(agent.state_dim for agent in agents)
        self.state_names = {
            a.name: names_of(a, "state_names", a.state_dim) for a in agents if a.state_names is not None
        }
        self.positions = {
            a.name: position_of(a, self.state_names.get(a.name, ())) for a in agents if a.position is not None
        }
        angles = {a.name: angles_of(a, self.state_names.get(a.name, ())) for a in agents}
        self.angles = {name: places for name, places in angles.items() if places}
        bodies = read_bodies(agents, self.state_slices, self.positions)
        self.radii = dict(zip(bodies.names, bodies.radii.tolist(), strict=True))
        parameters = Parameters(defaults, _obstacles(obstacles, defaults, bodies))
        model = self._model = Model(self.state_slices, parameters, bodies)

        for kind in ("drift", "input_matrix"):
            doubt_loop_variables((f"The {kind} of {a.name!r}", getattr(a, kind)) for a in agents)
        x, p = model.symbols()
        states, named = model.states(x), model.parameters.symbols(p)
        matrices = {agent.name: _input_matrix(agent, states[agent.name], named) for agent in agents}
        input_dims = {name: g.size2() for name, g in matrices.items() if g.size2()}
        if not input_dims:
            raise ValueError("Every agent is passive. Give at least one an input_matrix.")
        self.actuated_names = tuple(input_dims)
        self.input_slices = slices_of(input_dims)
        self.input_dim = sum(input_dims.values())
        bounds = [bounds_of(agent, input_dims.get(agent.name, 0)) for agent in agents]
        lower, upper = np.concatenate(bounds, axis=1)
        self.input_bounds: tuple[Array, Array] = (lower, upper)
        self.input_names = {
            a.name: names_of(a, "input_names", input_dims.get(a.name, 0))
            for a in agents
            if a.input_names is not None
        }

        barriers = _barriers(agents, pair_barriers, states, named)
        clearances = tuple(f"{name}/clearance" for name in bodies.names)
        self.barrier_names = tuple(name for name, _, _ in barriers) + clearances
        self.barrier_owners = tuple(owners for _, owners, _ in barriers) + tuple((n,) for n in bodies.names)
        model.declared = len(barriers)
        if taken := sorted({name.partition("[")[0] for name, _, _ in barriers} & set(clearances)):
            raise ValueError(f"{taken[0]!r} is the name of that body's own barrier. Give yours another name.")
        outputs = [
            ca.vertcat(*(_drift(agent, states, named) for agent in agents)),
            ca.diagcat(*matrices.values()),
            ca.vertcat(ca.SX(0, 1), *(h for _, _, h in barriers)),
            _rates(model, parameter_rates, named),
        ]
        # Only this function is kept: unlike the lambdas it came from, it pickles.
        model.function = ca.Function("model", [x, p], outputs, {"allow_free": True})
        if model.function.has_free():
            raise ValueError(
                f"The system uses symbols of its own making: {model.function.get_free()}. "
                "Declare run-time values with System(parameters=...), and take them as arguments."
            )

    def __repr__(self) -> str:
        return (
            f"<System: {len(self.agent_names)} agents, {self.state_dim} states, "
            f"{self.input_dim} inputs, {len(self.barrier_names)} barriers>"
        )


def model_of(system: System) -> Model:
    """A system's symbolic side, for the package's own use."""
    return system._model  # noqa: SLF001  (the one way in, so that users see no symbols)


def entry_names(system: System, kind: str) -> list[tuple[str, str]]:
    """The agent and the name of each entry of x (`kind` is "x") or of u ("u"), such as "speed" or "x[1]"."""
    slices, names = (
        (system.state_slices, system.state_names)
        if kind == "x"
        else (system.input_slices, system.input_names)
    )
    return [
        (agent, name)
        for agent, where in slices.items()
        for name in names.get(agent) or [f"{kind}[{k}]" for k in range(where.stop - where.start)]
    ]


def _obstacles(names: Sequence[str], parameters: Mapping[str, ArrayLike], bodies: Bodies) -> Obstacles | None:
    if (
        isinstance(names, str)
        or not isinstance(names, Sequence)
        or not all(isinstance(n, str) for n in names)
    ):
        raise ValueError(
            f"obstacles must be a list of the names of parameters, got {names!r}. Give the rows as in "
            "System(parameters={'posts': rows}, obstacles=['posts'])."
        )
    if names and not bodies.names:
        raise ValueError("Only bodies keep clear of obstacles, so give the agents a radius and a position.")
    known = [choice("parameter in obstacles:", name, parameters) for name in dict.fromkeys(names)]
    return Obstacles(known, bodies.dimensions) if known else None


def _rates(model: Model, rates: Mapping[str, UserFunction], named: Mapping[str, Expression]) -> Expression:
    packed = ca.SX.zeros(model.parameters.defaults.size)
    for name, rate in rates.items():
        if name in model.parameters.obstacle_names:
            raise ValueError(
                f"{name!r} holds obstacles, which stand still in a plan, so it can have no rate. Make an "
                "obstacle that moves a passive agent with a radius, or set the rows anew between steps."
            )
        where = model.parameters.slices[choice("parameter in parameter_rates:", name, named)]
        what = f"The rate of parameter {name!r}"
        packed[where] = column(what, call(what, rate, [], named), where.stop - where.start)
    return packed


def slices_of(sizes: Mapping[str, int]) -> dict[str, slice]:
    """Where each part lies when parts of these sizes are joined in order."""
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def _drift(agent: Agent, states: Named, named: Mapping[str, Expression]) -> Expression:
    if agent.drift is None:
        return ca.SX.zeros(agent.state_dim)
    what = f"The drift of {agent.name!r}"
    near = Named({name: ca.SX(states[name]) for name in agent.neighbors})
    value = call(what, agent.drift, [states[agent.name], near], named, "x, near")
    return column(what, value, agent.state_dim)


def _input_matrix(agent: Agent, x: Expression, named: Mapping[str, Expression]) -> Expression:
    if agent.input_matrix is None:
        return ca.SX(agent.state_dim, 0)
    what = f"The input_matrix of {agent.name!r}"
    return matrix(what, call(what, agent.input_matrix, [x], named, "x"), agent.state_dim)


def _barriers(
    agents: Sequence[Agent], pairs: Sequence[PairBarrier], states: Named, named: Mapping[str, Expression]
) -> list[tuple[str, tuple[str, ...], Expression]]:
    """Each scalar barrier's name, owners and expression."""
    declared: list[tuple[str, tuple[str, ...], UserFunction]] = []
    for agent in agents:
        given = agent.barriers
        for label, function in given.items() if isinstance(given, Mapping) else enumerate(given):
            declared.append((f"{agent.name}/{label}", (agent.name,), function))
    seen: Counter[str] = Counter()
    for pair in pairs:
        both = f"{pair.first}+{pair.second}"
        declared.append((f"{both}/{pair.name or seen[both]}", (pair.first, pair.second), pair.barrier))
        seen[both] += 1
    for name, times in Counter(name for name, _, _ in declared).items():
        if times > 1:
            raise ValueError(f"Two barriers are named {name!r}. Give each a name of its own.")

    doubt_twins(declared)
    doubt_loop_variables((f"Barrier {name!r}", function) for name, _, function in declared)

    barriers = []
    for name, owners, function in declared:
        what, form = f"Barrier {name!r}", "x" if len(owners) == 1 else "x_first, x_second"
        returned = call(what, function, [states[owner] for owner in owners], named, form)
        values = ca.vertsplit(column(what, returned))
        _refuse_conditions(what, values)
        doubt_barrier(what, function, returned, values)
        barriers += [(name if len(values) == 1 else f"{name}[{k}]", owners, h) for k, h in enumerate(values)]
        check_size("barriers", len(barriers), MAX_BARRIERS)
    return barriers


def _refuse_conditions(what: str, values: Sequence[Expression]) -> None:
    if any(value.op() in CONDITIONS for value in values):
        raise ValueError(
            f"{what} returns a condition, which is 0 or 1 and so never negative. Return a number that is "
            "negative where it is unsafe: `limit - x[0]` in place of `x[0] <= limit`."
        )
