"""Each body's least clearance from all bodies and obstacles: at a point, along a path, or in a box."""

import math
from typing import NamedTuple

from ..._compile import Pointer, ShortLooped, floats_at, inlined, routine
from ..._model import NOWHERE, Array, Counts
from .nearby import (
    Nearby,
    has_box,
    is_gone,
    next_body,
    next_obstacle,
    obstacle_at,
    position_of,
    set_box,
    sort_boxes,
)
from .vectors import Vector, between_segments, minus, norm, shifted, vector_at

# Where `measure` takes the bodies: at one state, anywhere along a period's path, or anywhere in a box.
AT_POINT, ALONG_PATH, IN_BOX = range(3)
# A curve is cut into chords until they stray from it by at most this share of the distance between centres.
# Neither number is tuned. Where the chords leave the sign in doubt, the clearance counts as negative.
_ACCURACY = 1e-3
_MOST_CHORDS = 1024

Curve = tuple[Vector, Vector, Vector, Vector]  # a cubic's Bezier points


class Sweep(NamedTuple):
    """One thread's arrays for `measure`."""

    nearby: Nearby  # the bodies' boxes, sorted for the search
    curve_places: Counts  # (bodies, 3): each coordinate's place among a path's watched entries, or NOWHERE
    watched: int  # how many watched entries there are
    substeps: int  # in a period
    duration: float  # of a substep
    curves: Array  # (bodies, 12): the Bezier points of the present substep
    radii: Array  # by body. In a box, half of its diagonal is added


@ShortLooped
def measure(
    workspace: Pointer[Sweep], kind: int, first: int, second: int, lowest: int, stride: int, obstacles: int
) -> int:
    """Lower each body's entry of `lowest` to its clearance. Things further off than that entry are skipped.

    `first`, `second`, `lowest` and `obstacles` are addresses. In the first three, numbers lie `stride` apart.

        kind        first                         second
        AT_POINT    [x, p]                        unused
        ALONG_PATH  [x, p] at the period's start  the path's curves
        IN_BOX      the box's lower corner        its upper corner
    """
    sweep, z, out = workspace[0], floats_at(first), floats_at(lowest)
    nearby = sweep.nearby
    for substep in range(sweep.substeps if kind == ALONG_PATH else 1):
        for body in range(nearby.radii.size):
            start, radius = position_of(nearby, body, z, stride), nearby.radii[body]
            if kind == IN_BOX:
                diagonal = minus(position_of(nearby, body, floats_at(second), stride), start)
                start, radius = shifted(start, 0.5, diagonal), radius + norm(diagonal) / 2.0
            curve = start, start, start, start
            if kind == ALONG_PATH:
                start = vector_at(sweep.curves[body], 9) if substep else start
                curve = _next_curve(
                    sweep, body, start, second + 8 * stride * 3 * sweep.watched * substep, stride
                )
            is_there = not is_gone(nearby, body, z, stride)
            _place(sweep, body, curve, radius, is_there)
            if is_there and not has_box(nearby, body):
                out[body * stride] = math.nan
        sort_boxes(nearby)
        for place in range(nearby.order.size):
            body = nearby.order[place]
            if has_box(nearby, body):
                out[body * stride] = _least_clearance(sweep, place, obstacles, out[body * stride])
    return 0


@inlined
def _next_curve(sweep: Sweep, body: int, start: Vector, curves: int, stride: int) -> Curve:
    """A body's curve in one substep. `curves` is the address of its first slopes, last slopes and ends."""
    first, last, end = (
        _watched(sweep, body, curves, stride),
        _watched(sweep, body, curves + 8 * stride * sweep.watched, stride),
        _watched(sweep, body, curves + 16 * stride * sweep.watched, stride),
    )
    return start, shifted(start, sweep.duration / 3.0, first), shifted(end, -sweep.duration / 3.0, last), end


