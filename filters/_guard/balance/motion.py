"""Coordinates for how a group moves, and not for where it is: the parts of x' that no input enters.

They vanish at every rest, whatever the place and the parameters. A drone's are its
velocity, acceleration and jerk, in which it looks the same at every heading, as it does not in its angles.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model import Array, Expression, Flags
from .groups import Group
from .trim import Trim

NEGLIGIBLE = 1e-7


class Motion(NamedTuple):
    """A group's coordinates of motion, which are zero at every rest."""

    values: Expression
    gradient: Array  # at the trim, by its moved states in their units. Each coordinate's has length 1.
    is_speed: Flags  # whether it is the rate of a state that may rest anywhere
    swings: bool  # whether the inputs that tilt the group also push it, as with a pole on a cart


class _Coordinate(NamedTuple):
    value: Expression
    gradient: Array
    rate_of: int | None


def motion_of(group: Group, trim: Trim, period: float) -> Motion:
    """Choose a group's coordinates of motion at a trim."""
    states = np.flatnonzero(trim.moved)
    step = period * ca.substitute(group.velocity, group.w, ca.DM(trim.w))
    rates = step[states.tolist(), :] / ca.DM(trim.units)
    chains = [chain for k in range(states.size) if (chain := _chain(group, trim, step, rates[k], k))]
    # Of two rates that say the same, such as v cos(heading) and v sin(heading), the larger is the surer.
    chains.sort(
        key=lambda chain: (-len(chain), -np.linalg.norm(chain[0].gradient) * trim.units[chain[0].rate_of])
    )
    chosen: list[_Coordinate] = []
    unseen = np.eye(states.size)  # projects onto the directions that no chosen coordinate measures

    def choose(candidate: _Coordinate) -> None:
        length = np.linalg.norm(candidate.gradient)
        new = candidate.gradient @ unseen
        if np.linalg.norm(new) > NEGLIGIBLE * length:
            chosen.append(
                _Coordinate(candidate.value / length, candidate.gradient / length, candidate.rate_of)
            )
            unseen[:] -= np.outer(new, new) / (new @ new)

    for chain in chains:
        for coordinate in chain:
            choose(coordinate)
    in_chains = len(chosen)
    # What is left is in sums of rates from which the inputs cancel, such as a pole's lean.
    directions, strengths, _ = np.linalg.svd(trim.b)
    sums = directions[:, np.count_nonzero(strengths > NEGLIGIBLE * strengths[0]) :].T
    mixes, news, _ = np.linalg.svd(sums @ trim.a @ unseen, full_matrices=False)
    for weights in (mixes.T @ sums)[news > NEGLIGIBLE**1.5]:
        weights[np.abs(weights) < NEGLIGIBLE**2] = 0.0
        choose(_Coordinate(ca.dot(ca.SX(weights), rates), weights @ trim.a, None))
    return Motion(
        ca.vertcat(*(each.value for each in chosen)),
        np.array([each.gradient for each in chosen]),
        np.array(
            [each.rate_of is not None and unseen[each.rate_of, each.rate_of] > NEGLIGIBLE for each in chosen]
        ),
        len(chosen) > in_chains,
    )


def _chain(group: Group, trim: Trim, step: Expression, rate: Expression, k: int) -> list[_Coordinate]:
    """The rate of the k-th moved state and its derivatives, for as long as no input enters them."""
    # A wheeled robot's speed must count in full at every heading, so what does not matter here stays as here.
    idle = np.flatnonzero(trim.moved)[np.abs(trim.a[k]) <= NEGLIGIBLE * np.linalg.norm(trim.a[k])]
    value = ca.substitute(rate, group.x[idle.tolist(), :], ca.SX(ca.DM(trim.x[idle]))) if idle.size else rate
    chain: list[_Coordinate] = []
    before = np.eye(trim.units.size)[k]
    while len(chain) < before.size:
        gradient = before @ trim.a
        if not np.linalg.norm(before @ trim.b) < NEGLIGIBLE * np.linalg.norm(gradient):
            break
        if chain:
            value = ca.jtimes(value, group.x, step)
        chain.append(_Coordinate(value, gradient, None if chain else k))
        before = gradient
    return chain
