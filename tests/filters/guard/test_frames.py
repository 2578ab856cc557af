"""The guard's precautions do not depend on origins, on units, or on how an angle is wrapped."""

import warnings

import casadi as ca
import gymnasium
import numpy as np
import pytest
from pettingzoo import ParallelEnv

import altruistic_env as ae
from altruistic_env.filters._filter import loop_of
from altruistic_env.filters._geometry import angle_entries

PERIOD = 0.05


def drive(origin, metre, second, push=0.0, action=float):
    """A cart that is pushed at a wall. Gives its positions in plain units, and what the guard found off."""
    most = metre / second**2
    cart = ae.Agent(
        "cart",
        2,
        drift=lambda x, near: [x[1], -0.3 * most],
        input_matrix=lambda x: [[0], [most]],
        input_bounds=(-1, 1),
        barriers=[lambda x: 3 * metre - (x[0] - origin)],
    )
    dt = PERIOD * second
    gains = dict.fromkeys(("alpha", "beta", "gamma"), 5 / second)
    shield = ae.SafetyFilter(
        ae.System([cart]), guard=True, period=dt, lookahead=150, margin=0.02 * metre, **gains
    )
    x, places = np.array([origin, 0.0]), []
    for k in range(150):
        u = shield(x, [0.3 if k < 5 else 1.0]).u[0]
        a = (float(action(u)) + push - 0.3) * most
        x = x + dt * np.array([x[1] + dt * a / 2, a])
        places.append((x[0] - origin) / metre)
    return np.array(places), loop_of(shield).guard.worst_miss(0)


FRAMES = [(2e4, 1.0, 1.0), (5e6, 1.0, 1.0), (0.0, 1e-6, 1.0), (1.0, 1e-6, 1.0), (-3e8, 1e3, 1.0)]


@pytest.mark.parametrize("frame", FRAMES)
def test_a_pushed_cart_moves_alike_in_every_frame(frame):
    plain, (places, miss) = drive(0.0, 1.0, 1.0, 0.5)[0], drive(*frame, 0.5)
    assert places == pytest.approx(plain, abs=2e-3) and 2.9 < places.max() < 3 and miss is not None


@pytest.mark.parametrize("frame", [(0.0, 1.0, 1.0), (5e6, 1.0, 0.01), (1.0, 1e-6, 30.0)])
def test_actions_in_single_precision_are_no_error_even_while_forces_balance(frame):
    assert drive(*frame, action=np.float32)[1] is None


class Rover(gymnasium.Env):
    """It turns on the spot."""

    observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        self.x = np.array([3.0, 0.0])
        return np.zeros(1), {}

    def step(self, u):
        self.x = self.x + PERIOD * np.array([self.x[1] + PERIOD * 50 * u[0], 100 * u[0]])
        return np.zeros(1), 0.0, False, False, {}


def spinner(barrier, **declared):
    return ae.Agent(
        "rover",
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [100]],
        input_bounds=(-1, 1),
        barriers=[barrier],
        state_names=["heading", "rate"],
        **declared,
    )


@pytest.mark.parametrize(
    "agent",
    [
        spinner(lambda x: 50 - x[1], angles=["heading"]),
        spinner(lambda x: 50 - x[1] + ca.cos(1 - x[0])),
    ],
    ids=["declared", "found"],
)
def test_a_heading_that_wraps_is_no_error(agent):
    def spin(read):
        env = ae.GymnasiumShield(Rover(), ae.System([agent]), read, PERIOD)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            env.reset(seed=0)
            return [env.step(np.ones(1))[-1]["shield"]["applied"][0] for _ in range(80)]

    wrapped = spin(lambda env: [(env.x[0] + np.pi) % (2 * np.pi) - np.pi, env.x[1]])
    assert wrapped == pytest.approx(spin(lambda env: env.x), abs=1e-6)


def test_only_a_state_that_enters_a_sine_as_it_is_counts_as_an_angle():
    scaled = spinner(lambda x: 50 - x[1] + ca.sin(x[0] / 1000))
    assert angle_entries(ae.System([scaled])).size == 0
    assert ae.make_scenario("crowd", num_agents=1, dynamics="car").system.angles.popitem()[1] == (2,)


@pytest.mark.parametrize(
    ("angles", "complaint"),
    [("heading", "must be a list"), (["haeding"], "heading"), ([2], "index"), ([0, "heading"], "twice")],
)
def test_bad_angles_are_refused(angles, complaint):
    with pytest.raises(ValueError, match=complaint):
        ae.System([spinner(lambda x: 1 - x[1], angles=angles)])


class Yard(ParallelEnv):
    """The second robot joins after ten steps."""

    def __init__(self, centre):
        self.centre, self.possible_agents, self.metadata = centre, ["a", "b"], {}

    def action_space(self, agent):
        return gymnasium.spaces.Box(-1, 1, (2,), np.float64)

    def reset(self, seed=None, options=None):
        self.agents, self.x, self.steps = ["a"], {"a": np.r_[self.centre, 0, 0]}, 0
        return self.x, {}

    def step(self, actions):
        self.x = {n: x + 0.1 * np.r_[x[2:] + 0.05 * actions[n], actions[n]] for n, x in self.x.items()}
        self.steps += 1
        if self.steps == 10:
            self.agents, self.x["b"] = ["a", "b"], np.r_[self.centre - 2, 0, 0]
        return self.x, *(dict.fromkeys(self.agents, each) for each in (0.0, False, False)), {}


def test_an_agent_joins_in_map_coordinates_as_it_does_at_the_origin():
    def run(centre):
        robots = [
            ae.Agent(
                name,
                4,
                drift=lambda x, near: [x[2], x[3], 0, 0],
                input_matrix=lambda x: np.eye(4)[:, 2:],
                input_bounds=(-1, 1),
                barriers=[lambda x: 25 - ca.sumsqr(x[:2] - centre)],
            )
            for name in "ab"
        ]
        env = ae.ParallelShield(Yard(centre), ae.System(robots), lambda env: env.x, 0.1)
        env.reset(seed=0)
        infos = [env.step({n: np.array([1.0, 0.0]) for n in env.agents})[-1]["a"] for _ in range(70)]
        assert "unguarded" not in {info["shield"]["guard"] for info in infos}
        return [info["min_barrier"] for info in infos]

    least = run(np.array([5e5, 5e6]))
    assert least == pytest.approx(run(np.zeros(2)), abs=1e-2) and 0 < min(least) < 0.1
