"""A box that a nonlinear plan never leaves, once it has nearly come to rest.

Let v be the velocity now. Over the box, let A bound the velocity's Jacobian with the input held, and C the
Jacobian with the backup's input following the state. A period starts at most r from here, and moves at most s
from its start, for all N periods that are left, if for each entry i

    s_i >= dt (|v_i| + sum_j |C_ij| r_j + sum_j |A_ij| s_j)
    r_i >= dt (|v_i| + sum_j |C_ij| r_j + sum_j |A_ij| s_j - |C_ii| r_i) * sum_{k < N} |1 + dt C_ii|^k

That follows by induction from the mean value theorem, since an RK4 step is dt times a mean of velocities. The
box has the radius r + s. It is guessed from the bounds on a smaller one, and then checked by intervals.
"""

import math
from typing import NamedTuple

from ..._compile import Pointer, ShortLooped, call_at, floats_at, inlined
from ..._model import Array, Counts

# What one period's rounding may add, against the size of the numbers. A double's own is 1e-16.
ROUNDING = 1e-14
# A guess leaves this much room for the bounds to widen with the box.
_ROOM = 1.25
_MOST_GUESSES, _MOST_SWEEPS = 3, 24
# The rows of `RestProof.radii`.
_AT_STARTS, _WITHIN, _SPEED = range(3)


class RestProof(NamedTuple):
    """One thread's arrays, for one backup. Both tapes take z, a point within the period, and the bounds."""

    intervals: int  # the address of the function that runs a tape on intervals
    velocity_code: int  # the address of the code that gives the velocity, whose jumps would void the proof
    velocity_box: Array  # (2, registers)
    slopes_code: int  # and of the code that gives C, and then A, row by row
    slopes_box: Array
    row_starts: Counts
    columns: Counts
    size: int  # of z
    inputs: int
    period: float
    radii: Array  # (3, moving): r, s and |v|


@ShortLooped
def find_rest_box(
    workspace: Pointer[RestProof], z_at: int, v_at: int, bounds_at: int, stride: int, periods: int, box: int
) -> int:
    """Write the radius of each moving entry at `box`, and return 1, or return 0 if there is no proof.

    The arguments are a lane's addresses. For a negative number of `periods` it proves nothing, and only
    writes radii that are no larger than a proof's for as many periods.
    """
    proof = workspace[0]
    z = floats_at(z_at)
    v = floats_at(v_at)
    radius = floats_at(box)
    radii, moving = proof.radii, proof.radii.shape[1]
    for i in range(moving):
        radii[_SPEED, i] = abs(v[i * stride]) + ROUNDING * abs(z[i * stride]) / proof.period
        radii[_AT_STARTS, i] = radii[_WITHIN, i] = 0.0
        radius[i] = 0.0 if _has_diagonal(proof, i) else abs(periods) * proof.period * radii[_SPEED, i]
    if periods < 0:
        return 1
    for guess in range(_MOST_GUESSES + 1):
        _run_on_box(proof, proof.slopes_code, proof.slopes_box, z, floats_at(bounds_at), stride)
        if guess and _sweep(proof, periods, False):
            for i in range(moving):
                radius[i] = radii[_AT_STARTS, i] + radii[_WITHIN, i]
            return 1 - _run_on_box(
                proof, proof.velocity_code, proof.velocity_box, z, floats_at(bounds_at), stride
            )
        sweeps = 0
        while not _sweep(proof, periods, True):
            sweeps += 1
            if sweeps > _MOST_SWEEPS:
                return 0
    return 0


@inlined
def _has_diagonal(proof: RestProof, i: int) -> bool:
    found = False
    for k in range(proof.row_starts[i], proof.row_starts[i + 1]):
        found |= proof.columns[k] == i
    return found


@inlined
def _run_on_box(
    proof: RestProof, code: int, box: Array, z: Pointer[float], bounds: Pointer[float], stride: int
) -> int:
    """Run a tape on the present radii. Returns whether an operation may jump."""
    radii, moving = proof.radii, proof.radii.shape[1]
    for i in range(proof.size):
        value = z[i * stride]
        reach = radii[_AT_STARTS, i] if i < moving else 0.0
        box[0, i] = value - reach
        box[1, i] = value + reach
        if i < moving:
            reach += radii[_WITHIN, i]
            box[0, proof.size + i] = value - reach
            box[1, proof.size + i] = value + reach
    for i in range(2 * proof.inputs):
        box[0, proof.size + moving + i] = box[1, proof.size + moving + i] = bounds[i * stride]
    return call_at(proof.intervals, (code, box[0].ctypes.data, box[1].ctypes.data))


@inlined
def _sweep(proof: RestProof, periods: int, widens: bool) -> bool:
    """Whether the radii meet both conditions. If it `widens`, they must leave room, and are raised to."""
    radii, low, high, dt = proof.radii, proof.slopes_box[0], proof.slopes_box[1], proof.period
    first = proof.size + radii.shape[1] + 2 * proof.inputs
    entries = proof.columns.size
    holds = True
    for i in range(radii.shape[1]):
        others, own, factor = radii[_SPEED, i], 0.0, 1.0
        for k in range(proof.row_starts[i], proof.row_starts[i + 1]):
            j = proof.columns[k]
            at = first + k
            closed = _size(low[at], high[at]) * radii[_AT_STARTS, j]
            others += _size(low[at + entries], high[at + entries]) * radii[_WITHIN, j] + (
                0.0 if j == i else closed
            )
            if j == i:
                own = closed
                factor = _size(1.0 + dt * low[at], 1.0 + dt * high[at])
        total = min(periods, 1.0 / (1.0 - factor)) if factor < 1.0 else periods * factor**periods
        for row, needed in ((_AT_STARTS, dt * others * total), (_WITHIN, dt * (others + own))):
            if not needed * (math.sqrt(_ROOM) if widens else 1.0) <= radii[row, i] < math.inf:
                holds = False
                radii[row, i] = _ROOM * needed if widens else radii[row, i]
    return holds


@inlined
def _size(low: float, high: float) -> float:
    """The greatest absolute value in an interval. It is NaN if either end is."""
    return max(-low, high) if low <= high else math.nan
