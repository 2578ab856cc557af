"""Points in space as tuples, which stay in the processor's registers. In the plane the last entry is zero."""

import math

from ..._compile import Pointer, inlined
from ..._model import Array

Vector = tuple[float, float, float]


@inlined
def vector_at(numbers: Array | Pointer[float], start: int) -> Vector:
    return numbers[start], numbers[start + 1], numbers[start + 2]


@inlined
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def shifted(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor * b"""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def scaled(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def share_along(offset: Vector, along: Vector) -> float:
    """From 0 to 1: where the segment from the origin to `along` is nearest to the point `offset`."""
    square = dot(along, along)
    return min(max(dot(offset, along) / square, 0.0), 1.0) if square > 0.0 else 0.0


@inlined
def between_segments(start: Vector, move: Vector, along: Vector) -> float:
    """The distance between the segments [start, start + move] and [0, along]."""
    mixed, moved, length = dot(move, along), dot(move, move), dot(along, along)
    determinant, t = moved * length - mixed * mixed, 0.0
    if determinant > 0.0:
        t = min(max((mixed * dot(start, along) - length * dot(start, move)) / determinant, 0.0), 1.0)
    # From the lines' nearest point, one projection onto each segment reaches the segments' own.
    offset = shifted(start, -share_along(shifted(start, t, move), along), along)
    return norm(shifted(offset, share_along(scaled(-1.0, offset), move), move))
