"""A small dense QP, solved exactly by a dual active-set method.

    min |u - nominal|^2 / 2 + sum_k s_k^2 / (2 softness_k)    s.t.  a_k . u + b_k + s_k >= 0

A row with zero softness is hard. The multiplier of a soft row is `s_k / softness_k`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from ..._compile import inlined, kernel
from ..._model import Array, Records, new_records

# A row's rank. In a conflict the highest gives way first. Where the etas differ, coupled rows rank as OWN.
BOUND, OWN, COUPLED, HAMILTON = range(4)
# The softness of rows that must give way. It is so small that the solve minimises their squared slack first,
# and the distance from the nominal input only second, to about this precision.
GIVING_SOFTNESS = 1e-8

QP_ROW = np.dtype(
    [
        ("b", "f8"),
        ("softness", "f8"),  # its slack for each unit of multiplier
        ("multiplier", "f8"),
        ("priority", "f8"),  # what its squared slack costs beside the others of its rank
        ("rank", "i4"),  # see BOUND
        ("is_active", "u4"),
        # Indexed by place in the active set, not by row.
        ("active_row", "u8"),  # the row at that place
        ("forward", "f8"),  # the result of `_project`'s forward substitution
        ("backward", "f8"),  # and of its backward one
    ],
    align=True,
)


class Problem(NamedTuple):
    """The arrays of one dense QP, which are the first three arguments of the functions here."""

    rows: Records  # QP_ROW
    a: Array  # (rows + 1, inputs): the coefficients, and a last line for scratch
    factor: Array  # (rows, rows): the factorisation of the active set, see `_project`


def new_qp(rows: int, inputs: int) -> Problem:
    """Room for a QP of at most so many rows and inputs."""
    records = new_records(rows, QP_ROW)
    records["priority"] = 1.0
    return Problem(records, np.zeros((rows + 1, inputs)), np.zeros((rows, rows)))


def box_rows(bounds: Array) -> tuple[Array, Array]:
    """The finite ones of `(lower, upper)` as rows `a . u + b >= 0`."""
    identity, b = np.eye(bounds.shape[1]), np.append(-bounds[0], bounds[1])
    return np.vstack([identity, -identity])[np.isfinite(b)], b[np.isfinite(b)]


@inlined
def _dot(a: Array, first: int, second: int, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += a[uint64(first), i] * a[uint64(second), i]
    return total


@inlined
def _residual(rows: Records, a: Array, k: int, u: Array, size: int) -> float:
    total = rows[uint64(k)].b
    for i in range(size):
        total += a[uint64(k), i] * u[i]
    return total


@inlined
def _project(rows: Records, a: Array, factor: Array, active: int, k: int, size: int) -> float:
    """Split row k along the active rows, leaving the rest of it in the spare line of `a`.

    Returns how far `a_k . u` moves per unit of force along `a_k` while the active rows stay active.
    `factor` holds L of an L D L' factorisation below its diagonal, and 1 / D on it.
    """
    spare = a.shape[0] - 1
    for i in range(active):
        value = _dot(a, rows[i].active_row, k, size)
        for j in range(i):
            value -= factor[i, j] * rows[j].forward
        rows[i].forward = value
    for i in range(size):
        a[spare, i] = a[uint64(k), i]
    give = 0.0
    for back in range(active):
        place = uint64(active - 1 - back)
        value = rows[place].forward * factor[place, place]
        for j in range(active - back, active):
            value -= factor[uint64(j), place] * rows[uint64(j)].backward
        rows[place].backward = value
        row = rows[place].active_row
        give += rows[row].softness * value * value
        for i in range(size):
            a[spare, i] -= value * a[row, i]
    return give + _dot(a, spare, spare, size)


@inlined
def _append(rows: Records, factor: Array, active: int, k: int, pivot: float) -> None:
    """Add row k to the active set. `_project` must just have run on it."""
    place = uint64(active)
    for j in range(active):
        factor[place, j] = rows[j].forward * factor[j, j]
    factor[place, place] = 1.0 / pivot
    rows[place].active_row = k
    rows[uint64(k)].is_active = 1


@inlined
def _drop(rows: Records, a: Array, factor: Array, active: int, place: int, size: int) -> None:
    """Take the row at `place` out of the active set, and factorise those after it again."""
    dropped = rows[rows[place].active_row]
    dropped.is_active, dropped.multiplier = 0, 0.0
    for i in range(place, active - 1):
        k = rows[i + 1].active_row
        _append(rows, factor, i, k, _project(rows, a, factor, i, k, size) + rows[k].softness)


@kernel
def solve(rows: Records, a: Array, factor: Array, count: int, nominal: Array, u: Array) -> int:
    """Solve with the first `count` rows. Returns the number of active rows, or -1 if they conflict."""
    return solve_sized(rows, a, factor, count, nominal, u, u.size)


@inlined
def solve_sized(
    rows: Records, a: Array, factor: Array, count: int, nominal: Array, u: Array, size: int
) -> int:
    """As `solve`. Where the size is a constant, its short loops unroll."""
    spare = a.shape[0] - 1
    for i in range(size):
        u[i] = nominal[i]
    for k in range(count):
        rows[k].is_active, rows[k].multiplier = 0, 0.0
    active = 0
    for _ in range(20 + 10 * count):
        entering, shortfall = -1, 0.0
        for k in range(count):
            lack = -_residual(rows, a, k, u, size)
            if lack > shortfall and lack > 1e-11 * (1.0 + abs(rows[k].b)) and not rows[k].is_active:
                entering, shortfall = k, lack
        if entering < 0:
            return active
        row = rows[uint64(entering)]
        while True:
            pivot = _project(rows, a, factor, active, entering, size) + row.softness
            step = shortfall / pivot if pivot > 1e-15 else math.inf
            leaving = -1
            for i in range(active):
                rate = rows[i].backward
                if rate > 1e-13 and rows[rows[i].active_row].multiplier < step * rate:
                    step, leaving = rows[rows[i].active_row].multiplier / rate, i
            if not step < math.inf:
                return -1
            for i in range(size):
                u[i] += step * a[spare, i]
            for i in range(active):
                rows[rows[i].active_row].multiplier -= step * rows[i].backward
            row.multiplier += step
            if leaving < 0:
                break
            shortfall -= step * pivot
            _drop(rows, a, factor, active, leaving, size)
            active -= 1
        _append(rows, factor, active, entering, pivot)
        active += 1
    return -1


@inlined
def compliance(rows: Records, a: Array, factor: Array, active: int, k: int, size: int) -> float:
    """How far `a_k . u` would move per unit of force along `a_k`, were row k itself absent."""
    give = _project(rows, a, factor, active, k, size)
    row = rows[uint64(k)]
    if not row.is_active:
        return give
    # The row's own softness acts in parallel with the rest: 1 / give = 1 / softness + 1 / result.
    return min(give * row.softness / max(row.softness - give, 1e-300), _dot(a, k, k, size))


@kernel
def give_way(
    rows: Records, a: Array, factor: Array, count: int, nominal: Array, u: Array, trial: Array
) -> None:
    """Solve hard rows that may conflict, sorted by rank.

    Each rank gives way by the least `sum_k priority_k slack_k^2`. The slack is added to `b`, so the rows
    no longer conflict afterwards.
    """
    start = 0
    for i in range(u.size):
        u[i] = nominal[i]
    while start < count:
        stop = start
        while stop < count and rows[stop].rank == rows[start].rank:
            stop += 1
        worst, lowest, highest = 1.0, math.inf, 0.0
        for k in range(start, stop):
            worst = max(worst, -_residual(rows, a, k, u, u.size))
            lowest, highest = min(lowest, rows[k].priority), max(highest, rows[k].priority)
        # The stiffest and the softest row lie equally far from GIVING_SOFTNESS.
        softness = GIVING_SOFTNESS * worst * math.sqrt(lowest * highest)
        for attempt in range(2):
            for k in range(start, stop):
                rows[k].softness = attempt * softness / rows[k].priority
            if solve(rows, a, factor, stop, nominal, trial) >= 0:
                for i in range(u.size):
                    u[i] = trial[i]
                break
        for k in range(stop):
            rows[k].softness = 0.0
            lack = -_residual(rows, a, k, u, u.size)
            if lack > 1e-10:
                # The extra keeps the next rank's feasible set from closing up under rounding.
                rows[k].b += lack + 1e-8
        start = stop
