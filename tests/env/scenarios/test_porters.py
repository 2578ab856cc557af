"""What a team of `porters` sees of its goal and of the other teams."""

import numpy as np
import pytest

import altruistic_env as ae


def nearest(own, places, touching, how_many):
    ways = sorted(places - own, key=np.linalg.norm)[:how_many]
    seen = np.zeros((how_many, 3))
    for k, way in enumerate(ways):
        far = np.linalg.norm(way)
        seen[k] = 2 * np.exp(-2 * max(far - touching, 0)) * np.append(way / far, 1)
    return seen.ravel()


@pytest.mark.parametrize("teams", [1, 2, 5])
def test_porters_see_the_nearest_other_teams_at_one_size(teams):
    env = ae.vector_env("porters", 1, num_teams=teams, num_obstacles=teams)
    env.reset(seed=0)
    ring = 0.5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0, 0]])
    places = np.random.default_rng(0).uniform(-1.5, 1.5, (teams, 1, 2)) + ring
    seen = env.reset(options={"state": places.ravel(), "obstacles": []})[0][0]
    assert seen.shape == (4 * teams, 37)
    for agent, entries in enumerate(seen):
        own, load = places[agent // 4, [agent % 4, 4]]
        others = places[np.argsort(np.linalg.norm(places[:, 4] - load, axis=1))[1:3]]
        bodies = [nearest(each, others.reshape(-1, 2), 0.16, 2) for each in (own, load)]
        expected = np.concatenate([*bodies, nearest(load, others[:, 4], 1.16, 1)])
        np.testing.assert_allclose(entries[8:23], expected, atol=1e-5)


@pytest.mark.parametrize(("way", "near", "far"), [(0.3, 0.6, 0.1), (4.5, 2, 1.5), (20, 2, 2)])
def test_porters_see_how_far_their_goal_is_up_to_the_width_of_the_least_yard(way, near, far):
    env = ae.vector_env("porters", 1, num_teams=1, num_obstacles=0)
    ring = 0.5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0, 0]])
    seen = env.reset(seed=0, options={"state": ring.ravel(), "goals": [[0, way]]})[0][0]
    np.testing.assert_allclose(seen[:, [0, 1, 23, 24]], [[0, near, 0, far]] * 4, atol=1e-6)
