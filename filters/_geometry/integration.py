"""One control period of RK4, and the curve along which it moves.

Within an RK4 step the state follows RK4's own third-order interpolant. That is the cubic which starts with
the slope k1 and ends with the slope k4.
"""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import casadi as ca
from scipy.sparse import csr_array

MAX_SUBSTEPS = 100
# Where in each RK4 step the barriers are always read, besides its two ends.
_INSIDE = (0.25, 0.5, 0.75)

Point = TypeVar("Point", ca.SX, csr_array)


class Substep(NamedTuple, Generic[Point]):
    """One RK4 step. A point is the state and the parameters, joined."""

    duration: float  # in seconds
    start: Point
    first_slope: Point  # k1
    middle_slopes: Point  # k2 + k3
    last_slope: Point  # k4
    end: Point

    def read_points(self) -> list[Point]:
        """The points after the start at which the barriers are always read, in order."""
        points: list[Point] = []
        dt = self.duration
        for t in _INSIDE:
            cubic = 2 * t**3 / 3
            w1, w23, w4 = dt * (t - 1.5 * t**2 + cubic), dt * (t**2 - cubic), dt * (cubic - t**2 / 2)
            points.append(
                self.start + w1 * self.first_slope + w23 * self.middle_slopes + w4 * self.last_slope
            )
        return [*points, self.end]

    def control_points(self) -> list[Point]:
        """The curve's Bezier points after the start. With the start, their convex hull holds all of it."""
        third = self.duration / 3
        return [self.start + third * self.first_slope, self.end - third * self.last_slope, self.end]


def rk4(slope: Callable[[Point], Point], start: Point, period: float, steps: int) -> Iterator[Substep[Point]]:
    """The RK4 steps of one period."""
    dt = period / steps
    for _ in range(steps):
        k1 = slope(start)
        k2 = slope(start + dt / 2 * k1)
        k3 = slope(start + dt / 2 * k2)
        k4 = slope(start + dt * k3)
        middle = k2 + k3
        end = start + dt / 6 * (k1 + 2 * middle + k4)
        yield Substep(dt, start, k1, middle, k4, end)
        start = end
