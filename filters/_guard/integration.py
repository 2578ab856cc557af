"""One control period of RK4, in symbols, with the true barriers watched inside it."""

from collections.abc import Callable
from functools import reduce
from typing import TypeVar

import casadi as ca
from scipy.sparse import csr_array

from .._model import Expression, System, model_of

MAX_SUBSTEPS = 100
# Where in each RK4 step the barriers are read, besides its two ends.
_INSIDE = (0.25, 0.5, 0.75)

Point = TypeVar("Point", ca.SX, csr_array)


def integrate(
    system: System, x: Expression, p: Expression, u: Expression, noise: Expression, period: float, steps: int
) -> tuple[Expression, Expression, Expression]:
    """The state and parameters after holding `u` and `noise`, and each barrier's least value on the way."""
    f, g, h, rates = model_of(system).function(x, p)
    velocity = f + g @ u + (noise if noise.numel() else 0)
    start = ca.vertcat(x, p)
    slope = ca.Function("slope", [start, u, noise], [ca.densify(ca.vertcat(velocity, rates))])
    barriers = ca.Function("barriers", [start], [h])

    points = read_points(lambda point: slope(point, u, noise), start, period, steps)
    lowest = reduce(ca.fmin, map(barriers, points), h)
    next_x, next_p = ca.vertsplit(points[-1], [0, x.numel(), start.numel()])
    return next_x, next_p, lowest


def read_points(slope: Callable[[Point], Point], start: Point, period: float, steps: int) -> list[Point]:
    """Where the barriers are read after the start of a period, in order. The last is its end."""
    points, point, dt = [], start, period / steps
    for _ in range(steps):
        k1 = slope(point)
        k2 = slope(point + dt / 2 * k1)
        k3 = slope(point + dt / 2 * k2)
        k4 = slope(point + dt * k3)
        middle = k2 + k3
        for t in _INSIDE:
            # RK4's own third-order interpolant.
            cubic = 2 * t**3 / 3
            w1, w23, w4 = dt * (t - 1.5 * t**2 + cubic), dt * (t**2 - cubic), dt * (cubic - t**2 / 2)
            points.append(point + w1 * k1 + w23 * middle + w4 * k4)
        point = point + dt / 6 * (k1 + 2 * middle + k4)
        points.append(point)
    return points
