"""Point masses joined by springs and dampers cross a field of discs."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import casadi as ca
import numpy as np

from ..._drawing import Canvas, Frame, colors, pieces
from ...filters import Agent, PairBarrier, System, distance
from ...filters._model import Array, Expression, Named, count, flag, number
from .._scenario import Scenario
from .discs import MAX_DISCS, DiscScenario, clearances, seen_from
from .graphs import neighbor_lists

MAX_AGENTS = 1_000
_ALL_PAIRS_UP_TO = 8
_LARGE_RADIUS = 6.0
_SPRING, _DAMPER, _DRAG = 2.0, 2.0, 2.0
_FORCE, _WEAK_FORCE = 4.0, 2.0
_SPACING, _APART = 1.0, 0.3
_TRIP, _ARRIVED = np.array([6.0, 0.0]), 0.5


def formation(
    num_agents: int | None = None,
    graph: object = "ring",
    passive: Sequence[int] | None = None,
    weak: Sequence[int] | None = None,
    num_obstacles: int = 2,
    obstacle_speed: float = 0.0,
    solid: bool = False,
) -> Scenario:
    """Masses joined by springs and dampers, some weak or passive, move 6 along x past discs.

    Dynamics: each agent has a position p and a velocity v in the plane, and a slot on a circle, 1 from the
        next. Over its neighbours j in the graph, `v' = sum_j (2 (e_j - e) + 2 (v_j - v)) - 2 v + u`,
        where `e = p - slot`.
    Actions: (2,), a force of up to 4 along each axis, or 2 for a weak agent, held for 0.02 s.
    Observations: (4 + 3 discs + 4 neighbours,), clipped to 10: the way to the agent's goal, its velocity,
        each disc's relative centre and radius, and each neighbour's relative state.
    Barriers: `|p - centre| - radius` for every agent and disc, and `|p_i - p_j| - 0.3` for all pairs in a
        team of up to 8, or for the graph's edges in a larger one.
    Reward: the mean progress of the agent and its neighbours towards their goals.
    Start: at rest, within 0.05 of the slots along each axis, with the circle's front at the origin. The
        discs are spread from x = 1.4 to 2.8, each within 0.15 of its place, with y within 1.2 of zero and
        a radius of 0.2 to 0.35.
    End: success when every agent is within 0.5 of its goal, or truncation after 600 steps.
    Shield: alpha = 2, beta = gamma = 4, margin 0.05.
    Parameters: `obstacles`, rows of [x, y, radius]; `obstacle_velocities`, rows of [x', y'], if they move.

    Args:
        num_agents: 2 to 1,000. By default 6, or the size of a given graph.
        graph: "ring", "line", "complete", an adjacency matrix or a NetworkX graph. It must be undirected,
            with at most 16 neighbours for each agent. Weights are ignored.
        passive: The numbers of the agents with no input. By default 1, 7, 13 and so on.
        weak: The numbers of the weak agents. By default 4, 10, 16 and so on.
        num_obstacles: 1 to 10.
        obstacle_speed: Each disc moves at this speed, in a random direction.
        solid: Whether every agent is a body of radius 0.15, which keeps apart from all the others in a team
            of any size. Their `clearance` barriers then replace those of the pairs.
    """
    near = neighbor_lists(graph, num_agents, default_size=6, most=MAX_AGENTS)
    size = len(near)
    passives = _indices("passive", passive, size, default=[i for i in range(1, size, 6) if near[i]])
    weaks = _indices("weak", weak, size, default=range(4, size, 6))
    names = [f"agent_{i}" for i in range(size)]
    radius = _SPACING / (2 * np.sin(np.pi / size))
    angles = 2 * np.pi * np.arange(size) / size
    # The front of the circle is at x = 0, whatever its size.
    slots = dict(zip(names, radius * np.column_stack([np.cos(angles) - 1, np.sin(angles)]), strict=True))
    neighbors = {names[i]: [names[j] for j in near[i]] for i in range(size)}
    forces = [0.0 if i in passives else _WEAK_FORCE if i in weaks else _FORCE for i in range(size)]
    body = _APART / 2 if flag("solid", solid) else None
    agents = [
        _mass(name, neighbors[name], slots, force, body) for name, force in zip(names, forces, strict=True)
    ]
    edges = [(i, j) for i in range(size) for j in near[i] if i < j]
    pairs = [] if solid else combinations(range(size), 2) if size <= _ALL_PAIRS_UP_TO else edges
    apart = [PairBarrier(names[i], names[j], lambda a, b: distance(a[:2], b[:2]) - _APART) for i, j in pairs]

    places = np.linspace(1.4, 2.8, count("num_obstacles", num_obstacles, most=MAX_DISCS))
    speed = number("obstacle_speed", obstacle_speed)
    parameters = {"obstacles": [[x, 0.5 * (-1) ** k, 0.3] for k, x in enumerate(places)]}
    rates = {}
    if speed:
        parameters["obstacle_velocities"] = [[0.0, 0.0]] * places.size
        rates["obstacles"] = lambda obstacle_velocities: ca.horzcat(
            obstacle_velocities, np.zeros(places.size)
        )

    def start(rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        positions = np.array(list(slots.values())) + rng.uniform(-0.05, 0.05, (size, 2))
        discs = rng.uniform([-0.15, -1.2, 0.2], [0.15, 1.2, 0.35], (places.size, 3))
        discs[:, 0] += places
        drawn = {"obstacles": discs}
        if speed:
            headings = rng.uniform(0, 2 * np.pi, places.size)
            drawn["obstacle_velocities"] = speed * np.column_stack([np.cos(headings), np.sin(headings)])
        return np.hstack([positions, np.zeros((size, 2))]), drawn

    def to_goal(agent: str, states: Named) -> Expression:
        return slots[agent] + _TRIP - states[agent][:2]

    def observation(agent: str, states: Named, obstacles: Expression) -> list[Expression]:
        own = states[agent]
        others = [states[other] - own for other in neighbors[agent]]
        return [to_goal(agent, states), own[2:], seen_from(own[:2], obstacles), others]

    def reward(agent: str, before: Named, after: Named, action: Expression) -> Expression:
        group = [agent, *neighbors[agent]]
        return sum(distance(to_goal(n, before), 0) - distance(to_goal(n, after), 0) for n in group) / len(
            group
        )

    return DiscScenario(
        System(agents, pair_barriers=apart, parameters=parameters, parameter_rates=rates),
        start,
        name="formation",
        max_cycles=600,
        observation=observation,
        observation_bound=10.0,
        reward=reward,
        success=lambda states: (
            ca.mmax(ca.vertcat(*(distance(to_goal(n, states), 0) for n in names))) <= _ARRIVED
        ),
        reached=(lambda agent, states: distance(to_goal(agent, states), 0) <= _ARRIVED) if solid else None,
        nominal=lambda agent, states: _steer(to_goal(agent, states), states[agent][2:]),
        # Stretched springs can overpower the inputs. Without the guard these gains are too bold.
        shield={"alpha": 2.0, "beta": 4.0, "gamma": 4.0, "margin": 0.05},
        favored=names[min(passives, default=0)],
        draw=partial(_draw, goals=np.array(list(slots.values())) + _TRIP, radius=radius),
    )


def _indices(what: str, given: Sequence[int] | None, size: int, default: Sequence[int]) -> set[int]:
    if given is not None and not isinstance(given, Sequence | np.ndarray):
        raise ValueError(f"{what} must be a list of agents' numbers, such as [1, 4]; got {given!r}.")
    return {
        count(f"Each entry of {what}", i, least=0, most=size - 1)
        for i in (default if given is None else given)
    }


def _mass(
    name: str, neighbors: list[str], slots: dict[str, Array], force: float, radius: float | None
) -> Agent:
    def drift(x: Expression, near: Named) -> list[Expression]:
        pulls = [
            _SPRING * (y[:2] - x[:2] - (slots[other] - slots[name])) + _DAMPER * (y[2:] - x[2:])
            for other, y in near.items()
        ]
        return [x[2:], sum(pulls) - _DRAG * x[2:]]

    return Agent(
        name,
        4,
        neighbors=neighbors,
        drift=drift,
        input_matrix=(lambda x: np.eye(4, 2, k=-2)) if force else None,
        input_bounds=(-force, force) if force else None,
        barriers={"disc": clearances},
        state_names=["x", "y", "vx", "vy"],
        input_names=["fx", "fy"] if force else None,
        position=["x", "y"],
        radius=radius,
    )


def _steer(to_goal: Expression, velocity: Expression) -> Expression:
    return 6.0 * to_goal / ca.fmax(distance(to_goal, 0), 1.0) - velocity


def _draw(canvas: Canvas, frame: Frame, goals: Array, radius: float) -> None:
    def scene(half: float) -> None:
        for goal in goals:
            canvas.disc(goal, 0.2, colors.GOAL)
        pieces.planar(canvas, frame, comfortable=0.5, size=float(np.clip(18 / half, 1.0, 8.0)), arrow=0.6)

    half, large = radius + 0.9, radius > _LARGE_RADIUS
    columns = (0.0, 0.5 if large else 1.0)
    pieces.follow(canvas, frame, (-2 * half + 1.0, _TRIP[0] + 0.8), (-half, half), columns)
    scene(half)
    if large:
        # The whole team is a thin circle of dots, so beside it goes a close view of its least safe agent.
        x, y = frame.states[min(frame.margins, key=frame.margins.__getitem__)][:2]
        canvas.view((x - 3.0, x + 3.0), (y - 3.0, y + 3.0), columns=(0.5, 1.0))
        scene(3.0)
        pieces.caption(canvas, "round the least safe agent")
