"""A built-in scenario's view holds the team and what threatens it, and a takeover can be seen."""

from dataclasses import replace
from unittest.mock import create_autospec

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env._drawing import Canvas, colors


def first_view(scenario, action, steps, **options):
    """After `steps` of one action: the first view's corners, and the bodies that were drawn in it."""
    spy = create_autospec(Canvas, instance=True)
    spied = replace(scenario, success=None, draw=lambda canvas, frame: scenario.draw(spy, frame))
    env = ae.parallel_env(spied, render_mode="rgb_array")
    env.reset(seed=0, options=options)
    for _ in range(steps):
        env.step({agent: np.resize(action, env.action_space(agent).shape) for agent in env.agents})
    env.render()
    views = [k for k, call in enumerate(spy.method_calls) if call[0] == "view"]
    calls = spy.method_calls[views[0] : (*views, None)[1]]
    return *np.transpose(calls[0].args), np.array([call.args[0] for call in calls if call[0] == "body"])


@pytest.mark.parametrize("action", [(-1, 1), (1, -1)])
@pytest.mark.parametrize("name", ae.scenario_names())
def test_a_team_that_flies_away_stays_in_view(name, action):
    scenario = ae.make_scenario(name)
    low, high, bodies = first_view(scenario, action, 200)
    assert len(bodies) == len(scenario.system.agent_names) and ((low < bodies) & (bodies < high)).all()


def test_so_does_a_large_team():
    low, high, bodies = first_view(ae.make_scenario("formation", num_agents=40), (-1, 1), 50)
    assert len(bodies) == 40 and ((low < bodies) & (bodies < high)).all()


def test_so_does_a_disc_near_a_team_that_is_far_from_home():
    team = np.array([0.5, 0, 0, 0.5, -0.5, 0, 0, -0.5, 0, 0]) + 40
    low, high, _ = first_view(ae.make_scenario("escort"), 0, 0, state=team, obstacles=[[42, 41, 0.4]])
    assert (low < 39.5).all() and (high >= [42.4, 41.4]).all() and (high - low < 20).all()


def test_a_takeover_frames_the_picture_for_just_its_steps():
    cart = ae.Agent(
        "cart",
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [1]],
        input_bounds=(-1, 1),
        barriers=[lambda x: 1 - x[0]],
    )
    scenario = ae.Scenario(ae.System([cart]), [0, 0], period=0.05, draw=lambda canvas, frame: None)
    env, seen = ae.SafetyShield(ae.parallel_env(scenario, render_mode="rgb_array"), alpha=20, beta=20), set()
    env.reset(seed=0)
    for _ in range(25):
        guard = env.step({"cart": [1.0]})[-1]["cart"]["shield"]["guard"]
        seen.add((guard, bool(np.abs(env.render()[240, 1].astype(int) - colors.TAKEOVER).max() < 20)))
    assert seen == {("clear", False), ("took_over", True)}
