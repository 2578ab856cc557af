"""The interpreter's code for one large team, with the vector lanes filled by its agents.

Equal agents repeat one another's steps. Steps of one operation and one depth cannot depend on each other, so
LANES of them make a pack that runs as one instruction. A pack's operands are packed in the same order where
they can be, and are gathered where not. Each number is still computed by its own step, to the same bits.

Until registers are assigned, the values of pack k have the addresses `first + LANES * k + lane`.
"""

from typing import NamedTuple

import numpy as np

from ..._model import Array, Counts, Flags, Offsets
from ..jit import inlined, kernel
from ..operations import ADD, ASSIGN, GATHER, LANES, MUL, PACKED
from .instructions import LEFT, OPCODE, RESULT, RIGHT, Instructions
from .listing import Numbers
from .plain import Code

# These four are round estimates, not tuned. They change the speed, and no result.
# Fewer steps than this run faster one by one.
_FEWEST = 4
# What a pack and a gather cost, in single steps.
_PACK_COST = 1.5
_GATHER_COST = 2.5
# Packed code strays further in memory, so it must cost at most this share of the plain code.
_MOST_COST = 0.5
_EMPTY = -1


class _Bundle(NamedTuple):
    """Instructions that all have the same number of operands, in any order."""

    levels: Counts  # (instructions,): the key by which each is sorted, see `_level`
    addresses: Numbers  # (instructions, 1 + operands): of its result, and then of what it reads


def packed_code(instructions: Instructions) -> Code | None:
    """The packed code for one team, or None if too few steps are alike for it to beat the plain code."""
    packs, levels = _pack(instructions)
    bundles, constants, first = _address(instructions, packs, levels)
    vectors, singles, gathers, outputs = (bundle.levels.size for bundle in bundles)
    cost = _PACK_COST * vectors + _GATHER_COST * gathers + singles + outputs
    if cost > _MOST_COST * len(instructions.steps):
        return None
    words, is_address = _lay_out(bundles)
    last_use, register, free = np.full((3, len(packs) + gathers), _EMPTY, dtype=np.int32)
    return Code(words, _assign_registers(words, is_address, first, last_use, register, free), constants)


def _pack(instructions: Instructions) -> tuple[Numbers, Counts]:
    """Group the steps into packs. Returns each pack's steps, as (packs, LANES), and its level."""
    steps = instructions.steps
    results, values = steps[:, RESULT], instructions.first_temporary + len(steps)
    depth, shape = np.zeros((2, values), dtype=np.int32)
    shape[instructions.inputs :] = 1
    _describe(steps, depth, shape)
    levels, shape = _level(depth[results], steps[:, OPCODE]), shape[results]
    del depth
    order = np.lexsort((shape, -levels))
    step_of = np.full(values, _EMPTY, dtype=np.int32)
    step_of[results] = np.arange(len(steps), dtype=np.int32)
    # Room for the worst case costs nothing until it is written to.
    packs = np.empty((len(steps), LANES), dtype=np.int32)
    count = _form_packs(steps, levels, step_of, order, np.zeros(len(steps), dtype=bool), packs)
    return packs[:count].copy(), levels[packs[:count, 0]]


def _level(depth: Numbers | Counts, opcode: Numbers | int) -> Counts:
    """The key by which instructions are sorted: depth, then opcode. Those with one key make a stretch."""
    return depth.astype(np.int64) * 2 * PACKED + opcode


@kernel
def _describe(steps: Numbers, depth: Numbers, shape: Numbers) -> None:
    """Fill in each value's depth, and a hash of its expression that ignores which inputs and constants occur.

    The operands of a sum or a product are put in the order of their hashes.
    """
    for k in range(steps.shape[0]):
        op, a, b = steps[k, OPCODE], steps[k, LEFT], steps[k, RIGHT]
        if op in (ADD, MUL) and shape[b] < shape[a]:
            a, b = b, a
            steps[k, LEFT], steps[k, RIGHT] = a, b
        depth[steps[k, RESULT]] = 1 + max(depth[a], depth[b])
        mixed = (op + 2 + 1_000_003 * shape[a] + 998_244_353 * shape[b]) * 0x2545F4914F6CDD1D
        shape[steps[k, RESULT]] = mixed >> 32


@kernel
def _form_packs(
    steps: Numbers, levels: Counts, step_of: Numbers, order: Counts, is_taken: Flags, packs: Numbers
) -> int:
    """Fill `packs` with steps, from the deepest on, and return their number. A single step has lane 0."""
    count = followed = at = 0
    while at < order.size:
        level, size = levels[order[at]], 0
        while at < order.size and levels[order[at]] == level and size < LANES:
            if not is_taken[order[at]]:
                packs[count, size], is_taken[order[at]] = order[at], True
                size += 1
            at += 1
        if size < _FEWEST:
            for k in range(size):
                packs[count + k, 0] = packs[count, k]
            for k in range(size):
                _pad(packs[count + k], 1)
            count = followed = count + size
            continue
        _pad(packs[count], size)
        count += 1
        while followed < count:
            for side in range(LEFT, RIGHT + 1):
                if count < packs.shape[0]:
                    count += _follow(steps, levels, step_of, is_taken, packs[followed], side, packs[count])
            followed += 1
    return count


@inlined
def _pad(pack: Numbers, size: int) -> None:
    for lane in range(size, LANES):
        pack[lane] = _EMPTY


