"""From a CasADi function to plain arrays of instructions.

Values are numbered: the inputs, the outputs, the constants, then temporaries.
"""

from collections.abc import Iterable
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model import Array, Flags
from ..jit import inlined, kernel
from ..operations import ADD, ASSIGN, DIV, IF_ELSE_ZERO, MUL, NEG, OPERATIONS, POW, SUB, TWICE
from .listing import Numbers, ask, read_listing

_CONSTANT, _INPUT, _OUTPUT, _UNKNOWN = -1, -2, -3, -4
_OPCODES = np.full(256, _UNKNOWN, dtype=np.int32)
_OPCODES[[getattr(ca, f"OP_{name}") for name in OPERATIONS]] = range(len(OPERATIONS))
_OPCODES[[ca.OP_CONSTPOW, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT]] = POW, _CONSTANT, _INPUT, _OUTPUT
# The columns of `Instructions.steps`.
OPCODE, RESULT, LEFT, RIGHT = range(4)


class Instructions(NamedTuple):
    """A function as a list of operations on numbered values."""

    inputs: int  # how many values are inputs
    outputs: int  # and how many are outputs
    constants: Array  # the values that follow those
    steps: Numbers  # (steps, 4): opcode, result and two operands. Each value is written once.

    @property
    def first_temporary(self) -> int:
        return self.inputs + self.outputs + self.constants.size


class _Piece(NamedTuple):
    """One CasADi function's operations, still on CasADi's own slots."""

    inputs: int  # how many entries its input has
    outputs: int  # and how many its output has
    ops: Numbers  # by step, its opcode
    slots: Numbers  # (steps, 3): of the result and the two operands
    constants: Array  # one for each step that loads a constant


def read_instructions(functions: Iterable[ca.Function]) -> Instructions:
    """Read CasADi functions into one list of instructions.

    The functions have the same one input. Their sparse outputs fill one column between them.
    """
    pieces = list(map(_read_piece, functions))
    inputs, outputs = pieces[0].inputs, pieces[0].outputs
    ops, slots = (
        np.concatenate([each.ops for each in pieces]),
        np.concatenate([each.slots for each in pieces]),
    )
    numbers = np.concatenate([each.constants for each in pieces])
    del pieces
    bits, which = np.unique(numbers.view(np.int64), return_inverse=True)
    slots[ops == _CONSTANT, 2] = inputs + outputs + which
    steps = np.empty((ops.size, 4), dtype=np.int32)
    held = np.zeros(slots[:, 0].max(initial=0) + 1, dtype=np.int32)
    table = np.full(2 << ops.size.bit_length(), -1, dtype=np.int32)
    length = _number_values(ops, slots, held, inputs, inputs + outputs + bits.size, steps, table)
    return Instructions(inputs, outputs, bits.view(np.float64), steps[:length])


def _read_piece(function: ca.Function) -> _Piece:
    kinds, slots = read_listing(function) or ask(function, np.arange(function.n_instructions()))
    ops = _OPCODES[kinds]
    if (ops == _UNKNOWN).any():
        name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == kinds[ops.argmin()])
        raise ValueError(
            f"The CasADi operation {name} is not supported. Write the model with arithmetic, "
            "comparisons and elementary functions."
        )
    is_output = ops == _OUTPUT
    slots[is_output, 0] = np.array(function.sparsity_out(0).row(), dtype=np.int32)[slots[is_output, 0]]
    numbers = [function.instruction_constant(k) for k in np.flatnonzero(ops == _CONSTANT).tolist()]
    return _Piece(function.nnz_in(0), function.numel_out(0), ops, slots, np.array(numbers, dtype=np.float64))


@kernel
def _number_values(
    ops: Numbers,
    slots: Numbers,
    held: Numbers,
    first_output: int,
    first_temporary: int,
    steps: Numbers,
    table: Numbers,
) -> int:
    """Fill `steps` with the operations, on values that are written once. Returns the number of steps.

    CasADi reuses its slots, so `held` follows the value in each. A step that repeats an earlier one is
    dropped here, because CasADi's own pass for that takes a third of a build.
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
        elif a >= first_temporary and steps[a - first_temporary, RESULT] == a:
            steps[a - first_temporary, RESULT] = first_output + result
        else:
            length = _append(steps, length, ASSIGN, first_output + result, a, a)
    # Some temporaries have become outputs.
    for k in range(length):
        for side in range(LEFT, RIGHT + 1):
            if steps[k, side] >= first_temporary:
                steps[k, side] = steps[steps[k, side] - first_temporary, RESULT]
    return length


@inlined
def _place(table: Numbers, steps: Numbers, op: int, a: int, b: int) -> int:
    """Where the hash table has this step, or room for it."""
    place = (op + 1_000_003 * a + 998_244_353 * b) & (table.size - 1)
    while table[place] >= 0:
        step = steps[table[place]]
        if step[OPCODE] == op and step[LEFT] == a and step[RIGHT] == b:
            break
        place = (place + 1) & (table.size - 1)
    return place


@inlined
def _append(steps: Numbers, length: int, op: int, result: int, a: int, b: int) -> int:
    steps[length, OPCODE], steps[length, RESULT], steps[length, LEFT], steps[length, RIGHT] = op, result, a, b
    return length + 1


def nonlinear_input(function: ca.Function, is_variable: Flags) -> int | None:
    """A variable entry of the one input in which the output is not affine, if there is any.

    It is read from the operations, because derivatives would miss a jump.
    """
    instructions = read_instructions([function])
    # For each value that varies, an input that it varies with.
    source = {k: k for k, varies in enumerate(is_variable.tolist()) if varies}
    for op, result, a, b in instructions.steps.tolist():
        if a not in source and b not in source:
            continue
        source[result] = source[a if a in source else b]
        is_scaled = (op in (MUL, IF_ELSE_ZERO) and a not in source) or (op in (MUL, DIV) and b not in source)
        if not is_scaled and op not in (ADD, SUB, NEG, TWICE, ASSIGN):
            return source[result]
    return None
