"""Steering bodies into what is nearest to them, through whichever inputs move them."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...filters._compile import Tape, lend
from ...filters._geometry import Senses
from ...filters._model import NOTHING_NEAR, NOWHERE, Array, Expression, Indices, model_of
from ...filters._rows import Calculus, Motions, body_motions, entries, sparse

# What the other bodies' run at a target counts, so that its carriers still steer the target itself.
_ASIDE = 1e-3


class InputGains(NamedTuple):
    """How much an input moves a coordinate of a body, in the first derivative that any input enters."""

    bodies: Indices
    axes: Indices
    inputs: Indices
    values: Expression


def input_gains(motions: Motions) -> InputGains:
    """All the gains that are not zero by their form."""
    places = np.flatnonzero(motions.inputs != NOWHERE)
    nonzero = entries(ca.sparsify(motions.values[places.tolist(), :]))[0]
    places, starts = places[nonzero], [mover.start for mover in motions.movers]
    bodies = np.array([mover.body for mover in motions.movers], dtype=np.intp)
    movers = np.searchsorted(starts, places, side="right") - 1
    return InputGains(bodies[movers], nonzero % 3, motions.inputs[places], motions.values[places.tolist(), :])


class Steering:
    """The inputs that bring a system's bodies into contact."""

    def __init__(self, calculus: Calculus) -> None:
        system, bodies = calculus.system, model_of(calculus.system).bodies
        self._parameters = model_of(system).parameters
        count, size = self._shape = bodies.coordinates.shape
        motions = body_motions(calculus, np.zeros(len(system.agent_names)))
        self._has_inertia = (motions.orders > 1)[:, None]
        self._is_passive = np.array([name not in system.input_slices for name in bodies.names])
        coordinates = bodies.coordinates.ravel().tolist()
        self._motion = Tape(
            [calculus.x, calculus.p], [calculus.x[coordinates], ca.densify(calculus.f)[coordinates]]
        )
        gains, aims = input_gains(motions), ca.SX.sym("aims", count * size)
        terms = np.arange(gains.inputs.size)
        by_input = sparse(gains.inputs, terms, np.ones(terms.size), (system.input_dim, terms.size))
        inputs = by_input @ (gains.values * aims[(gains.bodies * size + gains.axes).tolist(), :])
        self._inputs = Tape([calculus.x, calculus.p, aims], [ca.densify(inputs)])
        self._senses = Senses(bodies=1, obstacles=1, within=NOTHING_NEAR)
        self._sensor = self._senses.new_sensor(bodies, range(0, count * self._width, self._width), np.inf)

    def __call__(self, x: Array, p: Array, weights: Array, converge: bool) -> Array:
        """(copy, input). `weights` is (copy, body), and a body with a negative one backs off.

        With `converge`, the other bodies head for the one that weighs most.
        """
        motion = np.ascontiguousarray(self._motion(x, p))
        positions, velocities = motion.reshape(len(x), 2, *self._shape).swapaxes(0, 1)
        aims = weights[..., None] * self._intercepting(*self._nearest(motion, velocities, p))
        if converge:
            target = np.arange(len(x)), np.abs(weights).argmax(axis=1)
            ways, drifts = positions[target][:, None] - positions, velocities[target][:, None] - velocities
            aims += _ASIDE * weights[target][:, None, None] * self._intercepting(ways, drifts)
        return self._inputs(x, p, aims.reshape(len(x), -1))

    @property
    def _width(self) -> int:
        return self._senses.size(self._shape[1])

    def _nearest(self, motion: Array, velocities: Array, p: Array) -> tuple[Array, Array]:
        """The way from each body to what is nearest, and that thing's velocity relative to it."""
        count, size = self._shape
        sensed = np.zeros((len(motion), count, self._width))
        lend((motion, p, sensed))
        for own_motion, own_p, out in zip(motion, p, sensed, strict=True):
            self._sensor(own_motion.ctypes.data, out.ctypes.data, 1, self._parameters.table_address(own_p))
        body, obstacle = np.split(sensed, [2 * size + 2], axis=2)
        # What is nearest to a load is a carrier, and the two move together. So a load goes for an obstacle.
        to_obstacle = obstacle[..., :1] > np.where(self._is_passive[:, None], 0.0, body[..., :1])
        return (
            np.where(to_obstacle, obstacle[..., 1 : 1 + size], body[..., 1 : 1 + size]),
            np.where(to_obstacle, -velocities, body[..., 2 + size :]),
        )

    def _intercepting(self, ways: Array, drifts: Array) -> Array:
        """Where to push. A body with inertia also matches its target's sideways drift, or it would orbit."""
        ways, drifts = _unit(ways), _unit(drifts) * self._has_inertia
        return ways + drifts - (ways * drifts).sum(axis=-1, keepdims=True) * ways


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
