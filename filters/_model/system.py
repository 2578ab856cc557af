"""The model: agents with `x_i' = f_i(x_i, neighbours) + g_i(x_i) u_i`, and their barriers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, choice, count, floats
from .parameters import Parameters
from .symbolic import Expression, Named, UserFunction, call, column, matrix

MAX_AGENTS = 2_000
MAX_COUPLINGS = 20_000
MAX_BARRIERS = 20_000
MAX_STATES = 20_000


@dataclass(frozen=True)
class Agent:
    """One member of a coupled system.

    The functions are called once, on CasADi symbols, and return expressions or lists of them.
    Any further required argument receives the System's parameter of that name.

    Attributes:
        name: Unique within the system.
        state_dim: The size n of the agent's state x.
        neighbors: The agents whose states the drift reads. The relation is directed.
        drift: `(x, near) -> (n,)`, where `near` maps each neighbour's name to its state. None is zero.
        input_matrix: `x -> (n, m)`. None makes the agent passive.
        input_bounds: `(lower, upper)`, each of size m. None is unbounded.
        barriers: Functions `x -> h`, safe where `h >= 0`. One may return several values.
            A dict gives them names.
    """

    name: str
    state_dim: int
    _: KW_ONLY
    neighbors: Sequence[str] = ()
    drift: UserFunction | None = None
    input_matrix: UserFunction | None = None
    input_bounds: tuple[ArrayLike, ArrayLike] | None = None
    barriers: Sequence[UserFunction] | Mapping[str, UserFunction] = ()


@dataclass(frozen=True)
class PairBarrier:
    """A barrier `(x_first, x_second) -> h` that two agents share, such as keeping apart."""

    first: str
    second: str
    barrier: UserFunction


class Model:
    """A system's symbolic side. `function` maps `(x, p)` to f, g, the barriers and the parameters' rates."""

    function: Any

    def __init__(self, state_slices: Mapping[str, slice], parameters: Parameters) -> None:
        self.parameters = parameters
        self._names = tuple(state_slices)
        self._offsets = [0, *(where.stop for where in state_slices.values())]

    def symbols(self) -> tuple[Expression, Expression]:
        return ca.SX.sym("x", self._offsets[-1]), ca.SX.sym("p", self.parameters.defaults.size)

    def states(self, x: Expression) -> Named:
        return Named(zip(self._names, ca.vertsplit(x, self._offsets), strict=True))


class System:
    """A team of coupled agents.

    Args:
        agents: Their order is the order of the state x and, for actuated agents, of the input u.
        pair_barriers: Barriers over two agents. They follow the agents' own in every per-barrier array.
        parameters: Run-time values by name, each with its default: a number, a vector or a matrix.
        parameter_rates: For each parameter that moves, a function of parameters that gives its time
            derivative. The rate enters the rows, and an environment integrates it.

    Attributes:
        agent_names, actuated_names, barrier_names: In array order.
        state_dim, input_dim: The sizes of x and u.
        state_slices, input_slices: Each agent's part of x, and each actuated agent's part of u.
        input_bounds: `(lower, upper)` for u, infinite where unbounded.
        neighbors: Each agent's neighbours by name.
        barrier_owners: For each barrier, the one or two agents that own it.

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
    ) -> None:
        _check_team(agents, pair_barriers)
        self.agent_names = tuple(agent.name for agent in agents)
        self.neighbors = {agent.name: tuple(agent.neighbors) for agent in agents}
        self.state_slices = slices_of({agent.name: agent.state_dim for agent in agents})
        self.state_dim = sum(agent.state_dim for agent in agents)
        model = self._model = Model(self.state_slices, Parameters(parameters or {}))

        x, p = model.symbols()
        states, named = model.states(x), model.parameters.symbols(p)
        matrices = {agent.name: _input_matrix(agent, states[agent.name], named) for agent in agents}
        input_dims = {name: g.size2() for name, g in matrices.items() if g.size2()}
        if not input_dims:
            raise ValueError("Every agent is passive. Give at least one an input_matrix.")
        self.actuated_names = tuple(input_dims)
        self.input_slices = slices_of(input_dims)
        self.input_dim = sum(input_dims.values())
        bounds = [_bounds(agent, input_dims.get(agent.name, 0)) for agent in agents]
        lower, upper = np.concatenate(bounds, axis=1)
        self.input_bounds: tuple[Array, Array] = (lower, upper)

        barriers = _barriers(agents, pair_barriers, states, named)
        self.barrier_names = tuple(name for name, _, _ in barriers)
        self.barrier_owners = tuple(owners for _, owners, _ in barriers)
        outputs = [
            ca.vertcat(*(_drift(agent, states, named) for agent in agents)),
            ca.diagcat(*matrices.values()),
            ca.vertcat(ca.SX(0, 1), *(h for _, _, h in barriers)),
            _rates(model, parameter_rates or {}, named),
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
    return system._model  # noqa: SLF001  (the one way in, so that users see no symbols)


def _rates(model: Model, rates: Mapping[str, UserFunction], named: Mapping[str, Expression]) -> Expression:
    packed = ca.SX.zeros(model.parameters.defaults.size)
    for name, rate in rates.items():
        where = model.parameters.slices[choice("parameter in parameter_rates:", name, named)]
        what = f"The rate of parameter {name!r}"
        packed[where] = column(what, call(what, rate, [], named), where.stop - where.start)
    return packed


def slices_of(sizes: Mapping[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def _check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"The system has {size:,} {what}, past the limit of {limit:,}. Use fewer.")


def _check_team(agents: Sequence[Agent], pairs: Sequence[PairBarrier]) -> None:
    if not isinstance(agents, Sequence) or not agents or not all(isinstance(a, Agent) for a in agents):
        raise ValueError("System needs a list of one or more Agent objects.")
    if not isinstance(pairs, Sequence) or not all(isinstance(pair, PairBarrier) for pair in pairs):
        raise ValueError("pair_barriers must be a list of PairBarrier objects.")
    _check_size("agents", len(agents), MAX_AGENTS)
    for agent in agents:
        if not isinstance(agent.name, str) or not agent.name:
            raise ValueError(f"An agent's name must be a non-empty string, got {agent.name!r}.")
        count(f"state_dim of {agent.name!r}", agent.state_dim)
        if isinstance(agent.neighbors, str) or not isinstance(agent.neighbors, Sequence):
            raise ValueError(f"neighbors of {agent.name!r} must be a list of names, got {agent.neighbors!r}.")
        if not isinstance(agent.barriers, Sequence | Mapping):
            raise ValueError(f"barriers of {agent.name!r} must be a list or a dict of functions.")
    _check_size("states", sum(agent.state_dim for agent in agents), MAX_STATES)
    _check_size("couplings", sum(len(agent.neighbors) for agent in agents), MAX_COUPLINGS)
    _check_size("barriers", len(pairs) + sum(len(agent.barriers) for agent in agents), MAX_BARRIERS)

    names = Counter(agent.name for agent in agents)
    for agent in agents:
        if names[agent.name] > 1:
            raise ValueError(f"Two agents are named {agent.name!r}. Names must be unique.")
        for neighbor in agent.neighbors:
            if neighbor == agent.name or neighbor not in names:
                choice(f"neighbour of {agent.name!r}:", neighbor, (n for n in names if n != agent.name))
    for pair in pairs:
        for name in {pair.first, pair.second} - names.keys():
            choice("agent in a PairBarrier:", name, names)
        if pair.first == pair.second:
            raise ValueError(f"A PairBarrier names {pair.first!r} twice. Put it in that agent's barriers.")


def _drift(agent: Agent, states: Named, named: Mapping[str, Expression]) -> Expression:
    if agent.drift is None:
        return ca.SX.zeros(agent.state_dim)
    what = f"The drift of {agent.name!r}"
    near = Named({name: ca.SX(states[name]) for name in agent.neighbors})
    return column(what, call(what, agent.drift, [states[agent.name], near], named), agent.state_dim)


def _input_matrix(agent: Agent, x: Expression, named: Mapping[str, Expression]) -> Expression:
    if agent.input_matrix is None:
        return ca.SX(agent.state_dim, 0)
    what = f"The input_matrix of {agent.name!r}"
    return matrix(what, call(what, agent.input_matrix, [x], named), agent.state_dim)


def _bounds(agent: Agent, size: int) -> Array:
    if agent.input_bounds is None:
        return np.array([[-np.inf] * size, [np.inf] * size])
    what = f"input_bounds of {agent.name!r}"
    if not size:
        raise ValueError(f"{what} are set, but the agent is passive. Add an input_matrix or drop them.")
    bounds = floats(what, agent.input_bounds)
    if bounds.shape == (2,):
        bounds = np.repeat(bounds[:, None], size, axis=1)
    if bounds.shape != (2, size):
        raise ValueError(f"{what} must be (lower, upper) with {size} value(s) each, got {bounds.tolist()}.")
    if not (bounds[0] < bounds[1]).all():
        raise ValueError(f"{what} need lower < upper for every input, and no NaN; got {bounds.tolist()}.")
    return bounds


def _barriers(
    agents: Sequence[Agent], pairs: Sequence[PairBarrier], states: Named, named: Mapping[str, Expression]
) -> list[tuple[str, tuple[str, ...], Expression]]:
    """Each scalar barrier's name, owners and expression."""
    declared: list[tuple[str, tuple[str, ...], Any]] = []
    for agent in agents:
        given = agent.barriers
        for label, function in given.items() if isinstance(given, Mapping) else enumerate(given):
            declared.append((f"{agent.name}/{label}", (agent.name,), function))
    seen: Counter[str] = Counter()
    for pair in pairs:
        both = f"{pair.first}+{pair.second}"
        declared.append((f"{both}/{seen[both]}", (pair.first, pair.second), pair.barrier))
        seen[both] += 1

    barriers = []
    for name, owners, function in declared:
        what = f"Barrier {name!r}"
        values = ca.vertsplit(column(what, call(what, function, [states[o] for o in owners], named)))
        barriers += [(name if len(values) == 1 else f"{name}[{k}]", owners, h) for k, h in enumerate(values)]
        _check_size("barriers", len(barriers), MAX_BARRIERS)
    return barriers
