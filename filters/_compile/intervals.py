"""A tape run on intervals: bounds on each output over a whole box of inputs, kinks included.

The bounds are not rounded outwards, and may be wider than the truth. NaN stands for "unknown".
"""

import math
from functools import cache

from numba import types
from numba.core.ccallback import CFunc

from . import operations as ops
from .jit import c_function, inlined, routine
from .memory import floats_at, indices_at
from .operations import apply

_RISING_NAMES = "FMIN FMAX ASIN ATAN EXP LOG SINH TANH ASINH ACOSH ATANH ERF LOG1P EXPM1 FLOOR CEIL SIGN"
_RISING = tuple(ops.OPERATIONS.index(name) for name in _RISING_NAMES.split())
_STEPPED = (ops.FLOOR, ops.CEIL, ops.SIGN, ops.LT, ops.LE, ops.EQ, ops.NE, ops.NOT, ops.AND, ops.OR)


@routine
def _at(op: int, a: float, b: float) -> float:
    return apply(op, a, b)


@inlined
def _hull(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The least and the greatest of four numbers, or NaN if any is NaN."""
    if math.isnan(a + b + c + d):
        return math.nan, math.nan
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@inlined
def _size(low: float, high: float) -> tuple[float, float]:
    """The interval of the absolute value."""
    return max(0.0, max(low, -high)), max(-low, high)


@routine
def _may_jump(op: int, a0: float, a1: float, b0: float, b1: float) -> bool:
    """Whether an operation that is continuous in pieces may change its piece within these bounds."""
    if a0 == a1 and b0 == b1:
        return False
    if op == ops.EQ or op == ops.NE:
        return a0 <= b1 and b0 <= a1
    if op == ops.ATAN2:
        return a0 <= 0.0 <= a1 and b0 <= 0.0
    if op == ops.FMOD or op == ops.REMAINDER:
        return b0 != b1 or not (a1 - a0 < abs(b0) / 2 and _at(op, a0, b0) <= _at(op, a1, b0))
    if op == ops.COPYSIGN:
        return b0 <= 0.0 <= b1 and b0 != b1
    return op == ops.IF_ELSE_ZERO and a0 <= 0.0 <= a1 and a0 != a1


@routine
def _rare(op: int, a0: float, a1: float, b0: float, b1: float) -> tuple[float, float]:
    """The bounds of an operation that `_run` does not treat itself, on [a0, a1] and [b0, b1]."""
    least, most = _size(a0, a1)
    if op in _RISING:
        return _at(op, a0, b0), _at(op, a1, b1)
    if op == ops.FABS or op == ops.COSH:
        return _at(op, least, least), _at(op, most, most)
    if op == ops.HYPOT:
        return math.hypot(least, _size(b0, b1)[0]), math.hypot(most, _size(b0, b1)[1])
    if op == ops.SIN or op == ops.COS:
        middle, radius = _at(op, (a0 + a1) / 2, 0.0), (a1 - a0) / 2
        return max(middle - radius, -1.0), min(middle + radius, 1.0)
    if op == ops.LT or op == ops.LE:
        return _at(op, a1, b0), _at(op, a0, b1)
    if op == ops.NOT:
        return _at(op, most, most), _at(op, least, least)
    if op == ops.AND or op == ops.OR:
        return _at(op, least, _size(b0, b1)[0]), _at(op, most, _size(b0, b1)[1])
    if op == ops.IF_ELSE_ZERO:
        return _hull(_at(op, least, b0), _at(op, least, b1), _at(op, most, b0), _at(op, most, b1))
    if op == ops.ACOS:
        return _at(op, a1, b1), _at(op, a0, b0)
    if _may_jump(op, a0, a1, b0, b1):
        if op == ops.EQ or op == ops.NE:
            return 0.0, 1.0
        size = math.pi if op == ops.ATAN2 else most if op == ops.COPYSIGN else _size(b0, b1)[1]
        return -size, size
    if op == ops.COPYSIGN:
        return (least, most) if _at(op, 1.0, b0) > 0.0 else (-most, -least)
    monotone_in_each = (
        op in (ops.EQ, ops.NE, ops.ATAN2, ops.FMOD, ops.REMAINDER)
        or (op == ops.TAN and a1 - a0 < 3.0 and _at(op, a0, a0) <= _at(op, a1, a1))
        or (op == ops.DIV and b0 * b1 > 0.0)
        or (op == ops.INV and least > 0.0)
        or (op == ops.POW and (a0 > 0.0 or (a1 < 0.0 and b0 == b1)))
    )
    if monotone_in_each or (a0 == a1 and b0 == b1):
        return _hull(_at(op, a0, b0), _at(op, a0, b1), _at(op, a1, b0), _at(op, a1, b1))
    if op == ops.POW and b0 == b1 and b0 > 0.0:
        return _hull(_at(op, a0, b0), _at(op, a1, b0), 0.0, 0.0)
    return math.nan, math.nan


def _run(code_address: int, low_address: int, high_address: int) -> int:
    """Run a tape's code on intervals: see `interval_runner`."""
    code, low, high = indices_at(code_address), floats_at(low_address), floats_at(high_address)
    at, jumps = 0, False
    while code[at + 1]:
        op, start = code[at], at + 2
        at = start + 3 * code[at + 1]
        for k in range(start, at, 3):
            a0, a1, b0, b1 = low[code[k + 1]], high[code[k + 1]], low[code[k + 2]], high[code[k + 2]]
            if op == ops.ADD or op == ops.TWICE:
                bounds = a0 + b0, a1 + b1
            elif op == ops.SUB:
                bounds = a0 - b1, a1 - b0
            elif op == ops.ASSIGN:
                bounds = a0, a1
            elif op == ops.NEG:
                bounds = -a1, -a0
            elif op == ops.SQRT:
                bounds = math.sqrt(a0), math.sqrt(a1)
            elif op == ops.MUL:
                bounds = _hull(a0 * b0, a0 * b1, a1 * b0, a1 * b1)
            elif not (a0 <= a1 and b0 <= b1):
                bounds = math.nan, math.nan
            elif op == ops.SQ:
                least, most = _size(a0, a1)
                bounds = least * least, most * most
            else:
                bounds = _rare(op, a0, a1, b0, b1)
                jumps |= bounds[0] != bounds[1] if op in _STEPPED else _may_jump(op, a0, a1, b0, b1)
            low[code[k]], high[code[k]] = bounds
    return int(jumps)


@cache
def interval_runner() -> CFunc:
    """The C function `(code, low, high)` that runs a tape on intervals.

    The arguments are the addresses of a tape's plain code, and of two sets of its registers, of width 1, with
    the inputs filled in. It returns 1 if some operation may jump within the box, and else 0.
    """
    return c_function(types.int64(*[types.int64] * 3), _run)
