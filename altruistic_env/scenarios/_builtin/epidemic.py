"""A networked SIS epidemic with limited treatment."""

from ..._drawing import Canvas, Frame, pieces
from ...filters import Agent, System
from ...filters._model import Expression, Named, count
from .._scenario import Scenario

MAX_REGIONS = 1_000
_RECOVERY, _SPREAD_WITHIN, _SPREAD_BETWEEN = 0.6, 0.5, 0.3
_TREATMENT, _CAP = 2.0, 0.2


def epidemic(num_regions: int = 5) -> Scenario:
    """Regions on a ring hold an infection under a cap, also in the one region that cannot treat.

    Dynamics: x_i is the infected share. `x_i' = -0.6 x_i + (1 - x_i) (0.5 x_i + 0.3 sum_j x_j) - x_i u_i`,
        over the two ring neighbours j. Untreated, every share settles at 0.45. `region_0` is passive.
    Actions: (1,), a rate of treatment from 0 to 2, held for 0.05 units of time.
    Observations: (4,): the region's share and its neighbours', in units of the cap, and whether it
        borders `region_0`.
    Barriers: `0.2 - x_i` for every region.
    Reward: per unit of time, `1 - (u / 2)^2 - 0.4 x / 0.2`: the region pays for its treatment and its sick.
    Start: each share between 0.02 and 0.12.
    End: truncation after 400 steps. There is no success condition.
    Shield: alpha = beta = gamma = 1, margin 0.002.

    Args:
        num_regions: 3 to 1,000.
    """
    names = [f"region_{i}" for i in range(count("num_regions", num_regions, least=3, most=MAX_REGIONS))]
    near = {name: [names[i - 1], names[(i + 1) % len(names)]] for i, name in enumerate(names)}
    period = 0.05

    def observation(agent: str, states: Named) -> list[Expression]:
        return [*(states[name] / _CAP for name in (agent, *near[agent])), float(names[0] in near[agent])]

    def reward(agent: str, before: Named, after: Named, action: Expression) -> Expression:
        return period * (1 - ((action + 1) / 2) ** 2 - 0.4 * after[agent] / _CAP)

    return Scenario(
        System([_region(name, near[name], treats=name != names[0]) for name in names]),
        lambda rng: rng.uniform(0.02, 0.12, len(names)),
        name="epidemic",
        period=period,
        observation=observation,
        observation_bound=10.0,
        reward=reward,
        nominal=lambda agent, states: 0.5 + 0.5 * states[agent] / _CAP,
        shield={"alpha": 1.0, "beta": 1.0, "gamma": 1.0, "margin": 0.002},
        draw=_draw,
    )


def _region(name: str, neighbors: list[str], *, treats: bool) -> Agent:
    return Agent(
        name,
        1,
        neighbors=neighbors,
        drift=lambda x, near: (
            (1 - x) * (_SPREAD_WITHIN * x + _SPREAD_BETWEEN * sum(near.values())) - _RECOVERY * x
        ),
        input_matrix=(lambda x: -x) if treats else None,
        input_bounds=(0.0, _TREATMENT) if treats else None,
        barriers={"cap": lambda x: _CAP - x},
        state_names=["infected"],
        input_names=["treatment"] if treats else None,
    )


def _draw(canvas: Canvas, frame: Frame) -> None:
    pieces.network(canvas, frame, comfortable=_CAP / 2)
    shares = {name: trail[:, 0] for name, trail in frame.trails.items()}
    pieces.chart(canvas, frame, "infected share, and its cap", shares, [_CAP], comfortable=_CAP / 2)
