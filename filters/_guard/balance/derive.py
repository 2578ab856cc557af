"""Which groups need a regulator, and the team's law with theirs in it."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model import Array, Expression, listing
from ..._rows import Calculus
from .groups import Group, Names, Team
from .motion import NEGLIGIBLE
from .regulator import Regulator
from .trim import Trim, Trimmer, runs_away
from .tuning import Tuning, tune

BALANCE = "balance"
# Of many groups with one structure, so many are looked at first. If the stop does for those, it does for all.
_SAMPLE = 8
# Groups share a tuning if their inputs can move each state equally far, to within this factor.
_ALIKE = 1.5
_ADVICE = "or give a controller that brings it to a safe state as `backup`."
_NO_TRIM = (
    "has no safe state of rest near its start with the inputs inside their bounds, so no balancing backup "
    f"could be derived. Check the bounds and the signs of the model, start nearer to rest, {_ADVICE}"
)
_UNSTABLE = (
    "cannot be stabilised at its nearest state of rest by linear feedback, so no balancing backup could be "
    f"derived. Check that an input acts on every motion that grows, shorten the period, {_ADVICE}"
)


class Balance(NamedTuple):
    """The outcome of deriving a balancing backup."""

    law: Expression | None  # the team's input, which is the stop's for agents that do not balance
    agents: Names  # those that do
    problems: tuple[str, ...]  # why a group that needs it has none, and what the user can do


def derive_balance(
    calculus: Calculus,
    kinds: Sequence[Sequence[Names]],
    stop: Expression,
    x: Array,
    p: Array,
    period: float,
    substeps: int,
) -> Balance:
    """Derive a balancing law near this state, for those of the `doubtful_groups` that need one."""
    team = Team(calculus, stop, x, p)
    law = ca.SX(stop)
    agents: list[str] = []
    failed: dict[str, list[str]] = {}
    with np.errstate(all="ignore"):
        for groups in kinds:
            designer = _Designer(period, substeps)
            sample = dict.fromkeys(groups[k * (len(groups) - 1) // (_SAMPLE - 1)] for k in range(_SAMPLE))
            if all(designer.need(team.group(names)) is None for names in sample):
                continue
            for names in groups:
                group = team.group(names)
                need = designer.need(group)
                outcome = designer.law(group, need) if isinstance(need, Trim) else need
                if isinstance(outcome, str):
                    failed.setdefault(outcome, []).extend(names)
                elif outcome is not None:
                    law[group.inputs.tolist()] = outcome
                    agents += names
    problems = tuple(f"The system of {listing(names)} {problem}" for problem, names in failed.items())
    return Balance(law if agents else None, tuple(agents), problems)


class _Designer:
    """Designs regulators for groups of one structure, and shares a tuning among those that are alike."""

    def __init__(self, period: float, substeps: int) -> None:
        self._period = period
        self._substeps = substeps
        self._tunings: list[tuple[Array, Tuning | None]] = []

    def need(self, group: Group) -> Trim | str | None:
        """The trim at which to balance, or what is wrong. None if the stop or a steady input will do."""
        trimmer = Trimmer(group, self._period)
        trim = trimmer.nearest()
        if (seen := trim or trimmer.at_start()) is None:
            return None
        if trim is not None and trim.unmoved_growth > NEGLIGIBLE**0.5:
            return _UNSTABLE
        if runs_away(seen, seen.stop_gain) and runs_away(seen, np.zeros_like(seen.stop_gain)):
            return trim or _NO_TRIM
        return None

    def law(self, group: Group, trim: Trim) -> Expression | str:
        """The group's balancing input, in the team's symbols, or the reason why it has none."""
        regulator = Regulator(group, trim, self._period)
        tuning = self._tuning(group, trim, regulator)
        if tuning is None or (gain := regulator.gain(tuning.periods)) is None:
            return _UNSTABLE
        if regulator.motion.swings:
            # To brake, it first speeds up, so near a barrier it cannot make up for an error of the model.
            # Nor may it lean against an offset: friction shows as one, and is gone at rest.
            wanted = group.differs * regulator.retreat(gain, 2 ** tuning.pushes.max(axis=0))
        else:
            regulator = Regulator(group._replace(velocity=group.velocity + group.offsets), trim, self._period)
            wanted = ca.SX.zeros(gain.shape[1])
        w = regulator.law(ca.DM(gain), ca.DM(tuning.limits), wanted)
        return ca.DM(group.middle) + ca.DM(group.half_range) * w

    def _tuning(self, group: Group, trim: Trim, regulator: Regulator) -> Tuning | None:
        """The tuning of a group that is like this one, or else a new one."""
        traits = np.append(trim.units, 1 + regulator.motion.is_speed)
        for other, tuning in self._tunings:
            if other.shape == traits.shape and (np.abs(np.log(other / traits)) < np.log(_ALIKE)).all():
                return tuning
        self._tunings.append((traits, tune(group, trim, regulator, self._period, self._substeps)))
        return self._tunings[-1][1]
