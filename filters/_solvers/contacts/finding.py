"""Choosing each body's contacts. The guard and `cost` see every pair, but the filter needs only a few.

Of other bodies it takes the most urgent in each direction. Of obstacles it takes the nearest, then the
nearest that does not lie behind that one's tangent, and so on. One that hides others counts as flat, so that
a lidar's points along a wall make one row, and a body can slide along them.
"""

import math

from ..._compile import floats_at, inlined
from ..._geometry import (
    Vector,
    dot,
    from_obstacle,
    has_box,
    is_gone,
    minus,
    next_body,
    next_obstacle,
    norm,
    obstacle_at,
    scaled,
    set_box,
    shifted,
    sort_boxes,
    vector_at,
)
from ..._model import NOWHERE, Record
from ..._rows import DERIVATIVE_SIZE, PUSH, UNMOVED
from .records import Contacts

# How many directions count as different, in the plane and in space: see `_sector`.
SECTORS = {2: 8, 3: 24}
# An obstacle lies behind a tangent even if it rises above it at this slope, as the points of a rough wall do.
# Not tuned.
_ROUGHNESS = 0.1
# The first axis of `Contacts.chosen`.
OF_BODIES, OF_OBSTACLES = range(2)


@inlined
def choose_contacts(contacts: Contacts, obstacles: int) -> None:
    """Fill in `contacts.chosen` with the bodies and obstacles for which each body gets a row."""
    nearby, values = contacts.nearby, contacts.values
    for k in range(contacts.bodies.size):
        position = vector_at(values, contacts.bodies[k].start)
        is_there = not is_gone(nearby, k, floats_at(values.ctypes.data), 1)
        reach = nearby.radii[k] + _reach(contacts, contacts.bodies[k])
        set_box(nearby, k, position, position, reach, is_there)
    sort_boxes(nearby)
    for place in range(nearby.order.size):
        k = nearby.order[place]
        body, is_there = contacts.bodies[k], has_box(nearby, k)
        position, velocity = vector_at(values, body.start), vector_at(values, body.start + DERIVATIVE_SIZE)
        for sector in range(contacts.urgency.size):
            contacts.chosen[OF_BODIES, k, sector] = contacts.chosen[OF_OBSTACLES, k, sector] = NOWHERE
        last = next_body(nearby, place, place, 0.0) if is_there else NOWHERE
        while last != NOWHERE:
            j = nearby.order[last]
            other = contacts.bodies[j]
            if min(body.order, other.order) < UNMOVED and has_box(nearby, j):
                away = minus(position, vector_at(values, other.start))
                relative = minus(velocity, vector_at(values, other.start + DERIVATIVE_SIZE))
                _offer(contacts, k, j, away, relative, nearby.radii[j])
            last = next_body(nearby, place, last, 0.0)
        if obstacles and is_there and body.order < UNMOVED:
            _choose_obstacles(contacts, k, position, obstacles)


@inlined
def _choose_obstacles(contacts: Contacts, k: int, position: Vector, obstacles: int) -> None:
    """Choose obstacles for body k: again and again, the nearest that no chosen one hides."""
    chosen, box, tangents = contacts.chosen[OF_OBSTACLES, k], contacts.nearby.boxes[k], contacts.tangents
    for count in range(chosen.size):
        nearest, least, item = NOWHERE, math.inf, next_obstacle(obstacles, box, NOWHERE, 0.0)
        while item != NOWHERE:
            if not _is_hidden(contacts, k, count, obstacles, item):
                away, radius = from_obstacle(obstacles, item, position)
                if norm(away) - radius < least:
                    nearest, least = item, norm(away) - radius
            item = next_obstacle(obstacles, box, item, 0.0)
        if nearest == NOWHERE:
            return
        chosen[count] = nearest
        contacts.is_flat[k, count] = 0
        away = from_obstacle(obstacles, nearest, position)[0]
        normal = scaled(1.0 / norm(away), away)
        for i in range(3):
            tangents[count, i] = normal[i]
            tangents[count, 3 + i] = position[i] - least * normal[i]


@inlined
def _is_hidden(contacts: Contacts, k: int, count: int, obstacles: int, item: int) -> bool:
    """Whether an obstacle is one of the `count` chosen for body k, or lies behind one, which is then flat."""
    end, along, radius = obstacle_at(obstacles, item)
    for m in range(count):
        if contacts.chosen[OF_OBSTACLES, k, m] == item:
            return True
        normal, first = vector_at(contacts.tangents[m], 0), minus(end, vector_at(contacts.tangents[m], 3))
        second = shifted(first, 1.0, along)
        if dot(normal, first) + radius <= _ROUGHNESS * norm(first) and dot(
            normal, second
        ) + radius <= _ROUGHNESS * norm(second):
            contacts.is_flat[k, m] = 1
            return True
    return False


@inlined
def _reach(contacts: Contacts, body: Record) -> float:
    """How far to search round a body. Beyond the sum of two bodies' reaches, no input breaks their row."""
    values, order, bounds = contacts.values, min(body.order, contacts.highest_order), contacts.team.bounds
    reach, weight = body.margin + values[body.start + PUSH], 1.0
    for k in range(1, order + 1):
        start, weight = body.start + k * DERIVATIVE_SIZE, weight * (order - k + 1) / (k * contacts.least_gain)
        reach += weight * (norm(vector_at(values, start)) + values[start + PUSH])
    for m in range(body.first_mover, body.first_mover + body.movers):
        agent = contacts.team.agents[contacts.movers[m].agent]
        for i in range(agent.inputs):
            gain, at = norm(vector_at(values, contacts.movers[m].start + 3 + 3 * i)), agent.first_input + i
            reach += weight * gain * max(-bounds[0, at], bounds[1, at]) if gain else 0.0
    # A derivative that is not finite must show in a row, and not hide the body.
    return reach if reach == reach else math.inf


@inlined
def _offer(contacts: Contacts, k: int, thing: int, away: Vector, velocity: Vector, radius: float) -> None:
    """Choose another body for body k, if it leaves less room than the one chosen in its direction."""
    distance, sector = norm(away), _sector(away, contacts.urgency.size)
    room = (
        distance - radius + (dot(away, velocity) / distance / contacts.bodies[k].alpha if distance else 0.0)
    )
    chosen = contacts.chosen[OF_BODIES, k, sector]
    # Ties go by index, so that the result does not depend on the order of the search.
    if chosen == NOWHERE or (room, thing) < (contacts.urgency[sector], chosen):
        contacts.chosen[OF_BODIES, k, sector] = thing
        contacts.urgency[sector] = room


@inlined
def _sector(way: Vector, sectors: int) -> int:
    """The number of a direction's sector, from the signs of its coordinates and which is largest."""
    x, y, z = abs(way[0]), abs(way[1]), abs(way[2])
    largest = 2 if z > max(x, y) else 1 if y > x else 0
    return (way[0] < 0.0) + 2 * (way[1] < 0.0) + 4 * largest + (12 if sectors > 8 and way[2] < 0.0 else 0)
