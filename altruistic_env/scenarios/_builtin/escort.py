"""Four agents bring a payload that has no input of its own past three discs."""

from functools import partial

import casadi as ca
import numpy as np

from ..._drawing import Canvas, Frame, colors, pieces
from ...filters import System, distance
from ...filters._model import Array, Expression, Named, count
from .._scenario import Scenario
from .discs import MAX_DISCS, DiscScenario, clearances, nearest_from, seen_from
from .ring import NEIGHBORS, SLOTS, bodies, near_origin

_GOAL, _GOAL_RADIUS = np.array([5.8, 0.0]), 0.3


def escort(num_obstacles: int = 3, nearest: int | None = None) -> Scenario:
    """Four agents bring a passive payload past round obstacles.

    Dynamics: single integrators in the plane. `agent_0..3` have slots on a ring of radius 0.5, at 0, 90,
        180 and 270 degrees, and `payload` at its centre. Each agent is coupled to its two ring neighbours
        and to the payload, both ways: `x_i' = -sum_j ((x_i - x_j) - (slot_i - slot_j)) + u_i`.
    Actions: (2,), a velocity of up to 2 along each axis, held for 0.02 s.
    Observations: (8 + 3 discs,), relative to the agent and clipped to 10: the goal, the payload, the
        previous and the next agent, then each disc's centre and radius. With `nearest`, (8 + 8 nearest,):
        a third of the way to the goal, the same three bodies, the discs nearest to the agent, and those
        nearest to the payload. A disc is its direction, 1 and its radius, times `2 exp(-2 clearance)`.
    Barriers: `|position - centre| - radius` for every body and disc.
    Reward: the payload's progress towards (5.8, 0), plus half of the agent's own progress towards its
        slot there, plus 2 on arrival.
    Start: the formation within 0.15 of the origin along each axis. The discs are spread from x = 1.8 to
        4.4, each within 0.15 of its place, with y within 0.9 of zero and a radius of 0.25 to 0.5.
    End: success when the payload is within 0.3 of the goal, or truncation after 400 steps.
    Shield: alpha = beta = gamma = 5, margin 0.02.
    Parameters: `obstacles`, rows of [x, y, radius]. `reset` also takes fewer than `num_obstacles`.

    Args:
        num_obstacles: 1 to 10.
        nearest: Observe only so many discs, nearest first. One policy then fits any `num_obstacles`.
    """
    places = np.linspace(1.8, 4.4, count("num_obstacles", num_obstacles, most=MAX_DISCS))

    observation = _observation
    if nearest is not None:
        observation = partial(_nearest_first, how_many=count("nearest", nearest, most=MAX_DISCS))

    def start(rng: np.random.Generator) -> tuple[Array, dict[str, object]]:
        state = near_origin(rng)
        discs = rng.uniform([-0.15, -0.9, 0.25], [0.15, 0.9, 0.5], (places.size, 3))
        discs[:, 0] += places
        return state, {"obstacles": discs}

    layout = [[x, 0.6 * (-1) ** k, 0.4] for k, x in enumerate(places)]
    return DiscScenario(
        System(bodies({"disc": clearances}), parameters={"obstacles": layout}),
        start,
        name="escort",
        observation=observation,
        observation_bound=10.0,
        reward=_reward,
        success=_arrived,
        nominal=lambda agent, states: _toward_goal(states["payload"]),
        shield={"alpha": 5.0, "beta": 5.0, "gamma": 5.0, "margin": 0.02},
        draw=_draw,
    )


def _observation(agent: str, states: Named, obstacles: Expression) -> list[Expression]:
    own = states[agent]
    return [_GOAL - own, *(states[other] - own for other in NEIGHBORS[agent]), seen_from(own, obstacles)]


def _nearest_first(agent: str, states: Named, obstacles: Expression, how_many: int) -> list[Expression]:
    own = states[agent]
    discs = [nearest_from(states[body], obstacles, how_many) for body in (agent, "payload")]
    return [(_GOAL - own) / 3, *(states[other] - own for other in NEIGHBORS[agent]), discs]


def _arrived(states: Named) -> Expression:
    return distance(states["payload"], _GOAL) <= _GOAL_RADIUS


def _reward(agent: str, before: Named, after: Named, action: Expression) -> Expression:
    def progress(name: str) -> Expression:
        return distance(before[name], _GOAL + SLOTS[name]) - distance(after[name], _GOAL + SLOTS[name])

    return progress("payload") + 0.5 * progress(agent) + 2.0 * _arrived(after)


def _toward_goal(payload: Expression) -> Expression:
    return 2.0 * (_GOAL - payload) / ca.fmax(distance(_GOAL, payload), 0.5)


def _draw(canvas: Canvas, frame: Frame) -> None:
    pieces.follow(canvas, frame, (-1.4, 7.0), (-1.75, 1.75))
    canvas.disc(_GOAL, _GOAL_RADIUS, colors.GOAL)
    canvas.text(_GOAL, "goal", colors.MUTED)
    pieces.planar(canvas, frame, comfortable=0.4, size=8.0, arrow=0.5)
