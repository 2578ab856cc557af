"""Getting past a deadlock: an agent that is held up turns its nominal input aside, before the filter.

    push    = nominal - the input that would hold the agent still, in half ranges
    stalled = the share of the last push that the shield took away * how slow it is beside its top speed
    angle  += growth * stalled - fading * (1 - stalled) * angle

The push is turned by that angle, so the agent follows whatever is in its way. It turns to the side that it
and its neighbours turn or slide to already, and to the right if there is none. After half a turn in vain
it tries the other side, more slowly. An agent reads only its own memory and its neighbours'.

A turn is an antisymmetric matrix: a plane of inputs, scaled by the angle. Its upper triangle is stored.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ._compile import Tape
from ._model import Array, Expression, System, model_of, warn
from ._rows import default_gains

# No recorded experiment chose the constants below, so take them as not tuned.
# How fast the angle grows and fades, as shares of the filter's default gain. Smoothing has that gain itself.
_GROWTH = 0.8
_FADING = 0.15
# Without a period, a call is taken to be this long, in seconds.
_USUAL_PERIOD = 0.02
# In choosing a side, the weight of the way that an agent slides. Its present angle, in radians, has weight 1.
_SLIDING_WEIGHT = 2.0
# In radians: the angle with which an agent starts on the other side.
_ANGLE_AFTER_SWITCH = 0.5
# A push below this, in half ranges, is too weak to be held up.
_WEAK_PUSH = 0.05
# An agent at this share of its top speed is not stalled at all.
_MOVING = 0.7
# An angle fades as if it were this much larger, so that it comes to zero in good time.
_EXTRA_FADING = 0.1


class Memory(NamedTuple):
    """What one agent remembers between periods, in symbols. All is zero at an episode's start."""

    push: Expression  # (inputs,): the push that was last given to the filter, in half ranges
    rest: Expression  # (inputs,): the input that would then have held the agent still
    velocity: Expression  # (coordinates,): of its position, smoothed
    top_speed: Expression  # the greatest smoothed speed in this episode
    turn: Expression  # (pairs of inputs,): the present turn, whose norm is its angle
    sliding: Expression  # (pairs of inputs,): the turn from the push to what was applied, smoothed
    switches: Expression  # how often it has lately changed sides. Each time halves the growth


class Sidestep:
    """Turns aside the nominal inputs of agents that are held up, and keeps each team's memory.

    `tape` maps `(x, p, nominal, memory)` to the turned nominal input and the next memory. A team's memory
    starts with the input that was last applied, which the caller writes there.
    """

    def __init__(self, system: System, period: float | None) -> None:
        if not _turning_agents(system):
            warn(
                "sidestep does nothing here: no agent has two inputs to turn between, or shares a barrier "
                "with an actuated agent that it could give way to."
            )
        self._inputs = system.input_dim
        self.tape = _compile(system, _USUAL_PERIOD if period is None else period)
        self._memory = np.zeros((0, self.tape.size - self._inputs))

    def memory(self, teams: int) -> Array:
        """What each team of a batch of this size remembers. Another size starts afresh."""
        if len(self._memory) != teams:
            self._memory = np.zeros((teams, self._memory.shape[1]))
        return self._memory

    def turn(self, x: Array, p: Array, nominal: Array) -> Array:
        """Return the turned nominal inputs, for the filter. Afterwards, pass the applied ones to `note`."""
        memory = self.memory(len(x))
        out = self.tape(x, p, np.hstack([nominal, memory]))
        memory[:] = out[:, self._inputs :]
        return np.ascontiguousarray(out[:, : self._inputs])

    def note(self, applied: Array) -> None:
        """Remember the inputs that were applied after the last `turn`."""
        self._memory[:, : self._inputs] = applied

    def forget(self, teams: ArrayLike | None = None) -> None:
        """Clear the memory of all teams, or of those that a mask or a list of indices picks."""
        if teams is None:
            self._memory[:] = 0.0
        elif len(self._memory):
            chosen = np.asarray(teams)
            if chosen.dtype == bool and len(chosen) != len(self._memory):
                raise ValueError(
                    f"mask must hold one boolean for each team of the last batch, got {teams!r}."
                )
            self._memory[chosen] = 0.0


def _compile(system: System, period: float) -> Tape:
    """Build `Sidestep.tape`."""
    model, rate = model_of(system), default_gains(period)["alpha"] * period
    x, p = model.symbols()
    nominal, applied = (ca.SX.sym(name, system.input_dim) for name in ("nominal", "applied"))
    f, g, _, _ = model.function(x, p)
    g = ca.sparsify(g)
    velocities = f + g @ applied
    bodies = {name: _Body(system, name, f, g) for name in _turning_agents(system)}
    neighbors: dict[str, set[str]] = {name: {name} for name in bodies}
    for name, body in bodies.items():
        for other in system.neighbors[name]:
            if other in bodies and bodies[other].size == body.size:
                neighbors[name].add(other)
                neighbors[other].add(name)

    turned, memories = ca.SX(nominal), list[Expression]()
    for name, body in bodies.items():
        # Coupled agents must pass on one side. Those that merely meet are left to find their own.
        near = [bodies[other].memory for other in sorted(neighbors[name])]
        memory = body.updated(applied, velocities, near, rate)
        turned[body.inputs], push = body.turned(nominal, memory.turn)
        memories += memory._replace(push=push, rest=body.rest)
    before = [part for body in bodies.values() for part in body.memory]
    return Tape([x, p, nominal, applied, *before], [turned, ca.vertcat(applied, *memories)])


