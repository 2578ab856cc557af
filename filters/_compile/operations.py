"""The operations of a tape, and what each does to one number."""

import math

import numpy as np

from .jit import inlined

# How many teams a tape runs at once in a batch.
LANES = 8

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
# In packed code, an opcode plus PACKED acts on LANES registers in a row, and GATHER fills such a row.
PACKED = 64
GATHER = 2 * PACKED - 1


@inlined
def apply(op: int, a: float, b: float) -> float:
    """The result of one operation on two numbers. One that takes a single operand ignores `b`."""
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
