"""The default drawing shows the agents where they are, and shades what is unsafe."""

import pickle
from dataclasses import replace

import numpy as np
import pygame
import pytest
import user_systems
from scipy import ndimage

import altruistic_env as ae
from altruistic_env._drawing import colors
from altruistic_env._drawing.default.axes import PARTLY_UNSAFE, UNSAFE

ROBOT = ae.Agent(
    "robot",
    2,
    input_matrix=lambda x: np.eye(2),
    input_bounds=(-50, 50),
    barriers={"disc": lambda x, center: ae.distance(x, center) - 1},
    position=[0, 1],
)


def started(scenario):
    env = ae.parallel_env(scenario, render_mode="rgb_array")
    env.reset(seed=0)
    return env


def alone(agent, start):
    return started(ae.Scenario(ae.System([agent], parameters={"center": [2.0, 1.0]}), start))


def patches(env, color):
    """The middle (right, up) and the area in pixels of each patch of that colour, left of the panel."""
    found = np.abs(env.render()[70:430, :650].astype(int) - color).max(axis=2) < 12
    labels, count = ndimage.label(ndimage.binary_closing(found, np.ones((3, 3))))
    places = [np.argwhere(labels == k + 1) for k in range(count)]
    return [(place.mean(axis=0)[::-1] * [1, -1], len(place)) for place in places if len(place) > 30]


def test_the_shaded_disc_is_where_the_barrier_says_and_moves_with_its_parameter():
    env = alone(ROBOT, [0, 0])
    for center in ([5.0, 1.0], [-6.0, -2.5]):
        env.set_parameters(center=center)
        env.step({"robot": [0, 0]})
        [(disc, area)], [(body, _)] = patches(env, UNSAFE), patches(env, colors.CLEAR)
        assert (disc - body) / np.sqrt(area / np.pi) == pytest.approx(center, rel=0.08)


def test_a_barrier_on_other_states_shades_nothing():
    slow = replace(ROBOT, barriers=[lambda x: 1 - x[1]], position=[0])
    assert not patches(alone(slow, [0, 5]), UNSAFE)


@pytest.mark.parametrize("position", [[0], [0, 1]])
def test_the_team_stays_in_view(position):
    env = alone(replace(ROBOT, position=position), [-9, -9])
    for _ in range(200):
        env.step({"robot": [-1, -1]})
    assert env.state() == pytest.approx([-209, -209]) and patches(env, colors.CLEAR)


@pytest.mark.parametrize(
    ("name", "color", "count"),
    [
        ("platoon", UNSAFE, 8),  # behind and ahead of each car, except at the two ends
        ("unicycles", UNSAFE, 1),
        ("unicycles", PARTLY_UNSAFE, 4),
        ("slung_load", UNSAFE, 2),
        ("tanks", UNSAFE, 8),  # above and below each level
        ("swarm", colors.CLEAR, 10),
    ],
)
def test_users_systems_show_their_own_things(name, color, count):
    assert len(patches(started(getattr(user_systems, name)()), color)) == count


@pytest.mark.parametrize("position", [None, [1], [1, 0]])
@pytest.mark.parametrize("start", [[0, 0], [1e12, -1e-12]])
def test_odd_teams_are_drawn_and_still_pickle(position, start):
    bare = replace(ROBOT, name="$a\\b" * 30, barriers=(), position=position)
    env = started(ae.Scenario(ae.System([bare, ae.Agent("far", 1)]), [*start, 0]))
    assert patches(env, colors.CLEAR)
    assert (pickle.loads(pickle.dumps(env)).render() == env.render()).all()


@pytest.mark.parametrize("again", [False, True])
def test_drawing_goes_on_after_the_user_quits_the_fonts(again):
    env = alone(ROBOT, [0, 0])
    before = env.render()
    pygame.font.quit()
    if again:
        pygame.font.init()
    assert (env.render() == before).all()