@inlined
def _follow(
    steps: Numbers, levels: Counts, step_of: Numbers, is_taken: Flags, pack: Numbers, side: int, new: Numbers
) -> bool:
    """Make a `new` pack of one side's operands, if they are distinct free steps of one level."""
    size = 0
    while size < LANES and pack[size] != _EMPTY:
        step = new[size] = step_of[steps[pack[size], side]]
        if step == _EMPTY or is_taken[step] or levels[step] != levels[new[0]]:
            for lane in range(size):
                is_taken[new[lane]] = False
            return False
        is_taken[step] = True
        size += 1
    _pad(new, size)
    return True


def _address(instructions: Instructions, packs: Numbers, levels: Counts) -> tuple[list[_Bundle], Array, int]:
    """Give every value an address, and add the gathers that packs need.

    Returns four bundles (packs, single steps, gathers and copies to the outputs), the constants, and the
    address of the first pack.
    """
    steps, inputs, fixed = instructions.steps, instructions.inputs, instructions.first_temporary
    first_constant, is_live = inputs + instructions.outputs, packs != _EMPTY
    is_vector = is_live[:, 1]
    # An empty lane repeats the first.
    members = np.where(is_live, packs, packs[:, :1])[is_vector]
    operands = np.concatenate([steps[members, LEFT], steps[members, RIGHT]])

    # Packs of constants are laid out once, after the single ones.
    is_constant = ((first_constant <= operands) & (operands < fixed)).all(axis=1)
    constant_packs, which = _distinct(operands[is_constant])
    gap = -fixed % LANES
    first = fixed + gap + constant_packs.size
    single_constants = instructions.constants
    constants = np.concatenate(
        [single_constants, np.zeros(gap), single_constants[constant_packs.ravel() - first_constant]]
    )

    address = np.arange(fixed + len(steps), dtype=np.int32)
    places = np.arange(first, first + packs.size, dtype=np.int32).reshape(packs.shape)
    address[steps[packs[is_live], RESULT]] = places[is_live]
    operands = address[operands]
    sources = operands[:, 0].copy()
    sources[is_constant] = fixed + gap + LANES * which
    is_in_line = (operands == operands[:, :1] + np.arange(LANES, dtype=np.int32)) | ~np.tile(
        is_live[is_vector], (2, 1)
    )
    is_gathered = ~is_constant & ~(is_in_line.all(axis=1) & (operands[:, 0] % LANES == 0))
    gathered, which = _distinct(operands[is_gathered])
    targets = (first + LANES * (len(packs) + np.arange(len(gathered)))).astype(np.int32)
    sources[is_gathered] = targets[which]

    # Gathers come last of all at the depth before their first reader's.
    depths = levels // (2 * PACKED)
    needed = np.full(len(gathered), depths.max())
    np.minimum.at(needed, which, np.tile(depths[is_vector], 2)[is_gathered])
    outputs = np.arange(inputs, first_constant, dtype=np.int32)
    ready = depths[(address[outputs] - first) // LANES] + 1
    vectors = np.column_stack([address[steps[members[:, 0], RESULT]], *np.split(sources, 2)])
    bundles = [
        _Bundle(levels[is_vector] + PACKED, vectors),
        _Bundle(levels[~is_vector], address[steps[packs[~is_vector, 0], RESULT:]]),
        _Bundle(_level(needed - 1, GATHER), np.column_stack([targets, gathered])),
        _Bundle(_level(ready, ASSIGN), np.column_stack([outputs, address[outputs], address[outputs]])),
    ]
    return bundles, constants, first


def _distinct(rows: Numbers) -> tuple[Numbers, Counts]:
    """The distinct rows, and which of them each row is. `np.unique` along an axis is slower."""
    _, firsts, which = np.unique(rows.view(f"V{4 * LANES}").ravel(), return_index=True, return_inverse=True)
    return rows[firsts], which


def _lay_out(bundles: list[_Bundle]) -> tuple[Offsets, Flags]:
    """The code, and which of its words are addresses."""
    levels = np.concatenate([bundle.levels for bundle in bundles])
    lengths = np.concatenate([np.full(*bundle.addresses.shape) for bundle in bundles])
    order = np.argsort(levels, kind="stable")
    opcodes, lengths = levels[order] % (2 * PACKED), lengths[order]
    opens = np.diff(opcodes, prepend=-1) != 0
    starts = np.cumsum(lengths + 2 * opens) - lengths
    words = np.zeros(starts[-1] + lengths[-1] + 2, dtype=np.uint32)
    is_address = np.zeros(words.size, dtype=bool)
    words[starts[opens] - 2] = opcodes[opens]
    words[starts[opens] - 1] = np.add.reduceat(lengths, np.flatnonzero(opens)) // 3
    ends = np.cumsum([bundle.levels.size for bundle in bundles])
    for bundle, at in zip(bundles, np.split(starts[np.argsort(order)], ends[:-1]), strict=True):
        places = at[:, None] + np.arange(bundle.addresses.shape[1])
        words[places], is_address[places] = bundle.addresses, True
    return words, is_address


@kernel
def _assign_registers(
    words: Offsets, is_address: Flags, first: int, last_use: Numbers, register: Numbers, free: Numbers
) -> int:
    """Move each pack to registers that an earlier one has left. Returns how many there are in all."""
    for at in range(words.size):
        if is_address[at] and words[at] >= first:
            last_use[(words[at] - first) // LANES] = at
    registers, freed = first, 0
    for at in range(words.size):
        if not is_address[at] or words[at] < first:
            continue
        pack, lane = divmod(words[at] - first, LANES)
        if register[pack] == _EMPTY and freed:
            freed -= 1
            register[pack] = free[freed]
        elif register[pack] == _EMPTY:
            register[pack] = registers
            registers += LANES
        words[at] = register[pack] + lane
        if last_use[pack] == at:
            free[freed] = register[pack]
            freed += 1
    return registers
