"""The agents that move together, and what their structure alone says about the stop."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._model import Array, Expression, Indices, System
from ..._rows import Calculus, entries

# A larger group is taken agent by agent, with the neighbours' states as given.
_MOST_STATES = 64

Names = tuple[str, ...]


def doubtful_groups(calculus: Calculus) -> list[list[Names]]:
    """The groups that the stop may fail, with those of one structure together.

    It cannot fail a group that has an input for each state that inputs enter, and whose other states only
    add those up, as positions do. Nor one that has no drift.
    """
    system = calculus.system
    groups = list(_connected(system))
    group_of, place = np.full((2, system.state_dim), -1)
    for k, names in enumerate(groups):
        states = _indices(system.state_slices, names)
        group_of[states] = k
        place[states] = range(states.size)
    touched = np.isin(np.arange(system.state_dim), entries(calculus.g)[0])
    reader, read = np.array(ca.jacobian_sparsity(calculus.f, calculus.x).get_triplet(), dtype=np.intp)
    inside = (group_of[reader] == group_of[read]) & (group_of[reader] >= 0)
    reader, read = reader[inside], read[inside]

    def count(states: Indices) -> Indices:
        return np.bincount(group_of[states] + 1, minlength=len(groups) + 1)[1:]

    inputs = [_indices(system.input_slices, names).size for names in groups]
    is_underactuated = count(np.flatnonzero(touched)) > inputs
    has_inner_motion = count(reader[~touched[reader] & ~touched[read]]) > 0
    kinds = defaultdict(list)
    for k in np.flatnonzero((is_underactuated | has_inner_motion) & (count(reader) > 0)).tolist():
        links = group_of[reader] == k
        kinds[inputs[k], place[reader[links]].tobytes(), place[read[links]].tobytes()].append(groups[k])
    return list(kinds.values())


def _connected(system: System) -> Iterator[Names]:
    """The sets of coupled agents that have an input. A large one is given agent by agent."""
    linked = {name: set(near) for name, near in system.neighbors.items()}
    for name, near in system.neighbors.items():
        for other in near:
            linked[other].add(name)
    order = {name: k for k, name in enumerate(system.agent_names)}
    placed = set[str]()
    for first in system.actuated_names:
        if first in placed:
            continue
        members = {first}
        newest = {first}
        while newest := set().union(*(linked[name] for name in newest)) - members:
            members |= newest
        placed |= members
        names = tuple(sorted(members, key=order.__getitem__))
        if _indices(system.state_slices, names).size <= _MOST_STATES:
            yield names
        else:
            yield from ((name,) for name in names if name in system.input_slices)


def _indices(slices: Mapping[str, slice], names: Sequence[str]) -> Indices:
    spans = (slices[name] for name in names if name in slices)
    return np.array([k for span in spans for k in range(span.start, span.stop)], dtype=np.intp)


class Group(NamedTuple):
    """One group's part of the system, in the team's symbols. Its inputs are `u = middle + half_range * w`."""

    inputs: Indices  # in the team's u
    x: Expression
    w: Expression
    given: Expression  # the parameters that it reads, and the states of agents outside it
    velocity: Expression  # by the model
    offsets: Expression  # the observer's, on that velocity
    differs: Expression  # 1 once the plant has differed from the model
    barriers: Expression
    stop: Expression  # as a w
    start: Array
    given_values: Array
    middle: Array
    half_range: Array
    bounds: Array  # of w

    def function(self, *outputs: Expression) -> ca.Function:
        return ca.Function("group", [self.x, self.w, self.given], [ca.densify(each) for each in outputs])


class Team:
    """Cuts groups out of a system at one state."""

    def __init__(self, calculus: Calculus, stop: Expression, x: Array, p: Array) -> None:
        self._calculus = calculus
        self._stop = stop
        self._x = x
        symbols = ca.vertcat(calculus.x, calculus.p).nonzeros()
        # Whatever follows the parameters, such as an observer's offsets, starts at zero.
        values = np.concatenate([x, p, np.zeros(calculus.p.numel() - p.size)])
        self._values = dict(zip((each.element_hash() for each in symbols), values, strict=True))
        self._barriers = defaultdict(list)
        for r, owners in enumerate(calculus.owners):
            self._barriers[owners[0]].append((r, owners[-1]))

    def group(self, names: Names) -> Group:
        """The part of the system that belongs to these agents."""
        calculus, system = self._calculus, self._calculus.system
        states, inputs = (
            _indices(each, names).tolist() for each in (system.state_slices, system.input_slices)
        )
        bounds = np.array(system.input_bounds)[:, inputs]
        ends = np.where(
            np.isfinite(bounds).all(axis=0), bounds, np.clip(0.0, *bounds) + np.array([[-1], [1]])
        )
        middle = ends.mean(axis=0)
        half_range = (ends[1] - ends[0]) / 2
        per_unit = np.divide(1.0, half_range, out=np.zeros(len(inputs)), where=half_range > 0)

        x = calculus.x[states, :]
        w = ca.SX.sym("w", len(inputs))
        u = ca.DM(middle) + ca.DM(half_range) * w
        velocity = calculus.f[states, :] + calculus.g[states, inputs] @ u
        inside = [r for name in names for r, other in self._barriers[name] if other in names]
        barriers = ca.vertcat(*(calculus.barriers[r] for r in inside), ca.SX(1))
        stop = (self._stop[inputs, :] - ca.DM(middle)) * ca.DM(per_unit)
        free = {each.element_hash() for each in ca.vertcat(x, w).nonzeros()}
        given = [s for s in ca.symvar(ca.vertcat(velocity, barriers, stop)) if s.element_hash() not in free]
        return Group(
            inputs=np.array(inputs),
            x=x,
            w=w,
            given=ca.vertcat(ca.SX(0, 1), *given),
            velocity=ca.densify(velocity),
            offsets=calculus.offsets[states, :],
            differs=ca.sum1(ca.vertcat(ca.SX(0), calculus.paddings[inside, :])) > 0,
            barriers=barriers,
            stop=stop,
            start=self._x[states],
            given_values=np.array([self._values[each.element_hash()] for each in given]),
            middle=middle,
            half_range=half_range,
            bounds=(bounds - middle) * per_unit,
        )
