"""What an agent of `crowd` sees, and what it is paid for."""

import numpy as np
import pytest

import altruistic_env as ae

# Two points at a clearance of 0.2. The first moves at 0.1 along y, and the second stands near its goal.
PAIR = {"state": [0, 0, 0, 0.1, 0.3, 0, 0, 0], "goals": [[0, 3], [0.35, 0]]}


@pytest.mark.parametrize(("within", "closeness"), [(0.5, 0.6), (0.25, 0.2), (0.15, 0)])
def test_an_agent_sees_its_goal_its_velocity_and_what_is_within_its_range(within, closeness):
    env = ae.vector_env("crowd", 1, num_agents=2, within=within)
    seen = env.reset(seed=0, options=PAIR)[0][0]
    expected = [[0, 2, 0, 1, 0, 0.2, closeness], [0.1, 0, 0.25, 0, 0, 0, closeness]]
    np.testing.assert_allclose(seen[:, :7], expected, atol=1e-6)


def test_an_agent_is_paid_for_progress_and_for_being_at_its_goal():
    env = ae.vector_env("crowd", 1, num_agents=2)
    env.reset(seed=0, options=PAIR)
    np.testing.assert_allclose(env.step(np.zeros((1, 2, 2)))[1], [[0.003, 0.01]], atol=1e-6)


def test_a_range_must_be_positive():
    with pytest.raises(ValueError, match="within"):
        ae.make_scenario("crowd", within=0)
