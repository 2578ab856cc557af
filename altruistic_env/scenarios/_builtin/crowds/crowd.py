"""Solid agents cross a square or a cube, each to a goal of its own."""

from functools import partial

import casadi as ca
import numpy as np
from scipy.spatial.distance import cdist

from ....filters import System, distance
from ....filters._model import Array, Expression, Named, choice, count, number
from ..._scenario import Scenario
from .drawing import draw_crowd
from .dynamics import KINDS, PERIOD, cut
from .scatter import scatter

MAX_AGENTS, MAX_OBSTACLES = 2_000, 10_000
_APART, _ARRIVED = 0.2, 0.1
_OBSTACLE_RADII = 0.1, 0.3
_REWARD_AT_GOAL = 0.01


def crowd(
    num_agents: int = 32,
    side: float | None = None,
    dynamics: str = "point",
    num_obstacles: int = 0,
    within: float = 0.5,
) -> Scenario:
    """Solid agents cross a square or a cube, each to its own goal: the tasks of GCBF+ (arXiv 2401.14554).

    Dynamics: bodies of radius 0.05 that are not coupled, with inputs held for 0.03 s. A `point` is a mass of
        0.1 in the plane. A `car` has `heading' = 20 u1` and `speed' = u2`. A `drone` flies in space, with
        `v' = 10 u - (1.1, 1.1, 6) v`.
    Actions: (2,), or (3,) for a drone. The inputs reach 1 along each axis, or 3 for a car.
    Observations: twice the way to the goal, cut to a length of 1; five times that way, cut to 0.2; twice the
        velocity, or a car's cosine, sine and speed; and the `senses` of 4 bodies and 4 obstacles. Their size
        is the same in every crowd.
    Barriers: each body's `clearance`, and its `speed`: at most 0.5 along each axis, or 0.8 for a car. GCBF+
        clips the speed instead, and steps by Euler's method.
    Reward: the agent's progress towards its goal, plus 0.01 while it is within 0.1 of it.
    Start: at rest. Starts are uniform, and more than 0.2 from each other and from every obstacle. So are
        goals. Obstacles are uniform discs or balls with a radius of 0.1 to 0.3.
    End: success when every agent is within 0.1 of its goal, or truncation after 4,096 steps. An agent has
        `reached` its goal once it has been that near.
    Shield: alpha = beta = gamma = 12, margin 0.01.
    Parameters: `goals`, a row for each agent; `obstacles`, any number of discs or of segments.

    Args:
        num_agents: 1 to 2,000.
        side: Of the square or the cube. By default 8, or 4 for drones.
        dynamics: "point", "car" or "drone".
        num_obstacles: How many each reset draws.
        within: The clearance up to which an agent senses things.
    """
    kind = KINDS[choice("dynamics", dynamics, KINDS)]()
    size, dimensions = count("num_agents", num_agents, most=MAX_AGENTS), kind.dimensions
    width = number("side", {2: 8.0, 3: 4.0}[dimensions] if side is None else side, positive=True)
    discs = count("num_obstacles", num_obstacles, least=0, most=MAX_OBSTACLES)
    place = {f"agent_{k}": k for k in range(size)}

    def start(rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        centres, radii = rng.uniform(0, width, (discs, dimensions)), rng.uniform(*_OBSTACLE_RADII, discs)

        def free_points(tries: int) -> Array:
            points = rng.uniform(0, width, (tries, dimensions))
            return points[(cdist(points, centres) - radii).min(axis=1, initial=np.inf) > _APART]

        starts, goals = (scatter(free_points, size, _APART) for _ in range(2))
        if starts is None or goals is None:
            raise ValueError(
                f"{size} agents do not fit {_APART} apart in a side of {width:g} with {discs} obstacles. "
                "Raise side, or lower num_agents or num_obstacles."
            )
        return kind.at_rest(starts, rng).ravel(), {
            "goals": goals,
            "obstacles": np.column_stack([centres, radii]),
        }

    def way(agent: str, states: Named, goals: Expression) -> Expression:
        return goals[place[agent], :].T - states[agent][:dimensions]

    def reward(agent: str, before: Named, after: Named, action: Expression, goals: Expression) -> Expression:
        left = distance(way(agent, after, goals), 0)
        return distance(way(agent, before, goals), 0) - left + _REWARD_AT_GOAL * (left <= _ARRIVED)

    def observation(agent: str, states: Named, goals: Expression) -> list[Expression]:
        ahead = way(agent, states, goals)
        return [2 * cut(ahead, 1.0), 5 * cut(ahead, 0.2), *kind.observe(states[agent])]

    def success(states: Named, goals: Expression) -> Expression:
        places = ca.horzcat(*states.values())[:dimensions, :]
        return ca.sqrt(ca.mmax(ca.sum1((places - goals.T) ** 2))) <= _ARRIVED

    parameters = {"goals": np.zeros((size, dimensions)), "obstacles": np.zeros((0, dimensions + 1))}
    return Scenario(
        System([kind.agent(name) for name in place], parameters=parameters, obstacles=["obstacles"]),
        start,
        name="crowd",
        period=PERIOD,
        max_cycles=4_096,
        observation=observation,
        senses={"bodies": 4, "obstacles": 4, "within": number("within", within, positive=True)},
        reward=reward,
        success=success,
        reached=lambda agent, states, goals: distance(way(agent, states, goals), 0) <= _ARRIVED,
        nominal=lambda agent, states, goals: kind.steer(states[agent], goals[place[agent], :].T),
        shield={"alpha": 12.0, "beta": 12.0, "gamma": 12.0, "margin": 0.01},
        draw=partial(draw_crowd, side=width, arrived=_ARRIVED),
    )
