"""A register machine that runs CasADi's scalar instructions, for one team or for LANES teams at once.

Unlike CasADi's own evaluator it can be called from other kernels, runs in threads, and uses SIMD
across a batch. Both widths do the same arithmetic, so their results agree to the last bit.
"""

import math
from typing import Any

import numpy as np
from numba import uint64

from .jit import inlined, kernel

LANES = 32

# Named as in CasADi, less the OP_ prefix. An instruction's opcode is its place here.
_NAMES = """
MUL ADD SUB DIV NEG SQ SQRT TWICE INV ASSIGN FMIN FMAX FABS SIN COS TAN ASIN ACOS ATAN ATAN2 EXP LOG
POW SINH COSH TANH ASINH ACOSH ATANH ERF LOG1P EXPM1 HYPOT FLOOR CEIL FMOD REMAINDER SIGN COPYSIGN
LT LE EQ NE NOT AND OR IF_ELSE_ZERO
"""
OPERATIONS = _NAMES.split()
MUL, ADD, SUB, DIV, NEG, SQ, SQRT, TWICE, INV, ASSIGN, FMIN, FMAX, FABS, SIN, COS, TAN = range(16)
ASIN, ACOS, ATAN, ATAN2, EXP, LOG, POW, SINH, COSH, TANH, ASINH, ACOSH, ATANH, ERF = range(16, 30)
LOG1P, EXPM1, HYPOT, FLOOR, CEIL, FMOD, REMAINDER, SIGN, COPYSIGN = range(30, 39)
LT, LE, EQ, NE, NOT, AND, OR, IF_ELSE_ZERO = range(39, 47)


@inlined
def _apply(op: int, a: float, b: float) -> float:
    # fmt: off
    if op == MUL: return a * b
    if op == ADD: return a + b
    if op == SUB: return a - b
    if op == DIV: return a / b
    if op == NEG: return -a
    if op == SQ: return a * a
    if op == SQRT: return math.sqrt(a)
    if op == TWICE: return 2.0 * a
    if op == INV: return 1.0 / a
    if op == ASSIGN: return a
    # Unlike C's fmin and fmax these pass a NaN on, so that it cannot hide behind a healthy barrier.
    if op == FMIN: return a if (a < b) | (a != a) else b
    if op == FMAX: return a if (a > b) | (a != a) else b
    if op == FABS: return abs(a)
    if op == SIN: return math.sin(a)
    if op == COS: return math.cos(a)
    if op == TAN: return math.tan(a)
    if op == ASIN: return math.asin(a)
    if op == ACOS: return math.acos(a)
    if op == ATAN: return math.atan(a)
    if op == ATAN2: return math.atan2(a, b)
    if op == EXP: return math.exp(a)
    if op == LOG: return math.log(a)
    if op == POW: return math.pow(a, b)
    if op == SINH: return math.sinh(a)
    if op == COSH: return math.cosh(a)
    if op == TANH: return math.tanh(a)
    if op == ASINH: return math.asinh(a)
    if op == ACOSH: return math.acosh(a)
    if op == ATANH: return math.atanh(a)
    if op == ERF: return math.erf(a)
    if op == LOG1P: return math.log1p(a)
    if op == EXPM1: return math.expm1(a)
    if op == HYPOT: return math.hypot(a, b)
    if op == FLOOR: return np.floor(a)
    if op == CEIL: return np.ceil(a)
    if op == FMOD: return np.fmod(a, b)
    if op == REMAINDER: return a - np.rint(a / b) * b
    if op == SIGN: return np.sign(a)
    if op == COPYSIGN: return math.copysign(a, b)
    if op == LT: return 1.0 if a < b else 0.0
    if op == LE: return 1.0 if a <= b else 0.0
    if op == EQ: return 1.0 if a == b else 0.0
    if op == NE: return 1.0 if a != b else 0.0
    if op == NOT: return 1.0 if a == 0.0 else 0.0
    if op == AND: return 1.0 if a != 0.0 and b != 0.0 else 0.0
    if op == OR: return 1.0 if a != 0.0 or b != 0.0 else 0.0
    # fmt: on
    return b if a != 0.0 else 0.0


@inlined
def _across_lanes(op: int, registers: Any, out: int, a: int, b: int, lanes: int) -> None:
    for lane in range(uint64(lanes)):
        registers[out + lane] = _apply(op, registers[a + lane], registers[b + lane])


@kernel
def run(code: Any, registers: Any, width: int, lanes: int) -> None:
    """Run `code` on registers that are `width` (1 or LANES) wide, in their first `lanes` lanes."""
    if width == 1:
        for k in range(code.shape[0]):
            registers[code[k, 1]] = _apply(code[k, 0], registers[code[k, 2]], registers[code[k, 3]])
        return
    for k in range(code.shape[0]):
        op = code[k, 0]
        out, a, b = uint64(code[k, 1] * LANES), uint64(code[k, 2] * LANES), uint64(code[k, 3] * LANES)
        # A constant opcode lets the compiler turn the loop over lanes into vector instructions.
        # fmt: off
        if op == MUL: _across_lanes(MUL, registers, out, a, b, lanes)
        elif op == ADD: _across_lanes(ADD, registers, out, a, b, lanes)
        elif op == SUB: _across_lanes(SUB, registers, out, a, b, lanes)
        elif op == DIV: _across_lanes(DIV, registers, out, a, b, lanes)
        elif op == NEG: _across_lanes(NEG, registers, out, a, b, lanes)
        elif op == SQ: _across_lanes(SQ, registers, out, a, b, lanes)
        elif op == SQRT: _across_lanes(SQRT, registers, out, a, b, lanes)
        elif op == TWICE: _across_lanes(TWICE, registers, out, a, b, lanes)
        elif op == FMIN: _across_lanes(FMIN, registers, out, a, b, lanes)
        elif op == FMAX: _across_lanes(FMAX, registers, out, a, b, lanes)
        elif op == ASSIGN: _across_lanes(ASSIGN, registers, out, a, b, lanes)
        else: _across_lanes(op, registers, out, a, b, lanes)
        # fmt: on


@inlined
def load(registers: Any, width: int, start: int, source: Any, first: int, lanes: int) -> int:
    """Copy teams from `source` into the registers from `start` on. A single row serves every team."""
    for lane in range(lanes):
        team = first + lane if source.shape[0] > 1 else 0
        for k in range(source.shape[1]):
            registers[uint64((start + k) * width + lane)] = source[uint64(team), k]
    return start + source.shape[1]


@inlined
def store(registers: Any, width: int, start: int, lane: int, target: Any) -> None:
    for k in range(target.size):
        target[k] = registers[uint64((start + k) * width + lane)]


@kernel
def evaluate(code: Any, registers: Any, width: int, x: Any, p: Any, extra: Any, outputs: Any) -> None:
    """Registers hold x, p, extra, the outputs, then constants and temporaries."""
    for first in range(0, x.shape[0], width):
        lanes = min(width, x.shape[0] - first)
        start = load(registers, width, 0, x, first, lanes)
        start = load(registers, width, start, p, first, lanes)
        start = load(registers, width, start, extra, first, lanes)
        run(code, registers, width, lanes)
        for lane in range(lanes):
            store(registers, width, start, lane, outputs[first + lane])
