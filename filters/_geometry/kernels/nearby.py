"""Finding the bodies and the obstacles near a body, however many there are.

Each body gets a box. The boxes are sorted into strips across one axis, and within each strip along another,
so that a body's search reads only a few places of a few strips. Nothing is stored by pair, so no crowd is too
dense.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from ..._compile import Pointer, floats_at, inlined
from ..._model import NOWHERE, Array, Counts
from ..._model import obstacle_table as table
from .vectors import Vector, minus, share_along, shifted, vector_at

# A box's lower corner starts at 0, and its upper one here.
UPPER = 3
# A sorted box goes on with the highest upper end so far in its strip, and then the strip's number.
_HIGHEST, _STRIP, SORTED_SIZE = 6, 7, 8
# A strip's numbers: its first place, its lowest lower end, and the highest upper end of it and all before it.
_FIRST, _LOW, _HIGH, STRIP_SIZE = range(4)
# Fewer bodies than this all go into one strip. It is not tuned, and changes no result.
_LEAST_FOR_STRIPS = 48
_GAPS = (701, 301, 132, 57, 23, 10, 4, 1)  # Ciura's, for Shell's sort


class Nearby(NamedTuple):
    """One thread's arrays for finding the bodies near a body."""

    radii: Array  # (bodies,)
    coordinates: Counts  # (bodies, 3): where each is among the numbers that the caller gives, or NOWHERE
    gone_flags: Counts  # (bodies,): where among those numbers a 1 says that the body is gone, or NOWHERE
    boxes: Array  # (bodies, 6): each one's lower corner and upper corner
    keys: Array  # by body: its strip, or infinity if its box is empty
    order: Counts  # (bodies,): the body at each place in the sorted order. The next sort starts from it
    sorted_boxes: Array  # (bodies, SORTED_SIZE): the boxes by place, see _HIGHEST
    strips: Array  # (bodies + 1, STRIP_SIZE): see _FIRST
    layout: Counts  # (3,): the axis along the strips, the one across them, and their number


@inlined
def position_of(nearby: Nearby, body: int, numbers: Pointer[float], stride: int) -> Vector:
    """A body's position among `numbers`, which lie `stride` apart."""
    at = nearby.coordinates[body]
    return (
        numbers[at[0] * stride],
        numbers[at[1] * stride],
        0.0 if at[2] == NOWHERE else numbers[at[2] * stride],
    )


@inlined
def is_gone(nearby: Nearby, body: int, numbers: Pointer[float], stride: int) -> bool:
    return nearby.gone_flags[body] != NOWHERE and numbers[nearby.gone_flags[body] * stride] > 0.0


@inlined
def set_box(nearby: Nearby, body: int, low: Vector, high: Vector, reach: float, is_there: bool) -> None:
    """Set a body's box to the one from `low` to `high`, widened by `reach`.

    A body that is not there, or has no finite place, gets an empty box, which is near nothing.
    """
    is_there &= math.isfinite(low[0] + low[1] + low[2] + high[0] + high[1] + high[2]) and reach >= 0.0
    box = nearby.boxes[body]
    for i in range(3):
        box[i], box[UPPER + i] = (low[i] - reach, high[i] + reach) if is_there else (math.inf, -math.inf)


@inlined
def has_box(nearby: Nearby, body: int) -> bool:
    return nearby.boxes[body, 0] < math.inf


