"""The paper's example: two agents on a line, pushed apart by their formation law."""

import numpy as np

from ..._drawing import Canvas, Frame, colors, pieces
from ...filters import Agent, System
from .._scenario import Scenario

RADIUS = 0.5
_GAIN, _GAP, _BOUND = 2.5, 1.4, 100.0


def paper_one_sided() -> Scenario:
    """The paper's Figure 1: an agent keeps its passive neighbour inside an interval.

    `agent_0` and `agent_1` are the paper's agents 1 and 2.

    Dynamics: `x_0' = -2.5 (x_0 - x_1 + 1.4) + u_0` and `x_1' = -2.5 (x_1 - x_0 - 1.4)`.
    Actions: (1,), an input of up to 100, which never binds, held for 0.001 s.
    Observations: (3,): the agent's position, its neighbour's, and its place in the team.
    Barriers: `(0.5^2 - x_1^2) / 2`.
    Reward: none. The nominal input is zero.
    Start: (-0.3, 0.3).
    End: truncation after 1,500 steps.
    Shield: alpha = beta = gamma = 10, no margin, the `zero` virtual controller.
    """
    agents = [_agent(0, actuated=True, guarded=False), _agent(1, actuated=False, guarded=True)]
    return _scenario("paper_one_sided", agents, "zero")


def paper_two_sided() -> Scenario:
    """The paper's Figures 2 and 3: two agents keep each other inside an interval.

    As `paper_one_sided`, but both agents have an input and a barrier, and the virtual controller is
    `half_sontag`. Figure 2a uses `virtual_controller="zero"`.
    """
    return _scenario(
        "paper_two_sided", [_agent(k, actuated=True, guarded=True) for k in (0, 1)], "half_sontag"
    )


def _agent(k: int, *, actuated: bool, guarded: bool) -> Agent:
    other, offset = f"agent_{1 - k}", _GAP if k else -_GAP
    return Agent(
        f"agent_{k}",
        1,
        neighbors=[other],
        drift=lambda x, near: -_GAIN * (x - near[other] - offset),
        input_matrix=(lambda x: [[1.0]]) if actuated else None,
        input_bounds=(-_BOUND, _BOUND) if actuated else None,
        barriers={"interval": lambda x: (RADIUS**2 - x**2) / 2} if guarded else (),
        state_names=["x"],
        input_names=["u"] if actuated else None,
    )


def _scenario(name: str, agents: list[Agent], controller: str) -> Scenario:
    return Scenario(
        System(agents),
        [-0.3, 0.3],
        name=name,
        period=0.001,
        max_cycles=1500,
        nominal=lambda agent, states: 0.0,
        shield={
            "alpha": 10.0,
            "beta": 10.0,
            "gamma": 10.0,
            "margin": 0.0,
            "virtual_controller": controller,
            "guard": False,
        },
        favored="agent_1",
        draw=_draw,
    )


def _draw(canvas: Canvas, frame: Frame) -> None:
    now = np.concatenate(list(frame.states.values()))
    low, high = min(now.min(), -1.0), max(now.max(), 1.0)
    room = (high - low) / 8
    left, right = low - room, high + room
    canvas.view((left, right), (-0.53, 0.53), equal=False)
    canvas.polygon([(-RADIUS, -0.42), (RADIUS, -0.42), (RADIUS, 0.3), (-RADIUS, 0.3)], colors.GOAL)
    canvas.text((0.0, 0.36), "safe interval", colors.MUTED, 15)
    canvas.line([(left, 0.1), (right, 0.1)], colors.FAINT, 3.0)
    for tick in (-1.0, -RADIUS, 0.0, RADIUS, 1.0) if room < 1 else (0.0, low if -low > high else high):
        canvas.text((tick, -0.46), f"{tick:.3g}", colors.MUTED)
    places = {name: (state[0], 0.1) for name, state in frame.states.items()}
    for name, trail in frame.trails.items():
        # The past sinks below the line.
        depth = 0.5 * (frame.times[-1] - frame.times) / frame.duration
        canvas.line(np.column_stack([trail[:, 0], 0.1 - depth]), colors.MUTED)
        canvas.text((trail[-1, 0], 0.24), name)
    above = {name: (x, 0.17) for name, (x, _) in places.items()}
    pieces.actions(canvas, frame, above, 0.1 * _BOUND, axis=(1.0, 0.0))
    pieces.team(canvas, frame, places, comfortable=0.06, size=12.0)
