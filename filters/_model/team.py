"""What the user declares: agents and the barriers that two of them share, and the checks of both."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, choice, count, floats
from .loops import note_variables
from .symbolic import UserFunction
from .watch import watching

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
        state_names, input_names: A name for each state and each input, for plots, reports and errors.
        position: The one to three states that say where the agent is, by name or by index. The default
            drawing shows the first two.
        radius: Makes the agent a body: a solid disc or ball round its `position`, which keeps clear of every
            other body and of the system's obstacles. Its barrier `NAME/clearance` is its least distance to
            any of them, from surface to surface.
        angles: The states, by name or by index, that are equal modulo a full turn of 2 pi, so that a reading
            may wrap. A state whose sine or cosine appears in the system counts as an angle anyway.
    """

    name: str
    state_dim: int
    _: KW_ONLY
    neighbors: Sequence[str] = ()
    drift: UserFunction | None = None
    input_matrix: UserFunction | None = None
    input_bounds: tuple[ArrayLike, ArrayLike] | None = None
    barriers: Sequence[UserFunction] | Mapping[str, UserFunction] = ()
    state_names: Sequence[str] | None = None
    input_names: Sequence[str] | None = None
    position: Sequence[str | int] | None = None
    radius: float | None = None
    angles: Sequence[str | int] = ()

    def __post_init__(self) -> None:
        barriers = list(self.barriers.values()) if isinstance(self.barriers, Mapping) else self.barriers
        note_variables([self.drift, self.input_matrix, *(barriers if _is_list(barriers) else ())])


@dataclass(frozen=True)
class PairBarrier:
    """A barrier `(x_first, x_second) -> h` that two agents share, such as keeping apart.

    It is known as `first+second/name`. Without a `name`, the pair's barriers are numbered from 0.
    """

    first: str
    second: str
    barrier: UserFunction
    name: str | None = None

    def __post_init__(self) -> None:
        note_variables([self.barrier])


def check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"The system has {size:,} {what}, past the limit of {limit:,}. Use fewer.")


def check_team(agents: Sequence[Agent], pairs: Sequence[PairBarrier]) -> None:
    """Refuse agents and pair barriers that are malformed, too many, or name an unknown agent."""
    if not isinstance(agents, Sequence) or not agents or not all(isinstance(a, Agent) for a in agents):
        raise ValueError("System needs a list of one or more Agent objects.")
    if not isinstance(pairs, Sequence) or not all(isinstance(pair, PairBarrier) for pair in pairs):
        raise ValueError("pair_barriers must be a list of PairBarrier objects.")
    check_size("agents", len(agents), MAX_AGENTS)
    for agent in agents:
        if not isinstance(agent.name, str) or not agent.name:
            raise ValueError(f"An agent's name must be a non-empty string, got {agent.name!r}.")
        count(f"state_dim of {agent.name!r}", agent.state_dim)
        if isinstance(agent.neighbors, str) or not isinstance(agent.neighbors, Sequence):
            raise ValueError(f"neighbors of {agent.name!r} must be a list of names, got {agent.neighbors!r}.")
        if not isinstance(agent.barriers, Sequence | Mapping):
            raise ValueError(f"barriers of {agent.name!r} must be a list or a dict of functions.")
    check_size("states", sum(agent.state_dim for agent in agents), MAX_STATES)
    check_size("couplings", sum(len(agent.neighbors) for agent in agents), MAX_COUPLINGS)
    check_size("barriers", len(pairs) + sum(len(agent.barriers) for agent in agents), MAX_BARRIERS)

    names = Counter(agent.name for agent in agents)
    for agent in agents:
        if names[agent.name] > 1:
            raise ValueError(f"Two agents are named {agent.name!r}. Names must be unique.")
        for neighbor in agent.neighbors:
            if neighbor == agent.name or neighbor not in names:
                choice(f"neighbour of {agent.name!r}:", neighbor, (n for n in names if n != agent.name))
    for pair in pairs:
        if pair.name is not None and not (isinstance(pair.name, str) and pair.name):
            raise ValueError(f"A PairBarrier's name must be a non-empty string, got {pair.name!r}.")
        for name in {pair.first, pair.second} - names.keys():
            choice("agent in a PairBarrier:", name, names)
        if pair.first == pair.second:
            raise ValueError(f"A PairBarrier names {pair.first!r} twice. Put it in that agent's barriers.")


