"""Writing into each agent's observation the bodies and the obstacles that are nearest to it."""

from typing import NamedTuple

from ..._compile import Pointer, ShortLooped, floats_at, inlined
from ..._model import NOWHERE, Array, Counts
from .nearby import Nearby, from_obstacle, has_box, next_body, next_obstacle, position_of, set_box, sort_boxes
from .vectors import Vector, minus, norm, scaled


class Sensor(NamedTuple):
    """One thread's settings and arrays for `sense`."""

    nearby: Nearby  # the bodies' boxes, sorted for the search
    dimensions: int  # 2 or 3
    bodies: int  # how many bodies an agent observes
    obstacles: int  # and how many obstacles
    within: float  # the clearance at which a thing fades out
    bound: float  # of an observation's entries
    starts: Counts  # by body, where its senses start among the team's observations, or NOWHERE
    found: Counts  # the numbers of the nearest bodies or obstacles so far, nearest first
    clearances: Array  # the clearance of each of those


@ShortLooped
def sense(workspace: Pointer[Sensor], motion: int, observations: int, stride: int, obstacles: int) -> int:
    """Write each body's nearest bodies and obstacles into its observation.

    All but `stride` are addresses. `motion` is that of all bodies' positions, and then of their velocities.
    """
    sensor, places, out = workspace[0], floats_at(motion), floats_at(observations)
    nearby, size = sensor.nearby, sensor.dimensions
    velocities = floats_at(motion + 8 * stride * size * nearby.radii.size)
    for body in range(nearby.radii.size):
        position = position_of(nearby, body, places, stride)
        set_box(nearby, body, position, position, nearby.radii[body], True)
    sort_boxes(nearby)
    for place in range(nearby.order.size):
        body = nearby.order[place]
        at, own = sensor.starts[body], position_of(nearby, body, places, stride)
        if at == NOWHERE or not has_box(nearby, body):
            continue
        for k in range(_find_bodies(sensor, place, places, stride)):
            other, start = sensor.found[k], at + k * (2 * size + 2)
            way = minus(position_of(nearby, other, places, stride), own)
            closeness = _write(sensor, out, start, stride, way, nearby.radii[other], sensor.clearances[k])
            velocity = minus(
                position_of(nearby, other, velocities, stride), position_of(nearby, body, velocities, stride)
            )
            for i in range(size):
                out[(start + size + 2 + i) * stride] = _clipped(sensor, closeness * velocity[i])
        for k in range(_find_obstacles(sensor, body, own, obstacles)):
            away, radius = from_obstacle(obstacles, sensor.found[k], own)
            start = at + sensor.bodies * (2 * size + 2) + k * (size + 2)
            _write(sensor, out, start, stride, scaled(-1.0, away), radius, sensor.clearances[k])
    return 0


@inlined
def _find_bodies(sensor: Sensor, place: int, places: Pointer[float], stride: int) -> int:
    """Fill `found` with the bodies nearest to the one at `place`, and return their number."""
    nearby, count, limit = sensor.nearby, 0, sensor.within
    body = nearby.order[place]
    own, last = position_of(nearby, body, places, stride), next_body(nearby, place, place, limit)
    while last != NOWHERE and sensor.bodies:
        other = nearby.order[last]
        distance = norm(minus(position_of(nearby, other, places, stride), own))
        count, limit = _rank(
            sensor, count, sensor.bodies, other, distance - nearby.radii[body] - nearby.radii[other]
        )
        last = next_body(nearby, place, last, limit)
    return count


@inlined
def _find_obstacles(sensor: Sensor, body: int, own: Vector, obstacles: int) -> int:
    """Fill `found` with the obstacles nearest to a body, and return their number."""
    box, count, limit = sensor.nearby.boxes[body], 0, sensor.within
    last = next_obstacle(obstacles, box, NOWHERE, limit)
    while last != NOWHERE and sensor.obstacles:
        away, radius = from_obstacle(obstacles, last, own)
        count, limit = _rank(
            sensor, count, sensor.obstacles, last, norm(away) - radius - sensor.nearby.radii[body]
        )
        last = next_obstacle(obstacles, box, last, limit)
    return count


@inlined
def _rank(sensor: Sensor, count: int, most: int, thing: int, clearance: float) -> tuple[int, float]:
    """Put a thing among the nearest. Returns how many there are, and how far another may be to join them."""
    found, clearances, to = sensor.found, sensor.clearances, count
    if clearance < sensor.within:
        # Ties go by index, so that the result does not depend on the order of the search.
        while to and (clearances[to - 1], found[to - 1]) > (clearance, thing):
            found[to] = found[to - 1]
            clearances[to] = clearances[to - 1]
            to -= 1
        found[to] = thing
        clearances[to] = clearance
        count = min(count + 1, most)
    return count, sensor.within if count < most else clearances[most - 1] + 1e-9 * sensor.within


@inlined
def _write(
    sensor: Sensor, out: Pointer[float], start: int, stride: int, way: Vector, radius: float, clearance: float
) -> float:
    """Write a thing's closeness, then its direction and radius times that. Returns the closeness."""
    closeness, distance = 1.0 - max(clearance, 0.0) / sensor.within, norm(way)
    out[start * stride] = _clipped(sensor, closeness)
    for i in range(sensor.dimensions):
        out[(start + 1 + i) * stride] = _clipped(sensor, closeness * way[i] / distance if distance else 0.0)
    out[(start + 1 + sensor.dimensions) * stride] = _clipped(sensor, closeness * radius)
    return closeness


@inlined
def _clipped(sensor: Sensor, value: float) -> float:
    return min(max(value, -sensor.bound), sensor.bound)
