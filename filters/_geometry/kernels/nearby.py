"""Finding the bodies and the obstacles near a body, however many there are.

Each body gets a box. The boxes are sorted along one axis, so that a body's search stops as soon as the rest
are too far along it. Nothing is stored by pair, so no crowd is too dense.
"""

import math
from typing import NamedTuple

from numba import uint64

from ..._compile import Pointer, floats_at, inlined
from ..._model import NOWHERE, Array, Counts
from ..._model import obstacle_table as table
from .vectors import Vector, minus, share_along, shifted, vector_at

# A box's lower corner starts at 0 and its upper one here. A sorted box ends with the highest upper end so
# far.
UPPER, _HIGHEST = 3, 6
_GAPS = (701, 301, 132, 57, 23, 10, 4, 1)  # Ciura's, for Shell's sort


class Nearby(NamedTuple):
    """One thread's arrays."""

    radii: Array
    coordinates: Counts  # (bodies, 3): where each is among the numbers that the caller gives, or NOWHERE
    gone_flags: Counts  # likewise, the number that is 1 while a body is gone
    boxes: Array  # (bodies, 6)
    order: Counts  # the bodies by their place along the axis. The last order is the start of the next sort.
    sorted_boxes: Array  # (bodies, 7), by place
    axis: Counts  # one number


@inlined
def position_of(nearby: Nearby, body: int, numbers: Pointer[float], stride: int) -> Vector:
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
    """A body that is not there, or has no finite place, gets an empty box, which is near nothing."""
    is_there &= math.isfinite(low[0] + low[1] + low[2] + high[0] + high[1] + high[2]) and reach >= 0.0
    box = nearby.boxes[body]
    for i in range(3):
        box[i], box[UPPER + i] = (low[i] - reach, high[i] + reach) if is_there else (math.inf, -math.inf)


@inlined
def has_box(nearby: Nearby, body: int) -> bool:
    return nearby.boxes[body, 0] < math.inf


@inlined
def sort_boxes(nearby: Nearby) -> None:
    """Along the axis on which they spread most. Call it once every box is set."""
    boxes, order, widest = nearby.boxes, nearby.order, -1.0
    for i in range(3):
        least, most = math.inf, -math.inf
        for body in range(order.size):
            least, most = min(least, boxes[body, i]), max(most, boxes[body, UPPER + i])
        if most - least > widest:
            nearby.axis[0], widest = i, most - least
    axis, highest = nearby.axis[0], -math.inf
    for gap in _GAPS:
        for place in range(gap, order.size):
            body, to = order[place], place
            while to >= gap and boxes[uint64(order[uint64(to - gap)]), axis] > boxes[uint64(body), axis]:
                order[uint64(to)], to = order[uint64(to - gap)], to - gap
            order[uint64(to)] = body
    for place in range(order.size):
        for i in range(_HIGHEST):
            nearby.sorted_boxes[place, i] = boxes[order[place], i]
        nearby.sorted_boxes[place, _HIGHEST] = highest = max(highest, boxes[order[place], UPPER + axis])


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
    boxes, axis, limit = floats_at(nearby.sorted_boxes.ctypes.data), nearby.axis[0], max(limit, 0.0)
    box, size = nearby.sorted_boxes[place], _HIGHEST + 1
    if last >= place:
        for other in range(last + 1, nearby.order.size):
            if boxes[other * size + axis] > box[UPPER + axis] + limit:
                break
            if _is_within(box, boxes, other * size, limit):
                return other
    for other in range(min(last, place) - 1, -1, -1):
        if boxes[other * size + _HIGHEST] < box[axis] - limit:
            break
        if _is_within(box, boxes, other * size, limit):
            return other
    return NOWHERE


@inlined
def next_obstacle(obstacles: int, box: Array, last: int, limit: float) -> int:
    """The next item that may lie within `limit` of a box, or NOWHERE, which is also the first `last`.

    `obstacles` is the address of a team's table, or zero.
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
    squares, reach = 0.0, limit + numbers[start + table.RADIUS]
    for i in range(3):
        first, second = numbers[start + table.FIRST_END + i], numbers[start + table.SECOND_END + i]
        gap = max(max(min(first, second) - box[UPPER + i], box[i] - max(first, second)), 0.0)
        squares += gap * gap
    return squares <= reach * reach


@inlined
def obstacle_at(obstacles: int, item: int) -> tuple[Vector, Vector, float]:
    """Its first end, the way from there to its second, and its radius."""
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
