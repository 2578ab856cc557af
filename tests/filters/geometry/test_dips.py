"""Nothing passes through a thin hazard between two samples unseen."""

import warnings

import casadi as ca
import gymnasium
import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.filters._geometry.shapes import sharp_barriers

# Each is negative within `half` of the post, of the way `d` to it.
POSTS = {
    "distance": (lambda d, half: ae.distance(d, 0) - half, False),
    "square": (lambda d, half: d**2 - half**2, False),
    "absolute value": (lambda d, half: ca.fabs(d) - half, False),
    "two sides": (lambda d, half: ca.fmax(d - half, -d - half), False),
    "box": (lambda d, half: ae.distance(ca.fmax(ca.fabs(d) - half / 2, 0), 0) - half / 2, False),
    "gate": (lambda d, half: ae.distance([d, ca.fmax(half / 2 - ca.fabs(d), 0)], 0) - half, False),
    "notch": (lambda d, half: 0.5 - ca.fmax(1 - d**2 / half**2 / 2, 0), True),
    "capped": (lambda d, half: ca.fmin(ca.fabs(d) - half, half), True),
    "bump": (lambda d, half: np.exp(-1) - ca.exp(-((d / half) ** 2)), True),
    "inverse": (lambda d, half: 1 / half - 1 / ae.distance(d, 0), True),
    "saturated": (lambda d, half: ca.tanh(10 * (ca.fabs(d) / half - 1)), True),
}


def road(barrier, **options):
    car = ae.Agent(
        "car",
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [1]],
        input_bounds=(-3, 3),
        barriers={"post": lambda x: barrier(x[0] - 150)},
    )
    start = options.pop("start", lambda rng: [rng.uniform(0, 5), 20])
    return ae.Scenario(ae.System([car]), start, period=0.1, max_cycles=150, shield={"margin": 0}, **options)


@pytest.mark.parametrize("name", POSTS)
def test_which_barriers_are_sharp(name):
    x, (barrier, is_sharp) = ca.SX.sym("x", 2), POSTS[name]
    function = ca.Function("h", [x], [barrier(x[0] - 1, x[1])])
    assert sharp_barriers(function, np.array([True, False])).tolist() == [is_sharp]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("half", "substeps"), [(0.25, 1), (1e-4, 3)])
@pytest.mark.parametrize("name", POSTS)
def test_a_post_costs_in_just_the_step_that_crosses_it(name, half, substeps):
    env = ae.vector_env(road(lambda d: POSTS[name][0](d, half), substeps=substeps, start=[0, 0]), 16)
    env.reset(seed=0, options={"state": np.c_[np.linspace(140, 145.03, 16), np.full(16, 20)]})
    for _ in range(8):
        before = env.state()[:, 0]
        cost = env.step(np.ones((16, 1, 1)))[-1]["cost"]
        assert cost.tolist() == ((before < 150 + half) & (env.state()[:, 0] > 150 - half)).tolist()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", POSTS)
def test_the_guard_stops_short_of_a_post(name):
    env = ae.vector_env(road(lambda d: POSTS[name][0](d, 0.05), start=[0, 0]), 4, {})
    env.reset(seed=0, options={"state": np.c_[np.linspace(0, 5, 4), np.full(4, 20)]})
    infos = [env.step(np.ones((4, 1, 1)))[-1] for _ in range(150)]
    assert all((info["final_state"][:, 0] <= 149.95).all() and not info["cost"].any() for info in infos)
    assert (infos[-1]["final_state"][:, 0] > 140).all()


def test_a_near_miss_costs_nothing():
    ball = ae.Agent(
        "ball",
        2,
        input_matrix=lambda x: np.eye(2),
        input_bounds=(-50, 50),
        barriers=[lambda x: ae.distance(x, 0) - 0.25],
    )
    env, sides = ae.vector_env(ae.Scenario(ae.System([ball]), [1, 1], period=0.1), 2), [0.2499, 0.2501]
    env.reset(seed=0, options={"state": np.c_[[-1.9, -1.9], sides]})
    assert env.step(np.tile([1.0, 0.0], (2, 1, 1)))[-1]["cost"].tolist() == [1, 0]


def test_a_search_that_cannot_be_sure_names_the_substeps_that_can():
    def warned(substeps):
        # Intervals cannot see that the first two terms cancel.
        scenario = road(
            lambda d: ca.tanh(d) - ca.sinh(d) / ca.cosh(d) + 0.001, start=[149, 20], substeps=substeps
        )
        env = ae.parallel_env(scenario)
        env.reset(seed=0)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            env.step({"car": [0.0]})
        return [str(each.message) for each in said]

    (message,) = warned(1)
    assert "'car/post' may dip below zero" in message
    assert warned(int(message.rpartition("substeps=")[2].rstrip("."))) == []


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_wrapper_counts_a_post_that_its_environment_went_through():
    class Runaway(gymnasium.Env):
        action_space = observation_space = gymnasium.spaces.Box(-3, 3, (1,), float)

        def reset(self, seed=None, options=None):
            self.x = np.array([145.3, 20.0])
            return np.zeros(1), {}

        def step(self, action):
            self.x = self.x + 0.1 * np.array([self.x[1], action[0]])
            return np.zeros(1), 0.0, False, False, {}

    env = ae.GymnasiumShield(Runaway(), road(lambda d: ca.fabs(d) - 0.01).system, lambda e: e.x, 0.1)
    env.reset()
    assert [env.step(np.zeros(1))[-1]["cost"] for _ in range(5)] == [0, 0, 1, 0, 0]
