"""The interpreter's code for a tape, with one instruction for each step. It serves any width."""

from typing import NamedTuple

import numpy as np

from ..._model import Array, Counts, Offsets
from ..jit import kernel
from .instructions import LEFT, OPCODE, RESULT, RIGHT, Instructions
from .listing import Numbers

# Instructions are sorted by operation within windows this long, whose values stay in the processor's cache.
# It is not tuned, and changes no result.
_WINDOW = 8192


class Code(NamedTuple):
    """A tape in the form that the interpreter runs."""

    words: Offsets  # opcodes, counts and register numbers: see `interpreter._interpret`
    registers: int  # how many it needs
    constants: Array  # for the registers after the inputs and the outputs


def plain_code(instructions: Instructions) -> Code:
    """Sort the steps into stretches of one operation, and give each value a register."""
    steps, first = instructions.steps, instructions.first_temporary
    count = len(steps)
    keys = np.empty(count, dtype=np.int64)
    _rank(steps, np.zeros(first + count, dtype=np.int32), keys)
    steps = steps[np.argsort(keys, kind="stable")]
    stretches = np.count_nonzero(np.diff(steps[:, OPCODE], prepend=-1))
    words = np.zeros(3 * count + 2 * stretches + 2, dtype=np.uint32)
    register, last_use, free = np.zeros((3, first + count), dtype=np.int32)
    return Code(words, _allocate(steps, first, register, last_use, free, words), instructions.constants)


@kernel
def _rank(steps: Numbers, depth: Numbers, keys: Counts) -> None:
    """Fill in the keys that sort the steps by window, then by depth within it, then by operation."""
    for k in range(steps.shape[0]):
        depth[steps[k, RESULT]] = 1 + max(k - k % _WINDOW, depth[steps[k, LEFT]], depth[steps[k, RIGHT]])
        keys[k] = depth[steps[k, RESULT]] * 64 + steps[k, OPCODE]


@kernel
def _allocate(
    steps: Numbers, first_temporary: int, register: Numbers, last_use: Numbers, free: Numbers, words: Offsets
) -> int:
    """Write the code into `words`, reusing registers that are free. Returns how many it needs."""
    for value in range(first_temporary):
        register[value] = value
    for k in range(steps.shape[0]):
        last_use[steps[k, LEFT]] = last_use[steps[k, RIGHT]] = k
    registers, freed, header, at = first_temporary, 0, 0, 0
    for k in range(steps.shape[0]):
        op, result, a, b = steps[k, OPCODE], steps[k, RESULT], steps[k, LEFT], steps[k, RIGHT]
        if k == 0 or op != steps[k - 1, OPCODE]:
            words[at], header, at = op, at, at + 2
        words[header + 1] += 1
        for operand in (a, b):
            if operand >= first_temporary and last_use[operand] == k:
                free[freed], last_use[operand] = register[operand], -1
                freed += 1
        if result >= first_temporary and freed:
            freed -= 1
            register[result] = free[freed]
        elif result >= first_temporary:
            register[result] = registers
            registers += 1
        words[at], words[at + 1], words[at + 2] = register[result], register[a], register[b]
        at += 3
    return registers
