"""How far a team is from success, and whether it still gets closer."""

import casadi as ca
import numpy as np

from ..filters._model import Expression

# The gap is the distance from success. An episode's last quarter makes progress if it shrinks the gap by more
# than this share of what the whole episode did, and by more than this share of the first gap. Not tuned.
_SHARE_OF_GAIN = 0.05
_SHARE_OF_GAP = 0.005
_ALL, _ANY = (ca.OP_AND, ca.OP_MUL, ca.OP_FMIN), (ca.OP_OR, ca.OP_FMAX)


def gap_to(success: Expression, x: Expression) -> Expression:
    """By how much the comparisons in a condition on `x` fail. It is NaN if that cannot be read from them."""
    gap = _gap(success, True)
    return ca.SX(np.nan) if gap is None or ca.jacobian(gap, x).is_zero() else gap


def _gap(condition: Expression, wanted: bool) -> Expression | None:
    """How far a condition is from having the `wanted` value, or None if it is not made of comparisons."""
    operation = condition.op()
    if operation == ca.OP_NOT:
        return _gap(condition.dep(0), not wanted)
    if operation in (ca.OP_LT, ca.OP_LE):
        excess = condition.dep(0) - condition.dep(1)
        return ca.fmax(excess if wanted else -excess, 0)
    if condition.is_constant():
        return ca.SX(0 if bool(float(condition)) == wanted else np.inf)
    if operation not in _ALL + _ANY:
        return None
    # A large team's chain of conditions is too deep for recursion.
    chain, gaps = [condition], []
    while chain:
        if (part := chain.pop()).op() == operation:
            chain += [part.dep(0), part.dep(1)]
        elif (gap := _gap(part, wanted)) is None:
            return None
        else:
            gaps.append(gap)
    return (ca.sum1 if (operation in _ALL) == wanted else ca.mmin)(ca.vertcat(*gaps))


def has_stalled(first: float, least_early: float, least: float) -> bool:
    """Whether an episode came hardly any closer to success in its last quarter.

    The arguments are its first gap, its least in the first three quarters, and its least of all.
    """
    return least_early - least <= max(_SHARE_OF_GAIN * (first - least), _SHARE_OF_GAP * first)
