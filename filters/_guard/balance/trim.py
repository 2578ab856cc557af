"""A state and an input at which a group is at rest, and its linear model there."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model import Array, Flags
from .groups import Group

# A state's unit is how far the inputs can move it in this many periods.
UNIT_PERIODS = 8
_AT_REST = 1e-7
_NEWTON_STEPS, _HALVINGS = 40, 20
# Whether a push dies out is judged over 2 to this power of periods.
_DOUBLINGS = 16


class Trim(NamedTuple):
    """A state and an input of a group, usually at rest, and its linear model there.

    The linear model is that of the `moved` states, each in its unit, and its time is in periods.
    """

    x: Array
    w: Array
    moved: Flags  # the other states are taken as given
    units: Array
    velocity: Array
    a: Array
    b: Array
    stop_gain: Array
    unmoved_growth: float  # the fastest, for each period, among the states that no input moves from here


def hold(a: Array, b: Array) -> tuple[Array, Array]:
    """The model over a period with the input held. Unlike SciPy's `expm`, products keep every zero exact."""
    size, inputs = b.shape
    small = np.vstack([np.hstack([a, b]), np.zeros((inputs, size + inputs))]) / 1024
    identity = np.eye(size + inputs)
    series = identity
    for order in range(6, 0, -1):
        series = identity + small @ series / order
    whole = np.linalg.matrix_power(series, 1024)
    return whole[:size, :size], whole[:size, size:]


def spread(a: Array, b: Array, periods: int) -> Array:
    """How far the inputs can move each state of a discrete model, less its own growth, in 2^k `periods`."""
    power = a / max(1.0, np.abs(np.linalg.eigvals(a)).max())
    gramian = b @ b.T
    for _ in range(periods.bit_length() - 1):
        gramian = gramian + power @ gramian @ power.T
        power = power @ power
    return np.sqrt(periods * np.abs(gramian.diagonal()))


def runs_away(trim: Trim, gain: Array) -> bool:
    """Whether the states move without bound after a push by the inputs, under this feedback."""
    a, b = hold(trim.a, trim.b)
    power = a + b @ gain
    sizes = []
    for _ in range(_DOUBLINGS + 1):
        sizes.append(np.linalg.norm(power @ b))
        power = power @ power
    # A steady drift grows eightfold in the last three doublings.
    return not sizes[-1] <= 4 * max(sizes[:-3]) < np.inf


class Trimmer:
    """Finds a group's trim by Newton's method."""

    def __init__(self, group: Group, period: float) -> None:
        self._group = group
        step = period * group.velocity
        by_state = ca.jacobian(step, group.x)
        self._linear = group.function(
            step, by_state, ca.jacobian(step, group.w), ca.jacobian(group.stop, group.x)
        )
        self._unread = np.diff(by_state.sparsity().colind()) == 0

    def at_start(self) -> Trim | None:
        return self._linearise(self._group.start, np.zeros(self._group.inputs.size), self._unread & False)

    def nearest(self) -> Trim | None:
        """A safe rest near the start, or None.

        If need be, states that nothing reads go on moving, such as a battery's charge.
        """
        unread = self._unread
        singles = np.eye(unread.size, dtype=bool)[unread]
        for restless in (unread & False, *singles, *[unread] * (len(singles) > 1)):
            if (trim := self._newton(restless)) is not None and self._is_safe(trim):
                return trim
        return None

    def _is_safe(self, trim: Trim) -> bool:
        """Whether the trim keeps the barriers that are positive at the start.

        Beyond them a model may have a meaningless rest.
        """
        group = self._group
        barriers = group.function(group.barriers)
        before, after = (barriers(x, trim.w, group.given_values).full() for x in (group.start, trim.x))
        return not ((before > 0) & (after < -_AT_REST * before)).any()

    def _newton(self, restless: Flags) -> Trim | None:
        """Find a rest by Newton steps of the least length, which leave slow states alone."""
        group = self._group
        x = group.start
        w = np.zeros(group.inputs.size)
        for _ in range(_NEWTON_STEPS):
            if (trim := self._linearise(x, w, restless)) is None:
                return None
            error = np.linalg.norm(trim.velocity)
            step_x, step_w = _least_step(trim, group.bounds)
            for share in 0.5 ** np.arange(_HALVINGS if error > _AT_REST else int(error > 0)):
                x = trim.x + share * step_x
                w = (trim.w + share * step_w).clip(*group.bounds)
                velocity = self._linear(x, w, group.given_values)[0].full()[trim.moved, 0]
                if np.linalg.norm(velocity / trim.units) < (1 - share / 10) * error:
                    break
            else:
                break
        return trim if trim is not None and error <= _AT_REST else None

    def _linearise(self, x: Array, w: Array, restless: Flags) -> Trim | None:
        """The linear model at one state and input."""
        velocity, a, b, gain = (each.full() for each in self._linear(x, w, self._group.given_values))
        held = hold(a, b)
        if not all(np.isfinite(each).all() for each in (velocity, *held)):
            return None
        units = spread(*held, UNIT_PERIODS)
        unmoved = units == 0
        moved = (units > 0) & ~restless
        if not moved.any():
            return None
        growth = np.linalg.eigvals(a[unmoved][:, unmoved]).real.max(initial=0.0)
        units = units[moved]
        a = a[moved][:, moved] * units / units[:, None]
        b = b[moved] / units[:, None]
        return Trim(x, w, moved, units, velocity[moved, 0] / units, a, b, gain[:, moved] * units, growth)


def _least_step(trim: Trim, bounds: Array) -> tuple[Array, Array]:
    """Newton's step, with the inputs that it would push past their bounds kept there."""
    size, free = trim.units.size, np.ones(trim.w.size, dtype=bool)
    while True:
        step = np.linalg.lstsq(np.hstack([trim.a, trim.b * free]), -trim.velocity, rcond=1e-11)[0]
        step_w = step[size:] * free
        stuck = np.where(step_w > 0, trim.w >= bounds[1], trim.w <= bounds[0]) & (step_w != 0)
        if not stuck.any():
            break
        free &= ~stuck
    step_x = np.zeros(trim.x.size)
    step_x[trim.moved] = step[:size] * trim.units
    return step_x, step_w