@inlined
def sort_boxes(nearby: Nearby) -> None:
    """Sort the boxes into strips, once every box is set. Empty ones come last, in no strip."""
    boxes, order, keys = nearby.boxes, nearby.order, nearby.keys
    along, across = _set_keys(nearby)
    for gap in _GAPS:
        for place in range(gap, order.size):
            body, to = order[uint64(place)], place
            while to >= gap and _is_after(nearby, order[uint64(to - gap)], body, along):
                order[uint64(to)], to = order[uint64(to - gap)], to - gap
            order[uint64(to)] = body
    strips, count, placed, highest, top = nearby.strips, 0, 0, -math.inf, -math.inf
    while placed < order.size and keys[order[placed]] < math.inf:
        box, target = boxes[order[placed]], nearby.sorted_boxes[placed]
        if placed == 0 or keys[order[placed]] != keys[order[placed - 1]]:
            strips[count, _FIRST] = placed
            strips[count, _LOW] = math.inf
            highest = -math.inf
            count += 1
        for i in range(_HIGHEST):
            target[i] = box[i]
        highest = max(highest, box[UPPER + along])
        top = max(top, box[UPPER + across])
        target[_HIGHEST] = highest
        target[_STRIP] = count - 1
        strips[count - 1, _LOW] = min(strips[count - 1, _LOW], box[across])
        strips[count - 1, _HIGH] = top
        placed += 1
    strips[count, _FIRST] = placed
    nearby.layout[0] = along
    nearby.layout[1] = across
    nearby.layout[2] = count


@inlined
def _set_keys(nearby: Nearby) -> tuple[int, int]:
    """Give each box its strip. Returns the two axes on which the boxes spread most."""
    boxes, size = nearby.boxes, nearby.order.size
    spreads = _spread(nearby, 0), _spread(nearby, 1), _spread(nearby, 2)
    along = 1 if spreads[1][1] >= spreads[2][1] else 2
    if spreads[0][1] >= max(spreads[1][1], spreads[2][1]):
        along = 0
    across = (
        (along + 1) % 3 if spreads[(along + 1) % 3][1] >= spreads[(along + 2) % 3][1] else (along + 2) % 3
    )
    start, spread, mean_width = spreads[across]
    # About as wide as a box, or as two gaps between neighbours, since a search looks about so far.
    width = max(mean_width, 2.0 * math.sqrt(spread * spreads[along][1] / size))
    has_strips = size >= _LEAST_FOR_STRIPS and 0.0 < width < spread < math.inf
    for body in range(size):
        strip = np.floor((boxes[body, across] - start) / width) if has_strips else 0.0
        nearby.keys[body] = strip if has_box(nearby, body) else math.inf
    return along, across


@inlined
def _spread(nearby: Nearby, axis: int) -> tuple[float, float, float]:
    """Where the boxes start along an axis, how far they reach from there, and their mean width."""
    least, most, total = math.inf, -math.inf, 0.0
    for body in range(nearby.order.size):
        low, high = nearby.boxes[body, axis], nearby.boxes[body, UPPER + axis]
        least, most, total = min(least, low), max(most, high), total + max(high - low, 0.0)
    return least, max(most - least, 0.0), total / nearby.order.size


@inlined
def _is_after(nearby: Nearby, body: int, other: int, along: int) -> bool:
    """Whether a body sorts after another: by its strip, and then by where its box starts along it."""
    first, second = uint64(body), uint64(other)
    return (nearby.keys[first], nearby.boxes[first, along]) > (
        nearby.keys[second],
        nearby.boxes[second, along],
    )


@inlined
def _is_within(box: Array, other: Array | Pointer[float], start: int, limit: float) -> bool:
    """Whether a box lies within `limit` of the one at `other[start:]`."""
    squares = 0.0
    for i in range(3):
        gap = max(max(other[start + i] - box[UPPER + i], box[i] - other[start + UPPER + i]), 0.0)
        squares += gap * gap
    return squares <= limit * limit


