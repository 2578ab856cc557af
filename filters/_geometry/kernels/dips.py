"""Searching a period's path for a barrier that goes negative between its samples.

A substep is halved until each piece has a lower bound that is not negative, or a sample that is. Only true
values of a barrier are ever reported. `shapes` says which bound suits which barrier.
"""

import math
from typing import NamedTuple

from ..._compile import call_at, floats_at, inlined, inputs_of, outputs_of, routine, run, take
from ..._model import Array, Counts, Records

# The most pieces that one barrier's search of one substep looks at, and the shortest of them.
# Neither is tuned. A search that runs out of pieces gives a warning.
_MOST_PIECES = 400
_SHORTEST = 2.0**-40
# The rows of `DipSearch.curve`.
_START, _FIRST_SLOPE, _LAST_SLOPE, _END = range(4)


class DipSearch(NamedTuple):
    """One thread's arrays for `find_dips`."""

    programs: Records  # the barriers' tape alone, from the state and the parameters
    intervals: int  # the address of the function that runs a tape on intervals
    code: int  # and of the tape's code for it
    box: Array  # (2, registers): the tape's lower and upper registers
    watched: Counts  # the entries of [x, p] that move, and that a barrier reads
    is_sharp: Counts  # by barrier: whether it needs bounds by intervals, see `shapes`
    any_sharp: int  # whether any barrier does
    substeps: int  # in a period
    duration: float  # of a substep
    curve: Array  # (4, watched): the present substep's start, first slope, last slope and end
    samples: Array  # (5, barriers): the barriers at even times in that substep
    bounds: Array  # by barrier: not negative if it has no dip in that substep
    # (2,), shared by all threads: for the worst search that ran out of pieces, how many times as many it
    # would have needed, and its barrier. Zero if every search finished.
    shortfall: Array


@inlined
def find_dips(search: DipSearch, inputs: int, lowest_at: int, curves_at: int, stride: int) -> None:
    """Lower each barrier's least value where it dips below zero. The arguments are addresses of registers."""
    z, lowest, curves = floats_at(inputs), floats_at(lowest_at), floats_at(curves_at)
    program, curve, size = search.programs[0], search.curve, search.watched.size
    for i in range(program.inputs):
        inputs_of(program)[i] = search.box[0, i] = search.box[1, i] = z[i * stride]
    for i in range(size):
        curve[_END, i] = z[search.watched[i] * stride]
    for substep in range(search.substeps):
        for i in range(size):
            curve[_START, i] = curve[_END, i]
            for row in range(_FIRST_SLOPE, _END + 1):
                curve[row, i] = curves[((3 * substep + row - 1) * size + i) * stride]
        _bound_all(search)
        for r in range(search.bounds.size):
            if lowest[r * stride] >= 0.0 and not search.bounds[r] >= 0.0:
                dip = _search(search, r)
                lowest[r * stride] = dip if dip < 0.0 else lowest[r * stride]


@inlined
def _bound_all(search: DipSearch) -> None:
    """Fill in `bounds` with a lower bound of each barrier over the whole substep."""
    program = search.programs[0]
    for k in range(5):
        _read(search, k / 4.0)
        take(program, 0, 0, search.samples[k])
    for r in range(search.bounds.size):
        h = search.samples[:, r]
        search.bounds[r] = min(_convex_bound(h[0], h[1], h[2]), _convex_bound(h[2], h[3], h[4]))
    if search.any_sharp:
        _enclose(search, 0.0, 1.0)
        for r in range(search.bounds.size):
            if search.is_sharp[r]:
                search.bounds[r] = search.box[0, program.inputs + r]


@inlined
def _search(search: DipSearch, r: int) -> float:
    """A negative value that barrier r takes in the substep, or else zero."""
    program, t, width = search.programs[0], 0.0, 0.5
    h = outputs_of(program)
    for _ in range(_MOST_PIECES):
        _read(search, t + width / 2)
        middle = h[r]
        _read(search, t + width)
        last = h[r]
        if min(middle, last) < 0.0:
            return min(middle, last)
        if search.is_sharp[r]:
            _enclose(search, t, width)
            bound = search.box[0, program.inputs + r]
        else:
            _read(search, t)
            bound = _convex_bound(h[r], middle, last)
        if bound >= 0.0 or width <= _SHORTEST:
            t += width
            width *= 2.0 if math.floor(t / (2.0 * width)) * 2.0 * width == t else 1.0
        else:
            width /= 2.0
        if t >= 1.0:
            return 0.0
    if 1.0 / max(t, _SHORTEST) > search.shortfall[0]:
        search.shortfall[0], search.shortfall[1] = 1.0 / max(t, _SHORTEST), r
    return 0.0


@inlined
def _convex_bound(first: float, middle: float, last: float) -> float:
    """The least that a convex or a concave function can be between the outer two of three even samples."""
    return min(min(first, last), 2.0 * middle - max(first, last))


@inlined
def _at(search: DipSearch, i: int, t: float) -> tuple[float, float]:
    """The value and the slope of watched entry i, at the share t of the substep."""
    curve = search.curve
    first, last = search.duration * curve[_FIRST_SLOPE, i], search.duration * curve[_LAST_SLOPE, i]
    move = curve[_END, i] - curve[_START, i]
    square, cube = 3.0 * move - 2.0 * first - last, first + last - 2.0 * move
    value = curve[_END, i] if t == 1.0 else curve[_START, i] + t * (first + t * (square + t * cube))
    return value, first + t * (2.0 * square + 3.0 * t * cube)


@routine
def _read(search: DipSearch, t: float) -> None:
    """Run the barriers' tape at the share t of the substep."""
    program = search.programs[0]
    for i in range(search.watched.size):
        inputs_of(program)[search.watched[i]] = _at(search, i, t)[0]
    run(program)


@routine
def _enclose(search: DipSearch, t: float, width: float) -> None:
    """Run the barriers' tape on the box round the Bezier points of one piece."""
    low, high = search.box[0], search.box[1]
    for i in range(search.watched.size):
        (start, first), (end, last) = _at(search, i, t), _at(search, i, t + width)
        early, late = start + width * first / 3.0, end - width * last / 3.0
        low[search.watched[i]] = min(min(start, end), min(early, late))
        high[search.watched[i]] = max(max(start, end), max(early, late))
    call_at(search.intervals, (search.code, low.ctypes.data, high.ctypes.data))
