"""Where each number of the team's sparse QP lives, in the form that the kernels read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._compile import Tape
from .._model import Array, Indices, Records, new_records
from .._rows import RowBlock, SymbolicRows, entries
from .contacts.layout import ContactLayout, lay_out_contacts
from .kernels import records
from .kernels.records import Team
from .symbols import Symbols, pool

# The tape is read from CasADi in pieces of so many agents, to save memory. Not tuned.
_AGENTS_IN_A_PIECE = 200


@dataclass(frozen=True)
class Layout:
    """A team's QP as the solvers read it: a tape for its numbers, and records of where each lies.

    `tape(x, p)` gives `values`: each true h, each h+, the least `Lifts.spare`, the coupled rows and the local
    rows. If there are bodies, their motions come last. Rows and bounds are those of the scaled inputs: see
    `costs` and `records.SCALE`.
    """

    tape: Tape
    team: Team  # the declared rows
    units: Array  # (3, inputs): each input's scale, and its unscaled bounds
    symbols: Symbols  # the same constraints as CasADi functions
    contacts: ContactLayout | None  # adds the bodies' rows to `team`'s in each period, if there are bodies


def _owners(symbolic: SymbolicRows) -> Indices:
    """For each entry of the `pool`, the agent to whose barrier or Hamilton row it belongs."""
    calculus = symbolic.calculus
    by_barrier = np.array([calculus.agent_index[each[0]] for each in calculus.system.barrier_owners], np.intp)
    parts = [by_barrier, by_barrier, np.zeros(2, dtype=np.intp)]
    for block in (symbolic.coupled, symbolic.own):
        parts += [by_barrier[block.barrier], by_barrier[block.barrier[entries(block.a)[0]]]]
    actuated = np.unique(calculus.agent_of_input)[: symbolic.hamilton.barrier.size]
    motions = np.zeros(0 if symbolic.motions is None else symbolic.motions.inputs.size, dtype=np.intp)
    return np.concatenate([*parts, actuated, actuated[entries(symbolic.hamilton.a)[0]], motions])


class _Packer:
    """Collects `values` as indices into the `pool`. Blocks must be added in its order."""

    def __init__(self, barriers: int) -> None:
        self.zero = 2 * barriers + 1
        self._next = self.zero + 1
        self.picks = list(range(self.zero))
        self.columns = [0] * self.zero

    def add_block(self, block: RowBlock) -> list[tuple[int, dict[int, int]]]:
        """For each row, the pool index of its b, and of each entry of its a by input."""
        base, count = self._next, block.barrier.size
        self._next += count + block.a.nnz()
        rows: list[tuple[int, dict[int, int]]] = [(base + r, {}) for r in range(count)]
        for k, (r, i) in enumerate(zip(*(index.tolist() for index in entries(block.a)), strict=True)):
            rows[r][1][i] = base + count + k
        return rows

    def put_b(self, pick: int) -> None:
        self.picks.append(pick)
        self.columns.append(0)

    def put_a(self, a: dict[int, int], inputs: range) -> None:
        self.picks += [a.get(i, self.zero) for i in inputs]
        self.columns += inputs

    def put_rest(self, count: int) -> int:
        """Add the next `count` entries of the pool as they are. Returns where they start."""
        self.picks += range(self._next, self._next + count)
        self.columns += [0] * count
        return len(self.picks) - count


def make_layout(symbolic: SymbolicRows, scales: Array) -> Layout:
    """Lay the rows out for the kernels, and compile their tape. `scales` is from `input_scales`."""
    calculus = symbolic.calculus
    system = calculus.system
    inputs = [range(where.start, where.stop) for where in system.input_slices.values()]
    agent_of = [j for j, span in enumerate(inputs) for _ in span]
    packer = _Packer(len(system.barrier_names))

    by_eta = symbolic.priority is not None
    priority = np.ones(len(system.barrier_names)) if symbolic.priority is None else symbolic.priority

    rows = []
    links: list[tuple[int, int, int]] = []
    for r, (b, a) in enumerate(packer.add_block(symbolic.coupled)):
        members = sorted({agent_of[i] for i in a})
        size = sum(len(inputs[j]) for j in members)
        rows.append((len(packer.picks), size, r, len(links), len(members), priority[r] if by_eta else 0.0, r))
        packer.put_b(b)
        for j in members:
            links.append((r, j, len(packer.picks)))
            packer.put_a(a, inputs[j])

    by_agent: list[list[tuple[int, int, dict[int, int]]]] = [[] for _ in inputs]
    for barrier, (b, a) in zip(symbolic.own.barrier, packer.add_block(symbolic.own), strict=True):
        by_agent[agent_of[next(iter(a))]].append((barrier, b, a))
    for j, (b, a) in enumerate(packer.add_block(symbolic.hamilton)):
        by_agent[j].append((-1, b, a))
    link_agents = np.array([j for _, j, _ in links], dtype=np.intp)
    joined = np.bincount(link_agents, minlength=len(inputs))
    first_joined = np.cumsum(joined) - joined
    agents = []
    local_rows: list[tuple[int, int, float, int]] = []
    for j, span in enumerate(inputs):
        agents.append((span.start, len(span), len(local_rows), len(by_agent[j]), first_joined[j], joined[j]))
        for barrier, b, a in by_agent[j]:
            local_rows.append(
                (len(packer.picks), barrier, priority[barrier] if barrier >= 0 else 1.0, barrier)
            )
            packer.put_a(a, span)
            packer.put_b(b)

    first_motion = packer.put_rest(0 if symbolic.motions is None else symbolic.motions.inputs.size)
    team = Team(
        agents=_records(agents, records.AGENT),
        local_rows=_records(local_rows, records.LOCAL),
        rows=_records(rows, records.ROW),
        links=_records(links, records.LINK),
        memberships=np.argsort(link_agents, kind="stable").astype(np.uint32),
        bounds=np.array(system.input_bounds) * scales,
        columns=np.array(packer.columns, dtype=np.uint32),
    )
    values, pieces = pool(symbolic, scales)[packer.picks, :], _owners(symbolic) // _AGENTS_IN_A_PIECE
    tape = Tape([calculus.x, calculus.p], [values], pieces[packer.picks])
    contacts = symbolic.motions and lay_out_contacts(symbolic, symbolic.motions, team, first_motion)
    units = np.array([scales, *system.input_bounds])
    return Layout(tape, team, units, Symbols(symbolic, scales, packer.picks), contacts)


def _records(leading_fields: Sequence[tuple[float, ...]], dtype: np.dtype[np.void]) -> Records:
    """Records with their first fields filled in, and the solver's state zero."""
    filled = new_records(len(leading_fields), dtype)
    for name, column in zip(dtype.names or (), zip(*leading_fields, strict=True), strict=False):
        filled[name] = column
    return filled