def bounds_of(agent: Agent, size: int) -> Array:
    """An agent's checked input bounds, as (2, size)."""
    if agent.input_bounds is None:
        return np.array([[-np.inf] * size, [np.inf] * size])
    what = f"input_bounds of {agent.name!r}"
    if not size:
        raise ValueError(f"{what} are set, but the agent is passive. Add an input_matrix or drop them.")
    bounds = floats(what, agent.input_bounds)
    if bounds.shape == (2,):
        bounds = np.repeat(bounds[:, None], size, axis=1)
    got = f"got {bounds.tolist()}. All the lower bounds come first, not a pair for each input."
    if bounds.shape != (2, size):
        raise ValueError(f"{what} must be (lower, upper) with {size} value(s) each, {got}")
    if not (bounds[0] < bounds[1]).all():
        raise ValueError(f"{what} need lower < upper for every input, and no NaN; {got}")
    # ([-1, 1], [-2, 2]) is more likely a range for each input, written in the wrong form, than meant so.
    if size == 2 and (bounds[:, 0] <= 0).all() and (bounds[:, 1] > 0).all():
        with watching() as watch:
            watch.what = f"The {what}"
            ranges = " and ".join(map(str, bounds.T.tolist()))
            words = f"are read as (lower, upper), not as a pair for each input, so the ranges are {ranges}."
            watch.doubt("input_bounds", 1, words)
    return bounds


def names_of(agent: Agent, field: str, size: int) -> tuple[str, ...]:
    """The agent's `state_names` or `input_names`, which must be `size` different ones."""
    names = getattr(agent, field)
    if not _is_list(names) or not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"{field} of {agent.name!r} must be a list of non-empty strings, got {names!r}.")
    if len(names) != size or len(set(names)) != size:
        raise ValueError(
            f"{agent.name!r} has {size} {field.partition('_')[0]}(s), so its {field} must be {size} "
            f"different name(s); got {list(names)}."
        )
    return tuple(map(str, names))


def position_of(agent: Agent, state_names: Sequence[str]) -> tuple[int, ...]:
    """Where the agent's coordinates lie in its state."""
    what, given = f"position of {agent.name!r}", agent.position
    if given is None or not _is_list(given) or not 1 <= len(given) <= 3:
        raise ValueError(f"{what} must list one to three states, by name or by index; got {given!r}.")
    return _places(what, given, state_names, agent.state_dim)


def angles_of(agent: Agent, state_names: Sequence[str]) -> tuple[int, ...]:
    """Where the agent's declared angles lie in its state."""
    what = f"angles of {agent.name!r}"
    if not _is_list(agent.angles):
        raise ValueError(f"{what} must be a list of states, by name or by index; got {agent.angles!r}.")
    return _places(what, agent.angles, state_names, agent.state_dim)


def _places(what: str, given: Sequence[str | int], state_names: Sequence[str], size: int) -> tuple[int, ...]:
    if not state_names and any(isinstance(entry, str) for entry in given):
        raise ValueError(f"{what} uses names, but the agent has none. Give it state_names, or use indices.")
    places = tuple(
        state_names.index(choice(f"state in the {what}:", entry, state_names))
        if isinstance(entry, str)
        else count(f"An index in the {what}", entry, least=0, most=size - 1)
        for entry in given
    )
    if len(set(places)) < len(places):
        raise ValueError(f"{what} lists one state twice: {list(given)}.")
    return places


def _is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, Sequence) and not isinstance(value, str)
