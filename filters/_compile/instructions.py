"""From a CasADi function to plain arrays of instructions.

Values are numbered: the inputs, the outputs, the constants, then temporaries.
"""

from itertools import chain
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._model import Array
from .jit import inlined, kernel
from .operations import ADD, ASSIGN, JUMPING, MUL, OPERATIONS, POW

_CONSTANT, _INPUT, _OUTPUT, _UNKNOWN = -1, -2, -3, -4
_OPCODES = np.full(256, _UNKNOWN)
_OPCODES[[getattr(ca, f"OP_{name}") for name in OPERATIONS]] = range(len(OPERATIONS))
_OPCODES[[ca.OP_CONSTPOW, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT]] = POW, _CONSTANT, _INPUT, _OUTPUT
# Instructions are sorted by operation within windows this long, whose values stay in the processor's cache.
_WINDOW = 8192


class Instructions(NamedTuple):
    inputs: int
    outputs: int
    constants: Array
    steps: Any  # (opcode, result, operand, operand). Each value is written once.

    @property
    def first_temporary(self) -> int:
        return self.inputs + self.outputs + self.constants.size


def read_instructions(function: Any) -> Instructions:
    """`function` has one input and one dense output."""
    count, inputs, outputs = function.n_instructions(), function.nnz_in(0), function.nnz_out(0)
    kinds = np.fromiter(map(function.instruction_id, range(count)), np.int64, count)
    ops = _OPCODES[kinds]
    if (ops == _UNKNOWN).any():
        name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == kinds[ops.argmin()])
        raise ValueError(
            f"The CasADi operation {name} is not supported. Write the model with arithmetic, "
            "comparisons and elementary functions."
        )
    slots = np.zeros((count, 3), dtype=np.int64)
    slots[:, 0] = [function.instruction_output(k)[-1] for k in range(count)]
    reading, constant = np.flatnonzero(ops != _CONSTANT), np.flatnonzero(ops == _CONSTANT)
    pairs = ((each[0], each[-1]) for each in map(function.instruction_input, reading.tolist()))
    slots[reading, 1:] = np.fromiter(chain.from_iterable(pairs), np.int64, 2 * reading.size).reshape(-1, 2)
    numbers = np.array([function.instruction_constant(k) for k in constant.tolist()], dtype=np.float64)
    bits, which = np.unique(numbers.view(np.int64), return_inverse=True)
    slots[constant, 2] = inputs + outputs + which
    steps, held = np.empty((count, 4), dtype=np.int64), np.zeros(function.sz_w(), dtype=np.int64)
    table = np.full(2 << count.bit_length(), -1)
    length = _number_values(ops, slots, held, inputs, inputs + outputs + bits.size, steps, table)
    return Instructions(inputs, outputs, bits.view(np.float64), steps[:length])


@kernel
def _number_values(
    ops: Any, slots: Any, held: Any, first_output: int, first_temporary: int, steps: Any, table: Any
) -> int:
    """CasADi reuses its slots. `held` follows the value in each. Returns the number of steps.

    A step that repeats an earlier one is dropped. CasADi's own pass for that takes a third of a build.
    """
    length = 0
    for k in range(ops.size):
        op, result = ops[k], slots[k, 0]
        if op in (_CONSTANT, _INPUT):
            held[result] = slots[k, 2]
            continue
        a, b = held[slots[k, 1]], held[slots[k, 2]]
        if op != _OUTPUT:
            if op in (ADD, MUL) and b < a:
                a, b = b, a
            place = _place(table, steps, op, a, b)
            if table[place] < 0:
                table[place] = length
                length = _append(steps, length, op, first_temporary + length, a, b)
            held[result] = first_temporary + table[place]
        elif a >= first_temporary and steps[a - first_temporary, 1] == a:
            steps[a - first_temporary, 1] = first_output + result
        else:
            length = _append(steps, length, ASSIGN, first_output + result, a, a)
    # Some temporaries have become outputs.
    for k in range(length):
        for side in range(2, 4):
            if steps[k, side] >= first_temporary:
                steps[k, side] = steps[steps[k, side] - first_temporary, 1]
    return length


@inlined
def _place(table: Any, steps: Any, op: int, a: int, b: int) -> int:
    """Where the hash table has this step, or room for it."""
    place = (op + 1_000_003 * a + 998_244_353 * b) & (table.size - 1)
    while table[place] >= 0:
        step = steps[table[place]]
        if step[0] == op and step[2] == a and step[3] == b:
            break
        place = (place + 1) & (table.size - 1)
    return place


@inlined
def _append(steps: Any, length: int, op: int, result: int, a: int, b: int) -> int:
    steps[length, 0], steps[length, 1], steps[length, 2], steps[length, 3] = op, result, a, b
    return length + 1


def jumping_inputs(instructions: Instructions) -> Any:
    """For each input, whether it feeds an operation whose result jumps."""
    steps = instructions.steps
    feeds = np.zeros(instructions.first_temporary + len(steps), dtype=bool)
    _mark_operands(steps, np.isin(steps[:, 0], JUMPING), feeds)
    return feeds[: instructions.inputs].copy()


@kernel
def _mark_operands(steps: Any, jumps: Any, feeds: Any) -> None:
    for k in range(steps.shape[0] - 1, -1, -1):
        if jumps[k] or feeds[steps[k, 1]]:
            feeds[steps[k, 2]] = feeds[steps[k, 3]] = True


def interpreters_code(instructions: Instructions) -> tuple[Any, int]:
    """The interpreter's code, and how many registers it needs."""
    steps, first = instructions.steps, instructions.first_temporary
    count = len(steps)
    keys, scratch = np.empty(count, dtype=np.int64), np.zeros((3, first + count), dtype=np.int64)
    _rank(steps, scratch[0], keys)
    steps = steps[np.argsort(keys, kind="stable")]
    stretches = np.count_nonzero(np.diff(steps[:, 0], prepend=-1))
    code = np.zeros(3 * count + 2 * stretches + 2, dtype=np.uint32)
    return code, _allocate(steps, first, scratch, code)


@kernel
def _rank(steps: Any, depth: Any, keys: Any) -> None:
    """Keys that sort by window, then by depth within it, then by operation."""
    for k in range(steps.shape[0]):
        depth[steps[k, 1]] = 1 + max(k - k % _WINDOW, depth[steps[k, 2]], depth[steps[k, 3]])
        keys[k] = depth[steps[k, 1]] * 64 + steps[k, 0]


@kernel
def _allocate(steps: Any, first_temporary: int, scratch: Any, code: Any) -> int:
    """Write the code, with each temporary in a register that an earlier one has left."""
    register, last_use, free = scratch[0], scratch[1], scratch[2]
    for value in range(first_temporary):
        register[value] = value
    for k in range(steps.shape[0]):
        last_use[steps[k, 2]] = last_use[steps[k, 3]] = k
    registers, freed, header, at = first_temporary, 0, 0, 0
    for k in range(steps.shape[0]):
        op, result, a, b = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]
        if k == 0 or op != steps[k - 1, 0]:
            code[at], header, at = op, at, at + 2
        code[header + 1] += 1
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
        code[at], code[at + 1], code[at + 2] = register[result], register[a], register[b]
        at += 3
    return registers