@inlined
def _watched(sweep: Sweep, body: int, address: int, stride: int) -> Vector:
    """A body's three coordinates among the watched entries at `address`."""
    numbers, at = floats_at(address), sweep.curve_places[body]
    return (
        numbers[at[0] * stride],
        numbers[at[1] * stride],
        0.0 if at[2] == NOWHERE else numbers[at[2] * stride],
    )


@inlined
def _place(sweep: Sweep, body: int, curve: Curve, radius: float, is_there: bool) -> None:
    """Store a body's curve and radius, and set its box round them."""
    stored, total = sweep.curves[body], 0.0
    for k in range(12):
        stored[k] = curve[k // 3][k % 3]
        total += stored[k]
    (x0, x1), (y0, y1), (z0, z1) = _span(stored, 0), _span(stored, 1), _span(stored, 2)
    sweep.radii[body] = radius
    set_box(
        sweep.nearby, body, (x0, y0, z0), (x1, y1, z1), radius, is_there and math.isfinite(total + radius)
    )


@inlined
def _span(points: Array, axis: int) -> tuple[float, float]:
    a, b, c, d = points[axis], points[axis + 3], points[axis + 6], points[axis + 9]
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@inlined
def _curve_of(sweep: Sweep, body: int) -> Curve:
    stored = sweep.curves[body]
    return vector_at(stored, 0), vector_at(stored, 3), vector_at(stored, 6), vector_at(stored, 9)


@inlined
def _relative(a: Curve, b: Curve) -> Curve:
    return minus(a[0], b[0]), minus(a[1], b[1]), minus(a[2], b[2]), minus(a[3], b[3])


@inlined
def _least_clearance(sweep: Sweep, place: int, obstacles: int, least: float) -> float:
    """The lesser of `least` and the clearance of the body at `place` from everything near it."""
    nearby = sweep.nearby
    body = nearby.order[place]
    curve, radius = _curve_of(sweep, body), sweep.radii[body]
    last = next_body(nearby, place, place, least)
    while last != NOWHERE:
        other = nearby.order[last]
        relative = _relative(curve, _curve_of(sweep, other))
        least = _lowered(relative, (0.0, 0.0, 0.0), radius + sweep.radii[other], least)
        last = next_body(nearby, place, last, least)
    last = next_obstacle(obstacles, nearby.boxes[body], NOWHERE, least)
    while last != NOWHERE:
        end, along, size = obstacle_at(obstacles, last)
        least = _lowered(_relative(curve, (end, end, end, end)), along, radius + size, least)
        last = next_obstacle(obstacles, nearby.boxes[body], last, least)
    return least


@routine
def _lowered(curve: Curve, along: Vector, reach: float, least: float) -> float:
    """The lesser of `least` and a curve's distance, less `reach`, from the segment [0, `along`].

    Chords stand for the curve. They get finer until the sign of the result is sure, or else it is negative.
    """
    first, middle, last = minus(curve[1], curve[0]), minus(curve[2], curve[1]), minus(curve[3], curve[2])
    bend, late_bend = minus(middle, first), minus(last, middle)
    # A chord strays from its curve by at most an eighth of the curve's greatest second derivative.
    stray, chords, twist = 0.75 * max(norm(bend), norm(late_bend)), 1, minus(late_bend, bend)
    while True:
        start, distance = curve[0], math.inf
        for k in range(1, chords + 1):
            t = k / chords
            end = shifted(shifted(shifted(curve[0], 3.0 * t, first), 3.0 * t * t, bend), t * t * t, twist)
            end = curve[3] if k == chords else end
            distance, start = min(distance, between_segments(start, minus(end, start), along)), end
        clearance = distance - reach
        if clearance - stray >= least:
            return least
        is_unsure = -stray <= clearance < stray
        if chords == _MOST_CHORDS or not (is_unsure or stray > _ACCURACY * max(distance, reach)):
            return min(least, clearance - stray if is_unsure else clearance)
        stray, chords = stray / 16.0, 4 * chords
