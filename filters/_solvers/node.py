"""One agent's part of the distributed solver, as it would run on a robot."""

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .._compile import Tape
from .._model import Array, System, Thawing, finite, listing, model_of
from .kernels.batch import unscale
from .kernels.certify import normalise
from .kernels.local import solve_local
from .kernels.records import SCALE, Team
from .kernels.rounds import update_rows
from .kernels.y_update import tightening
from .layout import Layout
from .thread_solver import new_work

# By barrier name: [supply, norm_squared, price, compliance].
Message = dict[str, list[float]]
_FIELDS = ["supply", "norm_squared", "price", "compliance"]


class AgentNode(Thawing):
    """Holds one agent's bounds and the constraints that its input enters, and nothing else of the team.

    Get one from `SafetyFilter.node`. It pickles. In each control period call `begin`, which is round 1,
    then `step` for each further round. Both return the messages to send, by peer: dicts of lists of floats.
    After K rounds `u` is what the filter gives with `max_rounds=K, fallback=False`.

    A node cannot tell whether the whole team has settled, so its input is not certified.

    Attributes:
        name: The agent.
        reads: The agents whose states its constraints depend on.
        peers: The agents with which it shares a constraint, and so exchanges messages.
    """

    def __init__(self, system: System, layout: Layout, name: str, tolerance: float) -> None:
        self.name = name
        self._tolerance = tolerance
        self._tighten = tightening.py_func(tolerance)
        self._parameters = model_of(system).parameters
        self._team, picks, members = _cut_out(layout.team, system.actuated_names.index(name))
        self._barriers = [system.barrier_names[r] for r in self._team.rows["barrier"]]
        # For each peer, the rows shared with it, and its link in each.
        self._shared: dict[str, list[tuple[int, int]]] = {}
        for link, (row, member) in enumerate(zip(self._team.links["row"].tolist(), members, strict=True)):
            self._shared.setdefault(system.actuated_names[member], []).append((row, link))
        self._shared.pop(name, None)
        self.peers = tuple(self._shared)

        x, p = model_of(system).symbols()
        # A node has no guard, and so no observer to give it offsets and paddings.
        estimates = ca.SX.zeros(layout.tape.inputs - x.numel() - p.numel())
        values = layout.symbols.values(ca.vertcat(x, p, estimates))[picks, :]
        read = {
            other: state
            for other, state in model_of(system).states(x).items()
            if ca.depends_on(values, state)
        }
        self.reads = tuple(read)
        self._state_sizes = [state.numel() for state in read.values()]
        self._tape = Tape([ca.vertcat(ca.SX(0, 1), *read.values()), p], [values])
        self._work = new_work(self._team)
        self._units = layout.units[:, system.input_slices[name]].copy()
        self._u = np.zeros(self._team.bounds.shape[1])
        self._values: Array | None = None

    @property
    def u(self) -> Array:
        """The input after the latest round."""
        self._require_begin()
        u = self._u.copy()
        unscale(self._units, self._nominal, u)
        return u

    def begin(
        self,
        states: Mapping[str, ArrayLike],
        nominal: ArrayLike,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> dict[str, Message]:
        """Start a control period from the states of the agents in `reads`, and this agent's nominal input."""
        if missing := [name for name in self.reads if name not in states]:
            raise ValueError(
                f"{self.name!r} needs the state of {listing(missing)}. Pass every agent in `reads`."
            )
        sized = zip(self.reads, self._state_sizes, strict=True)
        x = np.concatenate([[], *(_vector(f"The state of {n!r}", states[n], size) for n, size in sized)])
        checked = _vector(f"The nominal input of {self.name!r}", nominal, self._u.size)
        self._values = self._tape(x[None], self._parameters.pack(parameters or {}, 1))[0]
        self._nominal = checked
        normalise(self._team, self._values)
        self._team.rows["is_awake"] = self._team.rows["failed"] = self._team.rows["give"] = 0
        return self._solve(self._values)

    def step(self, inbox: Mapping[str, Mapping[str, Sequence[float]]]) -> dict[str, Message]:
        """Take every peer's message from the last round, do the y-updates, and solve again."""
        values, links = self._require_begin(), self._team.links
        received = {}
        for peer, shared in self._shared.items():
            for row, link in shared:
                what = f"The message from {peer!r} to {self.name!r} about {self._barriers[row]!r}"
                if self._barriers[row] not in inbox.get(peer, ()):
                    raise ValueError(f"{what} is missing. Each round needs one from every agent in `peers`.")
                received[link] = _vector(what, inbox[peer][self._barriers[row]], len(_FIELDS))
        for link, numbers in received.items():
            links[_FIELDS][link] = tuple(numbers)
        update_rows(self._team.rows, links, values, self._tolerance)
        return self._solve(values)

    def _solve(self, values: Array) -> dict[str, Message]:
        """Solve the local QP, and return the messages for the peers."""
        team, u = self._team, self._u
        solve_local(0, team, self._work, values, self._nominal * self._units[SCALE], u, self._tighten)
        for link in team.memberships:
            a = values[team.links["offset"][link] :][: u.size]
            team.links["supply"][link], team.links["norm_squared"][link] = (a * u).sum(), (a * a).sum()
        mine = team.links[_FIELDS][team.memberships].tolist()
        return {
            peer: {self._barriers[r]: list(mine[r]) for r, _ in shared}
            for peer, shared in self._shared.items()
        }

    def _require_begin(self) -> Array:
        if self._values is None:
            raise RuntimeError("Call begin() first.")
        return self._values


def _vector(what: str, value: object, size: int) -> Array:
    vector = finite(what, value)
    if vector.ndim > 1 or vector.size != size:
        raise ValueError(f"{what} must hold {size} value(s), got shape {vector.shape}.")
    return vector.reshape(size)


def _cut_out(team: Team, j: int) -> tuple[Team, list[int], list[int]]:
    """Agent j as a team of one, the entries of `values` that it needs, and each link's agent."""
    agent = team.agents[j : j + 1].copy()
    first_input, size, first_local, locals_, first_membership, memberships = agent.tolist()[0][:6]
    local_rows = team.local_rows[first_local : first_local + locals_].copy()
    rows = team.rows[team.links["row"][team.memberships[first_membership : first_membership + memberships]]]
    picks: list[int] = []
    links = team.links[:0]
    for k, (offset, entries, _, first_link, count) in enumerate(row[:5] for row in rows.tolist()):
        joined = team.links[first_link : first_link + count].copy()
        joined["row"], joined["offset"] = k, joined["offset"] - offset + len(picks)
        rows["offset"][k], rows["first_link"][k] = len(picks), links.size
        links = np.concatenate([links, joined], dtype=links.dtype)
        picks += range(offset, offset + 1 + entries)
    for k, offset in enumerate(local_rows["offset"].tolist()):
        local_rows["offset"][k] = len(picks)
        picks += range(offset, offset + size + 1)
    agent["first_input"] = agent["first_local"] = agent["first_membership"] = 0
    mine = np.flatnonzero(links["agent"] == j).astype(np.uint32)
    bounds = team.bounds[:, first_input : first_input + size].copy()
    alone = Team._make([agent, local_rows, rows, links, mine, bounds, team.columns[:0].copy()])
    return alone, picks, links["agent"].tolist()
