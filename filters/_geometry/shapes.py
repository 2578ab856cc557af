"""Which barriers can hide a dip between samples, read from their operations.

Along a short piece of a path, a convex barrier lies above the lines through its samples, and a concave one
above the least of them. So the samples show where a distance, a norm or a low polynomial may dip. They show
nothing of a bump such as `exp(-x**2)`, or of a distance that `fmin` caps. Such a barrier is called sharp.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compile import operations as ops
from .._compile import read_instructions
from .._model import Flags

# A polynomial of a higher degree can be as flat as a bump on both sides of a dip. Not tuned.
_MOST_DEGREE = 4


class _Kind(Enum):
    """How a value curves along a short piece of a path."""

    SMOOTH = auto()  # a polynomial in the states and in their sines
    CONVEX = auto()
    CONCAVE = auto()
    VALLEYS = auto()  # neither, but its samples show every dip, as in the larger of two smooth values
    EITHER = auto()  # convex or concave, times a parameter whose sign is not known
    SHARP = auto()  # none of those, so that it may hide a dip


class _Shape(NamedTuple):
    """What is known of one value of a barrier's tape, as a function of the entries that vary."""

    kind: _Kind
    degree: int = 0  # of a smooth value. Zero is a constant.
    sign: float = math.nan  # of a constant, if it is known. Of any other value, 1 if it is never negative.


_SHARP = _Shape(_Kind.SHARP)
_SHOW_DIPS = {_Kind.SMOOTH, _Kind.CONVEX, _Kind.VALLEYS}
_FLIPPED = {_Kind.CONVEX: _Kind.CONCAVE, _Kind.CONCAVE: _Kind.CONVEX}


def sharp_barriers(barriers: ca.Function, varies: Flags) -> Flags:
    """By output of a function of one input, whether it is sharp in the entries that vary."""
    read = read_instructions([barriers])
    shapes = {k: _Shape(_Kind.SMOOTH, int(each)) for k, each in enumerate(varies.tolist())}
    for k, sign in enumerate(np.sign(read.constants).tolist()):
        shapes[read.inputs + read.outputs + k] = _Shape(_Kind.SMOOTH, 0, sign)
    for op, result, a, b in read.steps.tolist():
        shapes[result] = _result(op, shapes[a], shapes[b])
    return np.array([shapes[read.inputs + r].kind == _Kind.SHARP for r in range(read.outputs)], dtype=bool)


def _result(op: int, a: _Shape, b: _Shape) -> _Shape:
    """The shape of an operation's result, from those of its operands."""
    if _is_constant(a) and _is_constant(b):
        return _Shape(_Kind.SMOOTH)
    if op in (ops.ASSIGN, ops.TWICE):
        return a
    if op == ops.NEG:
        return _scaled(a, -1.0)
    if op in (ops.ADD, ops.SUB):
        return _sum(a, _scaled(b, -1.0) if op == ops.SUB else b)
    if op in (ops.MUL, ops.DIV) and _is_constant(b):
        return _scaled(a, b.sign)
    if op == ops.MUL and _is_constant(a):
        return _scaled(b, a.sign)
    if op in (ops.FMAX, ops.FMIN):
        kind = _Kind.CONVEX if op == ops.FMAX else _Kind.CONCAVE
        fits = all(each.kind == kind or (each.kind == _Kind.SMOOTH and each.degree <= 1) for each in (a, b))
        # A concave value cut off below by a constant is a hill, which is least at an end of any piece.
        is_hill = _Kind.CONCAVE in (a.kind, b.kind) and (_is_constant(a) or _is_constant(b))
        if op == ops.FMAX and (fits or is_hill or {a.kind, b.kind} <= _SHOW_DIPS):
            return _Shape(
                kind if fits else _Kind.VALLEYS, sign=1.0 if a.sign >= 0 or b.sign >= 0 else math.nan
            )
        return _Shape(kind) if fits else _SHARP
    if a.kind in (_Kind.CONVEX, _Kind.VALLEYS) and (op == ops.SQRT or (op == ops.SQ and a.sign > 0)):
        return _Shape(_Kind.VALLEYS)  # a rising function moves no dip
    if a.kind == b.kind == _Kind.SMOOTH:
        if op in (ops.MUL, ops.SQ) and a.degree + b.degree <= _MOST_DEGREE:
            return _Shape(_Kind.SMOOTH, a.degree + b.degree)
        if op in (ops.SIN, ops.COS) and a.degree == 1:
            return a
        if op == ops.SQRT or (op in (ops.FABS, ops.HYPOT) and max(a.degree, b.degree) == 1):
            return _Shape(_Kind.CONVEX)
    return _SHARP


def _is_constant(shape: _Shape) -> bool:
    return shape.kind == _Kind.SMOOTH and shape.degree == 0


def _scaled(shape: _Shape, sign: float) -> _Shape:
    if sign > 0:
        return shape
    if shape.kind not in _FLIPPED:
        return _SHARP if shape.kind == _Kind.VALLEYS else shape._replace(sign=math.nan)
    return _Shape(_FLIPPED[shape.kind] if sign < 0 else _Kind.EITHER)


def _sum(a: _Shape, b: _Shape) -> _Shape:
    if a.kind == b.kind == _Kind.SMOOTH:
        return _Shape(_Kind.SMOOTH, max(a.degree, b.degree))
    if _Kind.SMOOTH in (a.kind, b.kind):
        return _Shape(b.kind if a.kind == _Kind.SMOOTH else a.kind)
    if a.kind == b.kind != _Kind.EITHER:
        return _Shape(a.kind)
    return _Shape(_Kind.VALLEYS) if {a.kind, b.kind} <= _SHOW_DIPS else _SHARP
