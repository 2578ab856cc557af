"""Teams carry their loads across one yard, past discs and each other."""

from functools import partial

import casadi as ca
import numpy as np

from ....filters import Agent, System, distance
from ....filters._model import Array, Expression, Named, count
from ..._scenario import Scenario
from ..discs import nearest_from
from ..ring import NEIGHBORS, SLOTS, SPEED
from .drawing import draw_porters
from .dynamics import cut

MAX_TEAMS, MAX_OBSTACLES = 64, 1_000
_RADIUS, _ARRIVED = 0.08, 0.3
_LEAST_YARD, _YARD_BY_TEAM, _RIM = 3.0, 0.375, 1.1
# Two teams whose loads are nearer than this may touch.
_TEAM_WIDTH = 2 * (0.5 + _RADIUS)
# Teams that pass through each other lock together, so a load pays for coming near another.
_BERTH, _CROWDING = 1.5, 0.15
_TEAMS_SEEN, _STRANGERS_SEEN = 2, 2
_DISC_RADII, _DISC_GAP, _DISC_TRIES = (0.15, 0.35), 0.45, 2_000


def porters(num_teams: int = 2, num_obstacles: int = 8) -> Scenario:
    """Teams of four carry passive loads across a round yard, past discs and each other. All bodies are solid.

    Dynamics: each team is that of `escort`, with bodies of radius 0.08. Team t has `agent_4t` to `agent_4t+3`
        and `load_t`. Teams are not coupled to each other.
    Actions: (2,), a velocity of up to 2 along each axis, held for 0.02 s.
    Observations: (37,) in every yard. Twice the load's way to its goal, cut to a length of 1; the load,
        the previous and the next agent, relative to the agent; of the two nearest other teams, the two bodies
        nearest to the agent, the two nearest to its load, and the nearest load; a third of the load's
        way, cut to a length of 6; and the `senses` of 3 obstacles within 1. Another team's body is its
        direction and 1, times `2 exp(-2 clearance)`. For the nearest load, that is the clearance between the
        teams' rings.
    Barriers: each body's `clearance`.
    Reward: the load's progress towards its goal, plus half of the agent's own progress towards its slot
        there, plus 2 when every load has arrived, minus up to 0.15 as another load comes from 1.5 to 0 away.
    Start: the teams stand about evenly round the yard's rim, and each goal lies opposite. The yard's radius
        is 3, or 0.375 for each team if that is more. The discs are uniform up to 1.1 from the rim, with a
        radius of 0.15 to 0.35 and gaps of more than 0.45.
    End: success when every load is within 0.3 of its goal, or truncation after 600 steps. A larger yard has
        200 steps for each unit of its radius. A team's members have `reached` their goal once its load has.
    Shield: alpha = beta = gamma = 12, margin 0.02.
    Parameters: `goals`, a row for each team; `obstacles`, any number of discs or of segments.

    Args:
        num_teams: 1 to 64.
        num_obstacles: How many discs each reset draws.
    """
    teams = count("num_teams", num_teams, most=MAX_TEAMS)
    discs = count("num_obstacles", num_obstacles, least=0, most=MAX_OBSTACLES)
    yard = max(_LEAST_YARD, _YARD_BY_TEAM * teams)
    # For each team, its members' names by their roles in `escort`.
    crews = [
        dict(zip(SLOTS, [*(f"agent_{4 * t + k}" for k in range(4)), f"load_{t}"], strict=True))
        for t in range(teams)
    ]
    team_and_role = {name: (t, role) for t, crew in enumerate(crews) for role, name in crew.items()}

    def start(rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        angles = 2 * np.pi * (rng.random() + (np.arange(teams) + rng.uniform(-0.15, 0.15, teams)) / teams)
        homes = yard * np.column_stack([np.cos(angles), np.sin(angles)])
        states = homes[:, None] + np.array(list(SLOTS.values()))
        return states.ravel(), {"goals": -homes, "obstacles": _discs(rng, discs, yard - _RIM)}

    def way(team: int, role: str, states: Named, goals: Expression) -> Expression:
        return goals[team, :].T + SLOTS[role] - states[crews[team][role]]

    def success(states: Named, goals: Expression) -> Expression:
        return (
            ca.mmax(ca.vertcat(*(distance(way(t, "payload", states, goals), 0) for t in range(teams))))
            <= _ARRIVED
        )

    def reached(agent: str, states: Named, goals: Expression) -> Expression:
        return distance(way(team_and_role[agent][0], "payload", states, goals), 0) <= _ARRIVED

    def observation(agent: str, states: Named, goals: Expression) -> list[Expression]:
        team, role = team_and_role[agent]
        mates = (states[crews[team][mate]] - states[agent] for mate in NEIGHBORS[role])
        load = states[crews[team]["payload"]]
        others = _nearest_teams(load, [crew for crew in crews if crew is not crews[team]], states)
        strangers = [place for other in others for place in other.values()]
        return [
            2 * cut(way(team, "payload", states, goals), 1.0),
            *mates,
            *(_nearest(own, strangers, 2 * _RADIUS, _STRANGERS_SEEN) for own in (states[agent], load)),
            _nearest(load, [other["payload"] for other in others], _TEAM_WIDTH, 1),
            cut(way(team, "payload", states, goals), 2 * _LEAST_YARD) / _LEAST_YARD,
        ]

    def reward(agent: str, before: Named, after: Named, action: Expression, goals: Expression) -> Expression:
        team, role = team_and_role[agent]
        load, own = (
            distance(way(team, whose, before, goals), 0) - distance(way(team, whose, after, goals), 0)
            for whose in ("payload", role)
        )
        loads = [after[crew["payload"]] for crew in crews]
        apart = ca.mmin(
            ca.vertcat(_BERTH, *(distance(loads[team], each) for each in loads[:team] + loads[team + 1 :]))
        )
        return load + 0.5 * own + 2.0 * success(after, goals) - _CROWDING * (1 - apart / _BERTH)

    def nominal(agent: str, states: Named, goals: Expression) -> Expression:
        return 2.0 * SPEED * cut(way(team_and_role[agent][0], "payload", states, goals), 0.5)

    parameters = {"goals": np.zeros((teams, 2)), "obstacles": np.zeros((0, 3))}
    return Scenario(
        System(
            [_body(crew, role) for crew in crews for role in crew],
            parameters=parameters,
            obstacles=["obstacles"],
        ),
        start,
        name="porters",
        max_cycles=round(200 * yard),
        observation=observation,
        senses={"obstacles": 3, "within": 1.0},
        reward=reward,
        success=success,
        reached=reached,
        nominal=nominal,
        shield={"alpha": 12.0, "beta": 12.0, "gamma": 12.0, "margin": 0.02},
        draw=partial(draw_porters, yard=yard, arrived=_ARRIVED),
    )


def _nearest_teams(
    load: Expression, crews: list[dict[str, str]], states: Named
) -> list[dict[str, Expression]]:
    """The positions, by role, of the teams whose loads are nearest. Ranking every body would cost more."""
    if len(crews) <= _TEAMS_SEEN:
        return [{role: states[name] for role, name in crew.items()} for crew in crews]
    places = {role: ca.horzcat(*(states[crew[role]] for crew in crews)) for role in SLOTS}
    squares, found = ca.sum1((places["payload"] - load) ** 2).T, []
    for _ in range(_TEAMS_SEEN):
        is_least = squares == ca.mmin(squares)
        is_first = is_least * (ca.cumsum(is_least) == 1)
        found.append({role: places[role] @ is_first for role in SLOTS})
        squares = ca.if_else(is_first, ca.inf, squares)
    return found


def _nearest(own: Expression, places: list[Expression], touching: float, how_many: int) -> list[Expression]:
    """The nearest places, each as its direction and 1, times a weight that is 2 up to `touching`."""
    discs = ca.vertcat(ca.SX(0, 3), *(ca.horzcat(place.T, touching) for place in places))
    return [seen[:3] for seen in nearest_from(own, discs, how_many)]


def _body(crew: dict[str, str], role: str) -> Agent:
    mates = NEIGHBORS.get(role, list(NEIGHBORS))

    def drift(x: Expression, near: Named) -> Expression:
        return sum(near[crew[mate]] - x - (SLOTS[mate] - SLOTS[role]) for mate in mates)

    is_actuated = role in NEIGHBORS
    return Agent(
        crew[role],
        2,
        neighbors=[crew[mate] for mate in mates],
        drift=drift,
        input_matrix=(lambda x: np.eye(2)) if is_actuated else None,
        input_bounds=(-SPEED, SPEED) if is_actuated else None,
        state_names=["x", "y"],
        input_names=["vx", "vy"] if is_actuated else None,
        position=["x", "y"],
        radius=_RADIUS,
    )


def _discs(rng: np.random.Generator, size: int, field: float) -> Array:
    """Uniform within `field` of the origin. A layout that fills up too soon is begun again."""
    for _ in range(20):
        discs = np.zeros((0, 3))
        candidates = rng.uniform(
            [-field, -field, _DISC_RADII[0]], [field, field, _DISC_RADII[1]], (_DISC_TRIES + 20 * size, 3)
        )
        candidates = candidates[np.hypot(*candidates[:, :2].T) < field]
        while len(discs) < size and len(candidates):
            discs, (x, y, radius) = np.vstack([discs, candidates[0]]), candidates[0]
            gaps = np.hypot(candidates[:, 0] - x, candidates[:, 1] - y) - candidates[:, 2] - radius
            candidates = candidates[gaps > _DISC_GAP]
        if len(discs) == size:
            return discs
    raise ValueError(f"{size} discs do not fit in the yard with gaps of {_DISC_GAP}. Lower num_obstacles.")
