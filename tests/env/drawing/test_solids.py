"""Bodies and obstacles are drawn at their true size."""

from dataclasses import replace

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env._drawing import colors
from altruistic_env.baselines import make_sb3_env

SCENE = np.s_[70:425, 50:650]


def pixels_of(picture, color):
    return np.argwhere(np.abs(picture.astype(int) - color).max(axis=-1) < 6)


def picture_of(scenario, **options):
    env = ae.parallel_env(scenario, render_mode="rgb_array")
    env.reset(seed=0, options=options)
    return env.render()


def room(size):
    ball = ae.Agent(
        "ball",
        size,
        input_matrix=lambda x: np.eye(size),
        input_bounds=(-1, 1),
        position=range(size),
        radius=0.5,
    )
    return ae.Scenario(ae.System([ball], parameters={"things": []}, obstacles=["things"]), np.zeros(size))


@pytest.mark.parametrize(
    ("size", "row", "extent"),
    [
        (2, [1.5, 0, 0.25], [0.5, 0.5]),
        (2, [1.5, -1, 1.5, 1, 0.25], [2.5, 0.5]),
        (3, [1.5, 0, 1, 0.75], [1.5, 1.5]),
    ],
)
def test_the_default_drawing_keeps_proportions(size, row, extent):
    picture = picture_of(room(size), things=[row])[SCENE]
    diameter = np.ptp(pixels_of(picture, colors.CLEAR)[:, 0]) + 4  # with its rim
    obstacle = np.abs(picture.astype(int) - colors.OBSTACLE).max(axis=-1) == 0
    height, width = obstacle.sum(axis=0).max(), obstacle.sum(axis=1).max()
    assert diameter > 50 and [height / diameter, width / diameter] == pytest.approx(extent, rel=0.06)


def test_a_solid_formation_has_bodies_of_its_radius():
    state = np.column_stack([-np.arange(6.0) / 2, np.tile([1, -1], 3), np.zeros((6, 2))]).ravel()
    formation = ae.make_scenario("formation", solid=True, passive=[])
    picture = picture_of(formation, state=state, obstacles=[[3, 0, 0.3]])[50:440]
    areas = len(pixels_of(picture, colors.CLEAR)) / 6, len(pixels_of(picture, colors.OBSTACLE))
    body, disc = np.sqrt(np.array(areas) / np.pi) + np.array([2, 0.5])  # with their rims
    assert body / disc == pytest.approx(0.5, rel=0.06)


@pytest.mark.filterwarnings("ignore:At the start")
@pytest.mark.parametrize("own_drawing", [True, False])
@pytest.mark.parametrize("dynamics", ["car", "drone"])
def test_a_contact_with_a_segment_shows_in_red(dynamics, own_drawing):
    crowd = ae.make_scenario("crowd", num_agents=1, dynamics=dynamics)
    crowd, size = crowd if own_drawing else replace(crowd, draw=None), 2 + (dynamics == "drone")
    state, wall = np.ones(crowd.system.state_dim) * (np.arange(crowd.system.state_dim) < size), [0] * size
    clear, touching = (
        picture_of(crowd, state=state, obstacles=[[*wall, *[end] * size, 0]])[50:440, :650]
        for end in (0.5, 2)
    )
    assert len(pixels_of(clear, colors.VIOLATED)) == 0 and len(pixels_of(touching, colors.VIOLATED)) > 20


def test_a_batch_is_filmed_across_episodes_with_other_obstacles():
    def start(rng):
        return np.zeros(2), {"things": rng.uniform([1, -1, 0.1], [2, 1, 0.2], (rng.integers(1, 30), 3))}

    scenario = replace(room(2), start=start, max_cycles=2)
    env, pictures = make_sb3_env(scenario, 2, {}, render_mode="rgb_array", global_state=True), set()
    env.reset()
    for _ in range(6):
        env.step(np.zeros((2, 2)))
        pictures.add(pixels_of(env.get_images()[0][SCENE], colors.OBSTACLE).tobytes())
    assert len(pictures) == 4
