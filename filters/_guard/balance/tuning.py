"""How fast a regulator should be. Too fast tips the group over, and too slow lets it reach a barrier.

Each candidate is simulated from the trim after a push along each coordinate of the motion, both ways. The one
that comes back to rest from the largest pushes, with its barriers up, is taken.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._compile import Tape
from ..._model import Array, Flags
from .groups import Group
from .regulator import Regulator
from .trim import Trim

# A regulator's time scale, in periods.
_TIME_SCALES = [2**k for k in range(1, 12)]
# A trial's resolution and its length, in time scales, and the most steps that it may take.
_STEPS_IN_A_SCALE, _SCALES_TO_REST, _MOST_STEPS = 8, 24, 4_000
# Pushes are powers of two of a coordinate's unit. The search stays within these, and ends at this precision.
_LEAST_PUSH, _MOST_PUSH, _PRECISION = -12.0, 24.0, 0.25
# A speed's limit, beside the most that is survived without one.
_LIMIT_SHARE = 0.5
# Scores that differ by less count as equal.
_ABOUT_AS_WELL = 0.1


class Tuning(NamedTuple):
    """One setting of a regulator, and how well it did."""

    periods: int  # its time scale
    limits: Array  # by coordinate, the greatest speed that it reacts to
    pushes: Array  # the log2 of the largest that it survives: (2, coordinates)

    @property
    def score(self) -> float:
        return float(self.pushes.min(axis=0).mean())


def tune(group: Group, trim: Trim, regulator: Regulator, period: float, substeps: int) -> Tuning | None:
    """The tuning that survives the largest pushes, or None if none comes back from any."""
    trials = _Trials(group, trim, regulator, period, substeps)
    found = list[Tuning]()
    for periods in _TIME_SCALES:
        if trials.steps(periods) > _MOST_STEPS or (gain := regulator.gain(periods)) is None:
            continue
        free = trials.measure(periods, gain, np.full(gain.shape[1], np.inf))
        limited = trials.measure(periods, gain, _LIMIT_SHARE * 2 ** free.pushes.max(axis=0))
        found.append(limited if limited.score >= free.score else free)
        best = max(found, key=lambda each: each.score)
        if best.pushes.min() > _LEAST_PUSH and periods >= 4 * best.periods:
            break
    # Of those that do about as well, the slowest minds a late input or a noisy sensor least.
    near_best = [each for each in found if each.score >= best.score - _ABOUT_AS_WELL]
    return near_best[-1] if near_best and near_best[-1].score > _LEAST_PUSH else None


class _Trials:
    """Simulates a regulator after pushes, to find the largest that it survives."""

    def __init__(self, group: Group, trim: Trim, regulator: Regulator, period: float, substeps: int) -> None:
        size = len(regulator.motion.gradient)
        gain = ca.SX.sym("gain", group.inputs.size, size)
        limits = ca.SX.sym("limits", size)
        seconds = ca.SX.sym("t")
        law = regulator.law(gain, limits, ca.SX.zeros(size))
        w = ca.fmin(ca.fmax(law, ca.DM(group.bounds[0])), ca.DM(group.bounds[1]))
        slope = ca.Function("slope", [group.x, ca.vertcat(group.w, group.given)], [group.velocity])
        after = ca.simpleRK(slope, substeps, 4).expand()(group.x, ca.vertcat(w, group.given), seconds)
        # A barrier that is down at the trim says nothing about the regulator.
        is_up = group.function(group.barriers)(trim.x, trim.w, group.given_values).full()[:, 0] > 0
        lowest = ca.mmin(group.barriers[np.flatnonzero(is_up).tolist(), :])
        self._step = Tape(
            [group.x, group.given, ca.vec(gain), limits, seconds], [after, regulator.motion.values, lowest]
        )
        self._given = group.given_values[None]
        self._period = period
        self._x = trim.x
        self._pushes = np.zeros((2 * size, trim.x.size))
        self._pushes[:, trim.moved] = (
            np.vstack([regulator.displacements.T, -regulator.displacements.T]) * trim.units
        )
        # A step must be short beside what grows, and stable under RK4 for what fades.
        poles = np.linalg.eigvals(trim.a)
        self._most_stride = 1 / np.clip(max(3 * poles.real.max(), np.abs(poles).max() / substeps), 1e-9, 1.0)

    def steps(self, periods: int) -> int:
        """How many steps a trial takes. A slow regulator is simulated several periods at a time."""
        return int(_SCALES_TO_REST * periods / np.clip(periods / _STEPS_IN_A_SCALE, 1.0, self._most_stride))

    def measure(self, periods: int, gain: Array, limits: Array) -> Tuning:
        """Find by bisection the largest push along each coordinate that this regulator survives."""
        steps = self.steps(periods)
        numbers = np.concatenate(
            [gain.T.ravel(), limits, [_SCALES_TO_REST * periods * self._period / steps]]
        )[None]
        held, lost = np.full((2, len(self._pushes)), [[_LEAST_PUSH], [_MOST_PUSH]])
        push = np.zeros(held.size)
        while (unsure := np.flatnonzero(lost - held > _PRECISION)).size:
            starts = self._x + 2 ** push[unsure, None] * self._pushes[unsure]
            rests = self._come_to_rest(starts, numbers, steps)
            held[unsure[rests]] = push[unsure[rests]]
            lost[unsure[~rests]] = push[unsure[~rests]]
            # Upwards only in small steps, because a huge push can end well by chance.
            push = np.minimum((held + lost) / 2, held + np.where(held > _LEAST_PUSH, 2.0, np.inf))
        return Tuning(periods, limits, held.reshape(2, -1))

    def _come_to_rest(self, x: Array, numbers: Array, steps: int) -> Flags:
        """For each push, whether the group comes back to rest with its barriers up."""
        after, motion, lowest = self._step.slices
        seen = np.empty((steps, len(x), self._step.size))
        for k in range(steps):
            seen[k] = self._step(x, self._given, numbers)
            x = np.ascontiguousarray(seen[k, :, after])
            if k % 16 == 0 and not (seen[k, :, lowest] >= 0).any():
                return np.zeros(len(x), dtype=bool)
        sizes = np.abs(seen[:, :, motion])
        is_calm = sizes[-steps // 8 :].max(axis=(0, 2)) <= 0.1 * sizes.max(axis=(0, 2))
        return is_calm & (seen[:, :, lowest] >= 0).all(axis=(0, 2)) & np.isfinite(x).all(axis=1)
