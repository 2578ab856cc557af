"""Runs a tape's instructions one by one, for one team or for LANES teams at once.

It serves tapes that are large or seldom run, and is the reference for machine code. Instructions come in
stretches of one operation, so that choosing the operation costs little.
"""

from collections.abc import Sequence
from functools import cache

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .checks import CHECKS_INDICES
from .jit import c_function, inlined
from .memory import Intrinsic, Pointer, floats_at, indices_at
from .operations import (
    ADD,
    ASSIGN,
    DIV,
    FMAX,
    FMIN,
    GATHER,
    LANES,
    MUL,
    NEG,
    PACKED,
    SQ,
    SQRT,
    SUB,
    TWICE,
    apply,
)


def _pick(builder: ir.IRBuilder, comparison: str, a: ir.Value, b: ir.Value) -> ir.Value:
    """The vector form of FMIN or FMAX, which passes a NaN on."""
    return builder.select(
        builder.or_(builder.fcmp_ordered(comparison, a, b), builder.fcmp_unordered("uno", a, a)), a, b
    )


def _root(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    kind = ir.FunctionType(a.type, [a.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), [a])


_ON_VECTORS = {
    MUL: lambda builder, a, b: builder.fmul(a, b),
    ADD: lambda builder, a, b: builder.fadd(a, b),
    SUB: lambda builder, a, b: builder.fsub(a, b),
    DIV: lambda builder, a, b: builder.fdiv(a, b),
    NEG: lambda builder, a, b: builder.fneg(a),
    SQ: lambda builder, a, b: builder.fmul(a, a),
    SQRT: lambda builder, a, b: _root(builder, a),
    TWICE: lambda builder, a, b: builder.fadd(a, a),
    ASSIGN: lambda builder, a, b: a,
    FMIN: lambda builder, a, b: _pick(builder, "<", a, b),
    FMAX: lambda builder, a, b: _pick(builder, ">", a, b),
}


@intrinsic
def _on_vectors(
    typing_context: Context,
    op: types.Type,
    registers: types.Type,
    out: types.Type,
    a: types.Type,
    b: types.Type,
) -> Intrinsic:
    """One instruction on all lanes. Returns False, and does nothing, if it has no vector form."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        if CHECKS_INDICES:  # only the form that goes lane by lane is checked
            return cgutils.false_bit
        kind = ir.VectorType(ir.DoubleType(), LANES).as_pointer()
        target, *sources = (builder.bitcast(builder.gep(arguments[1], [at]), kind) for at in arguments[2:])
        done = cgutils.false_bit
        for opcode, operation in _ON_VECTORS.items():
            chosen = builder.icmp_signed("==", arguments[0], arguments[0].type(opcode))
            with builder.if_then(chosen):
                operands = (builder.load(source, align=8) for source in sources)
                builder.store(operation(builder, *operands), target, align=8)
            done = builder.or_(done, chosen)
        return done

    return types.boolean(types.int64, registers, *[types.int64] * 3), generate


@inlined
def _stretch(
    op: int, wide: bool, width: int, registers: Pointer[float], code: Pointer[int], start: int, stop: int
) -> None:
    """Run the instructions from `start` to `stop`, which all have the operation `op`."""
    if wide:
        for k in range(start, stop, 3):
            out, a, b = code[k] * width, code[k + 1] * width, code[k + 2] * width
            if not _on_vectors(op, registers, out, a, b):
                for lane in range(LANES):
                    registers[out + lane] = apply(op, registers[a + lane], registers[b + lane])
    else:
        for k in range(start, stop, 3):
            registers[code[k]] = apply(op, registers[code[k + 1]], registers[code[k + 2]])


@inlined
def _gather(registers: Pointer[float], code: Pointer[int], start: int, stop: int) -> None:
    """Run gathers, each of which copies LANES scattered registers into adjacent ones."""
    for k in range(start, stop, 1 + LANES):
        out = code[k]
        for lane in range(LANES):
            registers[out + lane] = registers[code[k + 1 + lane]]


def _interpret(registers_address: int, code_address: int, width: int) -> int:
    """Run a tape's code on its registers.

    The code is a series of stretches, and ends with one whose count is 0. A stretch is an opcode, a count,
    and so many triples (result, operand, operand). A gather takes three triples: its result, and a source for
    each lane.
    """
    registers, code, at = floats_at(registers_address), indices_at(code_address), 0
    while code[at + 1]:
        op, wide, start = code[at] % PACKED, width > 1 or code[at] >= PACKED, at + 2
        at = start + 3 * code[at + 1]
        # A constant opcode leaves one operation in the loop.
        # fmt: off
        if op == MUL: _stretch(MUL, wide, width, registers, code, start, at)
        elif op == ADD: _stretch(ADD, wide, width, registers, code, start, at)
        elif op == GATHER - PACKED: _gather(registers, code, start, at)
        elif op == SUB: _stretch(SUB, wide, width, registers, code, start, at)
        elif op == DIV: _stretch(DIV, wide, width, registers, code, start, at)
        elif op == NEG: _stretch(NEG, wide, width, registers, code, start, at)
        elif op == SQ: _stretch(SQ, wide, width, registers, code, start, at)
        elif op == SQRT: _stretch(SQRT, wide, width, registers, code, start, at)
        elif op == TWICE: _stretch(TWICE, wide, width, registers, code, start, at)
        elif op == FMIN: _stretch(FMIN, wide, width, registers, code, start, at)
        elif op == FMAX: _stretch(FMAX, wide, width, registers, code, start, at)
        elif op == ASSIGN: _stretch(ASSIGN, wide, width, registers, code, start, at)
        else: _stretch(op, wide, width, registers, code, start, at)
        # fmt: on
    return 0


def _apply_once(op: int, a: float, b: float) -> float:
    return apply(op, a, b)


@cache
def interpreter() -> CFunc:
    """The compiled interpreter, as a C function of `(registers, code, width)`."""
    return c_function(types.int64(*[types.int64] * 3), _interpret)


@cache
def one_operation() -> CFunc:
    """`apply` as a C function. Machine code calls it for sines and the like, to get the same bits."""
    return c_function(types.float64(types.int64, types.float64, types.float64), _apply_once)
