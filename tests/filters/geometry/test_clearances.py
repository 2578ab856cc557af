"""Bodies' clearances and senses, against plain distances between all pairs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import altruistic_env as ae


def masses(radii, size, **more):
    bodies = [
        ae.Agent(
            f"body_{k}",
            2 * size,
            drift=lambda x, near: [x[size:], [0] * size],
            input_matrix=lambda x: np.eye(2 * size, size, k=-size),
            input_bounds=(-40, 40),
            position=list(range(size)),
            radius=radius,
        )
        for k, radius in enumerate(radii)
    ]
    return ae.System(bodies, parameters={"posts": [], "walls": []}, obstacles=["posts", "walls"], **more)


def plain_ways(places, radii, posts, walls):
    """From each body to each other one, and to each obstacle's nearest point; and the clearances."""
    size = places.shape[-1]
    rows = np.vstack([np.hstack([posts[:, :size], posts]), walls])
    start, along = rows[:, :size], rows[:, size:-1] - rows[:, :size]
    offset = places[..., None, :] - start
    share = ((offset * along).sum(axis=-1) / np.maximum((along**2).sum(axis=-1), 1e-300)).clip(0, 1)
    ways = places[..., None, :, :] - places[..., None, :], share[..., None] * along - offset
    apart = np.linalg.norm(ways[0], axis=-1) - radii - radii[:, None] + np.diag(np.full(radii.size, np.inf))
    return ways, (apart, np.linalg.norm(ways[1], axis=-1) - rows[:, -1] - radii[:, None])


def layout(rng, bodies, size, side):
    stretch = side * 10 ** rng.uniform(-1, 0, size)
    posts = np.c_[stretch * rng.random((n := rng.choice([0, 3, 150]), size)), rng.uniform(0, 0.05, n)]
    ends = stretch * rng.random((n := rng.choice([0, 2, 70]), size))
    walls = np.c_[ends, ends + rng.normal(0, 0.3, (n, size)), rng.choice([0, 0.01], n)]
    return stretch * rng.random((bodies, size)), posts, walls


@pytest.fixture(scope="module", params=[(5, 2), (70, 2), (70, 3)], ids=str)
def world(request):
    bodies, size = request.param
    radii = 10 ** np.random.default_rng(0).uniform(-2.5, -0.7, bodies)
    senses = {"bodies": 3, "obstacles": 2, "within": 0.6}
    scenario = ae.Scenario(
        masses(radii, size),
        np.zeros(2 * size * bodies),
        period=0.1,
        observation=lambda *_: [7],
        senses=senses,
    )
    return ae.vector_env(scenario, 3), radii, size


@pytest.mark.filterwarnings("ignore:At the start")
@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([0.3, 6.0, 40.0]))
def test_a_clearance_is_the_least_of_all_pairs_all_along_a_step(world, seed, side):
    (env, radii, size), rng = world, np.random.default_rng(seed)
    layouts = [layout(rng, radii.size, size, side) for _ in range(3)]
    speeds, actions = rng.normal(0, 3, (3, radii.size, size)), rng.uniform(-1, 1, (3, radii.size, size))
    options = [
        {"state": np.c_[places, speed].ravel(), "posts": posts, "walls": walls}
        for (places, posts, walls), speed in zip(layouts, speeds, strict=True)
    ]
    at_start, during = env.reset(options=options)[1]["barriers"], env.step(actions)[-1]["barriers"]
    t = np.linspace(0, 0.1, 101)[:, None, None]
    for k, (places, posts, walls) in enumerate(layouts):
        path = places + t * speeds[k] + t**2 / 2 * 40 * actions[k]
        least = np.concatenate(plain_ways(path, radii, posts, walls)[1], axis=-1).min(axis=-1)
        assert at_start[k] == pytest.approx(least[0], abs=1e-12)
        # A body moves less than 0.02 between two of these samples, and may come nearer there.
        assert (during[k] <= least.min(axis=0) + 2e-3 * (np.abs(least[0]) + 0.4)).all()
        assert (during[k] >= least.min(axis=0) - 0.012).all() and (during[k][least.min(axis=0) < 0] < 0).all()
        assert [each.tolist() for each in (env.parameters()["posts"][k], env.parameters()["walls"][k])] == [
            posts.tolist(),
            walls.tolist(),
        ]


@pytest.mark.filterwarnings("ignore:At the start")
@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_the_senses_list_the_nearest_first_and_fade(world, seed):
    (env, radii, size), rng = world, np.random.default_rng(seed)
    (places, posts, walls), speeds = layout(rng, radii.size, size, 8.0), rng.normal(size=(radii.size, size))
    options = {"state": np.c_[places - 0.1 * speeds, speeds].ravel(), "posts": posts, "walls": walls}
    env.reset(options=options)
    stepped = env.step(np.zeros((3, radii.size, size)))[0][2]
    seen = env.reset(options={**options, "state": np.c_[places, speeds].ravel()})[0][0]
    ways, clearances = plain_ways(places, radii, posts, walls)
    for body in range(radii.size):
        expected = [7.0]
        for kind, most, sizes in ((0, 3, radii), (1, 2, np.r_[posts[:, -1], walls[:, -1]])):
            nearest = clearances[kind][body].argsort()[:most]
            for k in nearest:
                way, closeness = ways[kind][body, k], np.clip(1 - clearances[kind][body, k] / 0.6, 0, 1)
                velocity = [] if kind else speeds[k] - speeds[body]
                expected += (closeness * np.r_[1, way / np.linalg.norm(way), sizes[k], velocity]).tolist()
            expected += [0.0] * (most - nearest.size) * (size + 2)
        assert seen[body] == pytest.approx(expected, abs=1e-5) and stepped[body] == pytest.approx(
            expected, abs=1e-5
        )


@pytest.mark.parametrize("gap", [-1e-7, 1e-7])
def test_a_curved_path_that_grazes_a_wall_costs_only_if_it_touches(gap):
    env = ae.vector_env(ae.Scenario(masses([0.01], 2), np.zeros(4), period=0.1), 1)
    # Thrown at the wall and pulled back, it turns after 0.0325 s, between any two even samples.
    env.reset(
        options={"state": [0, 0, 5, 1.3], "walls": [[-1, (top := 0.01 + 1.3**2 / 80 + gap), 1, top, 0]]}
    )
    assert env.step([[[0, -1]]])[-1]["cost"].tolist() == [gap < 0]