def _turning_agents(system: System) -> list[str]:
    """The agents with two inputs or more, and those with one that must give way to an earlier agent."""
    place = {name: k for k, name in enumerate(system.actuated_names)}
    pairs = (owners for owners in system.barrier_owners if len(owners) > 1 and place.keys() >= set(owners))
    yielding = {max(owners, key=place.__getitem__) for owners in pairs}
    yielding.update([name for name in system.radii if name in place][1:])
    return [name for name, at in system.input_slices.items() if at.stop - at.start > 1 or name in yielding]


class _Body:
    """One agent's part of the tape. A lone input is turned towards a second one that does nothing."""

    def __init__(self, system: System, name: str, f: Expression, g: Expression) -> None:
        states, self.inputs = system.state_slices[name], system.input_slices[name]
        self._lower, self._upper = (bound[self.inputs] for bound in system.input_bounds)
        half_range = (self._upper - self._lower) / 2
        self._scale = ca.DM(half_range if np.isfinite(half_range).all() else np.ones(half_range.size))
        self.size = max(half_range.size, 2)
        self._planes = list(combinations(range(self.size), 2))

        gain = g[states, self.inputs] @ ca.diag(self._scale)
        normal = ca.densify(gain.T @ gain)
        normal += ca.diag(1e-9 * ca.diag(normal) + 1e-30)
        holding = -ca.ldl_solve(ca.densify(gain.T @ f[states]), *ca.ldl(normal, False))
        self.rest = self._clipped(self._scale * holding)

        # Without a declared position, it is the states that no input enters, or else all.
        every = range(gain.size1())
        position = system.positions.get(name) or sorted(set(every) - set(gain.sparsity().row())) or every
        self._position = [states.start + k for k in position]
        sizes = self.size, half_range.size, len(position), 1, len(self._planes), len(self._planes), 1
        self.memory = Memory(*map(ca.SX.sym, Memory._fields, sizes))

    def updated(
        self, applied: Expression, velocities: Expression, near: Sequence[Memory], rate: float
    ) -> Memory:
        """The memory after the last period. `near` has the neighbours' memories, and this agent's."""
        last = self.memory
        velocity = last.velocity + rate * (velocities[self._position] - last.velocity)
        top_speed = ca.fmax(last.top_speed, ca.norm_2(velocity))
        allowed = self._push(applied[self.inputs], last.rest)
        strength = ca.sumsqr(last.push) + _WEAK_PUSH**2
        blocked = ca.fmin(ca.fmax(ca.dot(last.push - allowed, last.push) / strength, 0), 1)
        stalled = blocked * ca.fmax(1 - ca.norm_2(velocity) / (_MOVING * top_speed + 1e-300), 0)
        sliding = last.sliding + rate * (self._between(last.push, allowed) / strength - last.sliding)

        leaning = sum(each.turn + _SLIDING_WEIGHT * each.sliding for each in near)
        side = ca.if_else(ca.norm_2(leaning) > 1e-6, leaning, self._right_of(last.push))
        growth = _GROWTH * stalled * 0.5**last.switches
        fading = _FADING * (1 - stalled)
        turn = last.turn + rate * (growth * _unit(side) - fading * last.turn)
        is_in_vain = ca.norm_2(turn) > math.pi
        turn = ca.if_else(is_in_vain, -_ANGLE_AFTER_SWITCH * _unit(turn), turn)
        turn = _unit(turn) * ca.fmax(ca.norm_2(turn) - rate * fading * _EXTRA_FADING, 0)
        switches = last.switches * (1 - rate * fading / 10) + is_in_vain
        return last._replace(
            velocity=velocity, top_speed=top_speed, turn=turn, sliding=sliding, switches=switches
        )

    def turned(self, nominal: Expression, turn: Expression) -> tuple[Expression, Expression]:
        """The turned input for the filter, and its push. With no turn it is `nominal` to the last bit."""
        angle, plane, push = ca.norm_2(turn), _unit(turn), self._push(nominal[self.inputs], self.rest)
        aside = self._quarter_turn(plane, push)
        push += ca.sin(angle) * aside + (1 - ca.cos(angle)) * self._quarter_turn(plane, aside)
        u = self._clipped(self.rest + self._scale * push[: self._lower.size])
        u = ca.if_else(angle > 0, u, nominal[self.inputs])
        return u, self._push(u, self.rest)

    def _clipped(self, u: Expression) -> Expression:
        most = np.finfo(float).max
        return ca.fmin(ca.fmax(u, ca.DM(self._lower.clip(-most))), ca.DM(self._upper.clip(None, most)))

    def _push(self, u: Expression, rest: Expression) -> Expression:
        return ca.vertcat((self._clipped(u) - rest) / self._scale, ca.SX.zeros(self.size - self._lower.size))

    def _between(self, a: Expression, b: Expression) -> Expression:
        """A turn that takes `a` towards `b`."""
        return ca.vertcat(*(a[i] * b[j] - a[j] * b[i] for i, j in self._planes))

    def _quarter_turn(self, plane: Expression, vector: Expression) -> Expression:
        turned = ca.SX.zeros(self.size)
        for k, (i, j) in enumerate(self._planes):
            turned[i] -= plane[k] * vector[j]
            turned[j] += plane[k] * vector[i]
        return turned

    def _right_of(self, push: Expression) -> Expression:
        """A turn of `push` to the right: clockwise in the first two inputs, and a little in later pairs."""
        clockwise = ca.DM([-1.0 if j == 1 else -0.1 * (j == i + 1) for i, j in self._planes])
        return self._between(push, self._quarter_turn(clockwise, push))


def _unit(vector: Expression) -> Expression:
    return vector / (ca.norm_2(vector) + 1e-300)
