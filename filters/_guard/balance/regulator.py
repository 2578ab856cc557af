"""The discrete LQR on a group's motion, and the input with which the nonlinear system follows it."""

import casadi as ca
import numpy as np

from ..._model import Array, Expression
from .groups import Group
from .motion import NEGLIGIBLE, motion_of
from .trim import Trim, hold, spread

# Keeps the input finite where it loses its effect, and picks the least among inputs that do the same.
_DAMPING = 1e-7
# Lets the Riccati equation have a solution beside motion that neither grows nor can be changed.
_DISCOUNT = 1e-3
# A group backs away from a barrier that is nearer than so many braking distances.
_BRAKING_DISTANCES = 4.0
# Between two walls the loop's gain is 2 / this, below the pi / 2 at which a pure delay would swing.
_LAGS_TO_RETREAT = 1.4


class Regulator:
    """The LQR for one group, on its coordinates of motion at a trim."""

    def __init__(self, group: Group, trim: Trim, period: float) -> None:
        self._group = group
        self._trim = trim
        self._period = period
        self.motion = motion_of(group, trim, period)
        gradient = self.motion.gradient
        # The least moves that give a unit of each coordinate.
        self.displacements: Array = np.linalg.pinv(gradient).astype(np.float64)
        self._a = gradient @ trim.a @ self.displacements
        self._b = gradient @ trim.b
        # Effort counts from the input that would hold the group at rest where it is.
        resting = (
            -np.linalg.pinv(trim.b, NEGLIGIBLE)
            @ trim.a
            @ (np.eye(trim.units.size) - self.displacements @ gradient)
        )
        a, b = hold(trim.a, trim.b)
        self._held = gradient @ (a + b @ resting) @ self.displacements, gradient @ b

    def gain(self, periods: int) -> Array | None:
        """The LQR's gain for a time scale of so many periods, or None if the loop is unstable.

        A full input costs as much as the motion that it causes in that time.
        """
        # Imported late, as most systems never get here.
        from scipy.linalg import solve_discrete_are

        units = spread(*self._held, periods).clip(NEGLIGIBLE)
        a = self._held[0] * units / units[:, None]
        b = self._held[1] / units[:, None]
        faded = (1 - _DISCOUNT / periods) * a
        effort = np.eye(b.shape[1])
        try:
            cost = solve_discrete_are(faded, b, np.eye(units.size), effort)
            gain = np.linalg.solve(effort + b.T @ cost @ b, b.T @ cost @ faded)
            is_stable = np.abs(np.linalg.eigvals(a - b @ gain)).max() < 1 + NEGLIGIBLE
        except (np.linalg.LinAlgError, ValueError):
            return None
        return gain / units if is_stable else None

    def law(self, gain: Expression, limits: Expression, wanted: Expression) -> Expression:
        """The w that takes the motion to `wanted` as the linear loop would, where inputs drive it.

        Speeds count only up to their `limits`, so a fast drone leans no further than it can come back from.
        """
        group = self._group
        motion = self.motion.values
        w = ca.DM(self._trim.w)
        error = motion - wanted
        for k in np.flatnonzero(self.motion.is_speed).tolist():
            error[k] = ca.fmin(ca.fmax(error[k], -limits[k]), limits[k])
        strengths = np.linalg.norm(self._b, axis=1)
        driven = np.flatnonzero(strengths > NEGLIGIBLE)
        a, b = (_sparse(each[driven] / strengths[driven, None]) for each in (self._a, self._b))
        step = self._period * group.velocity
        change = ca.jtimes(motion[driven.tolist(), :], group.x, step) / ca.DM(strengths[driven])
        effect = ca.jacobian(change, group.w)
        lack = a @ motion - b @ (gain @ error) - ca.substitute(change, group.w, w)
        normal = ca.densify(effect.T @ effect) + _DAMPING * ca.DM.eye(w.numel())
        return w + ca.ldl_solve(ca.densify(effect.T @ lack), *ca.ldl(normal, False))

    def retreat(self, gain: Array, fastest: Array) -> Expression:
        """The motion that backs away from each barrier within a few braking distances of these speeds.

        A law that only stops lets every error of the model leak into where it stops, and a reserve of input
        does not help a law that seldom meets its bounds.
        """
        group = self._group
        trim = self._trim
        speeds = np.flatnonzero(self.motion.is_speed)
        wanted = ca.SX.zeros(fastest.size)
        if not speeds.size:
            return wanted
        # The periods by which the loop lags behind a wanted speed. Times a speed, it is a braking distance.
        fading = np.eye(fastest.size) - self._held[0] + self._held[1] @ gain
        lags = np.abs(np.linalg.pinv(fading).diagonal()[speeds]).clip(1.0)
        urgent = _BRAKING_DISTANCES * fastest[speeds]
        pushes = np.zeros((trim.x.size, speeds.size))
        pushes[trim.moved] = _sparse(self.displacements[:, speeds]).full() * trim.units[:, None]
        step = self._period * ca.substitute(group.velocity, group.w, ca.DM(trim.w))
        slopes = ca.jacobian(ca.jtimes(group.barriers, group.x, step), group.x)
        losses = slopes @ ca.sparsify(ca.DM(pushes * lags * urgent))  # of each barrier, along each speed
        zone = ca.sqrt(ca.densify(ca.sum2(losses * losses))) + 1e-100
        depth = ca.fmin(ca.fmax(1 - group.barriers / zone, 0), 1)
        wanted[speeds.tolist()] = losses.T @ (depth / zone) * ca.DM(urgent / _LAGS_TO_RETREAT)
        return wanted


def _sparse(matrix: Array) -> ca.DM:
    return ca.sparsify(ca.DM(matrix), NEGLIGIBLE**2)
