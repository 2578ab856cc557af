"""The three kinds of agent in `crowd`, each with a controller that heads straight for its goal."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.linalg import expm, solve_discrete_are

from ....filters import Agent, distance
from ....filters._model import Array, Expression

PERIOD, RADIUS = 0.03, 0.05
_ERROR_NORM, _SPEED, _CAR_SPEED = 0.5, 0.5, 0.8
# The nominal controller closes in on this share of the speed limit, at no more than this rate.
_CRUISE, _CRUISE_RATE = 0.96, 8.0
_INPUT_GAIN = 10.0


class Kind(NamedTuple):
    dimensions: int
    agent: Callable[[str], Agent]  # from its name
    steer: Callable[[Expression, Expression], Expression]  # from its state and its goal to its input
    observe: Callable[[Expression], list[Expression]]  # from its state to what it observes of that
    at_rest: Callable[[Array, np.random.Generator], Array]  # from positions to states


def point() -> Kind:
    return _mass(drag=np.zeros(2), position_cost=5.0, velocity_cost=5.0)


def drone() -> Kind:
    return _mass(drag=np.array([1.1, 1.1, 6.0]), position_cost=50.0, velocity_cost=1.0)


def _mass(drag: Array, position_cost: float, velocity_cost: float) -> Kind:
    size, axes = drag.size, list("xyz"[: drag.size])
    reach = _INPUT_GAIN * np.eye(2 * size, size, k=-size)
    dynamics = np.eye(2 * size, k=size) - np.diag(np.append(np.zeros(size), drag))
    gains = ca.DM(_regulator(dynamics, reach, np.repeat([position_cost, velocity_cost], size)))
    matrix, input_matrix, drags = ca.sparsify(ca.DM(dynamics)), ca.SX(ca.DM(reach)), ca.DM(drag)

    def agent(name: str) -> Agent:
        return Agent(
            name,
            2 * size,
            drift=lambda x, near: matrix @ x,
            input_matrix=lambda x: input_matrix,
            input_bounds=(-1, 1),
            barriers={"speed": lambda x: ca.vertcat(_SPEED - x[size:], _SPEED + x[size:])},
            state_names=[*axes, *(f"v{axis}" for axis in axes)],
            input_names=[f"u{axis}" for axis in axes],
            position=axes,
            radius=RADIUS,
        )

    def steer(x: Expression, goal: Expression) -> Expression:
        velocity = x[size:]
        u = gains @ cut(ca.vertcat(goal - x[:size], -velocity), _ERROR_NORM)
        least, most = (
            (_CRUISE_RATE * (side * _CRUISE * _SPEED - velocity) + drags * velocity) / _INPUT_GAIN
            for side in (-1, 1)
        )
        return ca.fmin(ca.fmax(u, least), most)

    return Kind(size, agent, steer, lambda x: [2 * x[size:]], lambda at, rng: np.hstack([at, 0 * at]))


def car() -> Kind:
    def agent(name: str) -> Agent:
        return Agent(
            name,
            4,
            drift=lambda x, near: [x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), 0, 0],
            input_matrix=lambda x: np.array([[0, 0], [0, 0], [20.0, 0], [0, 1]]),
            input_bounds=(-3, 3),
            barriers={"speed": lambda x: [_CAR_SPEED - x[3], _CAR_SPEED + x[3]]},
            state_names=["x", "y", "heading", "speed"],
            input_names=["turn", "throttle"],
            position=["x", "y"],
            angles=["heading"],
            radius=RADIUS,
        )

    def steer(x: Expression, goal: Expression) -> Expression:
        way, cos, sin = goal - x[:2], ca.cos(x[2]), ca.sin(x[2])
        error = ca.atan2(cos * way[1] - sin * way[0], cos * way[0] + sin * way[1])
        return ca.vertcat(error, 2.3 * ca.fmin(distance(way, 0), _ERROR_NORM) - 2.5 * x[3])

    def at_rest(at: Array, rng: np.random.Generator) -> Array:
        return np.column_stack([at, rng.uniform(-np.pi, np.pi, len(at)), np.zeros(len(at))])

    return Kind(2, agent, steer, lambda x: [ca.cos(x[2]), ca.sin(x[2]), x[3]], at_rest)


def cut(vector: Expression, norm: float) -> Expression:
    """The vector, shortened to at most this norm."""
    return vector * (norm / ca.fmax(distance(vector, 0), norm))


def _regulator(dynamics: Array, reach: Array, costs: Array) -> Array:
    """The LQR's gains for an input that is held for a period, and costs 1."""
    states, inputs = reach.shape
    held = expm(PERIOD * np.block([[dynamics, reach], [np.zeros((inputs, states + inputs))]]))
    a, b = held[:states, :states], held[:states, states:]
    value = solve_discrete_are(a, b, np.diag(costs), np.eye(inputs))
    gains = np.linalg.solve(np.eye(inputs) + b.T @ value @ b, b.T @ value @ a)
    return np.where(np.abs(gains) > 1e-9, gains, 0.0)


KINDS = {"point": point, "car": car, "drone": drone}