@inlined
def next_body(nearby: Nearby, place: int, last: int, limit: float) -> int:
    """The next place whose box lies within `limit` of the one at `place`, or NOWHERE.

    Begin with `last = place`, and pass each answer back. The limit may shrink on the way.
    """
    boxes, strips, limit = floats_at(nearby.sorted_boxes.ctypes.data), nearby.strips, max(limit, 0.0)
    box, along, across = nearby.sorted_boxes[place], nearby.layout[0], nearby.layout[1]
    home, strip = int(box[_STRIP]), int(boxes[last * SORTED_SIZE + _STRIP])
    # Its own strip comes first, from its place up and then down. Then come the strips above, and those below.
    if strip == home and last >= place:
        for other in range(last + 1, int(strips[home + 1, _FIRST])):
            if boxes[other * SORTED_SIZE + along] > box[UPPER + along] + limit:
                break
            if _is_within(box, boxes, other * SORTED_SIZE, limit):
                return other
        last = place
    while True:
        for other in range(last - 1, int(strips[strip, _FIRST]) - 1, -1):
            if boxes[other * SORTED_SIZE + _HIGHEST] < box[along] - limit:
                break
            if _is_within(box, boxes, other * SORTED_SIZE, limit):
                return other
        if home <= strip < nearby.layout[2] - 1 and strips[strip + 1, _LOW] <= box[UPPER + across] + limit:
            strip += 1
        else:
            strip = min(strip, home) - 1
            if strip < 0 or strips[strip, _HIGH] < box[across] - limit:
                return NOWHERE
        # By halves, to the first place in that strip that lies too far along it.
        last, stop = int(strips[strip, _FIRST]), int(strips[strip + 1, _FIRST])
        while last < stop:
            middle = (last + stop) >> 1
            is_beyond = boxes[middle * SORTED_SIZE + along] > box[UPPER + along] + limit
            last, stop = (last, middle) if is_beyond else (middle + 1, stop)


@inlined
def next_obstacle(obstacles: int, box: Array, last: int, limit: float) -> int:
    """The next obstacle after `last` that may lie within `limit` of a box, or NOWHERE.

    Begin with `last = NOWHERE`, and pass each answer back. `obstacles` is the address of a team's table, or
    zero.
    """
    if not obstacles:
        return NOWHERE
    numbers, limit, k = floats_at(obstacles), max(limit, 0.0), last + 1
    count, fan = int(numbers[table.COUNT]), table.FAN
    small = table.ITEMS + table.ITEM_SIZE * count
    large = small + table.BOX_SIZE * -(-count // fan)
    while k < count:
        if k % (fan * fan) == 0 and not _is_within(
            box, numbers, large + table.BOX_SIZE * (k // (fan * fan)), limit
        ):
            k += fan * fan
        elif k % fan == 0 and not _is_within(box, numbers, small + table.BOX_SIZE * (k // fan), limit):
            k += fan
        elif _item_is_within(box, numbers, table.ITEMS + table.ITEM_SIZE * k, limit):
            return k
        else:
            k += 1
    return NOWHERE


@inlined
def _item_is_within(box: Array, numbers: Pointer[float], start: int, limit: float) -> bool:
    """Whether the obstacle at `numbers[start:]` may lie within `limit` of a box."""
    squares, reach = 0.0, limit + numbers[start + table.RADIUS]
    for i in range(3):
        first, second = numbers[start + table.FIRST_END + i], numbers[start + table.SECOND_END + i]
        gap = max(max(min(first, second) - box[UPPER + i], box[i] - max(first, second)), 0.0)
        squares += gap * gap
    return squares <= reach * reach


@inlined
def obstacle_at(obstacles: int, item: int) -> tuple[Vector, Vector, float]:
    """An obstacle's first end, the vector from there to its second end, and its radius."""
    numbers, start = floats_at(obstacles), table.ITEMS + table.ITEM_SIZE * item
    first = vector_at(numbers, start + table.FIRST_END)
    return first, minus(vector_at(numbers, start + table.SECOND_END), first), numbers[start + table.RADIUS]


@inlined
def from_obstacle(obstacles: int, item: int, position: Vector) -> tuple[Vector, float]:
    """The way to a position from the nearest point of an obstacle's segment, and the obstacle's radius."""
    first, along, radius = obstacle_at(obstacles, item)
    offset = minus(position, first)
    return shifted(offset, -share_along(offset, along), along), radius


@inlined
def table_in(packed: Array, start: int) -> int:
    """The address of the table of obstacles in one team's parameters, or zero if `start` is NOWHERE."""
    return 0 if start == NOWHERE else int(packed.ctypes.data) + 8 * start
