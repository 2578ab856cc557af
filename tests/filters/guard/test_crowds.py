"""The guard among bodies, takeovers that spare agents, and nonlinear plans that end at rest."""

import casadi as ca
import numpy as np
import pytest
import user_systems
from scipy.spatial.distance import cdist, pdist

import altruistic_env as ae
from altruistic_env._core import Shield
from altruistic_env.baselines import evaluate, make_policy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOLD = {"alpha": 30.0, "beta": 30.0, "gamma": 30.0}


def masses(size, force=1.0, **parameters):
    bodies = [
        ae.Agent(
            f"mass_{k}",
            4,
            drift=lambda x, near: [x[2:], 0, 0],
            input_matrix=lambda x: np.eye(4, 2, k=-2),
            input_bounds=(-force, force),
            position=[0, 1],
            radius=0.05 + 0.02 * (k % 3),
        )
        for k in range(size)
    ]
    return ae.System(bodies, parameters=parameters, obstacles=list(parameters))


def test_bodies_that_charge_at_one_spot_never_touch_even_between_samples():
    system, angles = masses(12), np.linspace(0, 2 * np.pi, 12, endpoint=False)
    start = np.c_[1.5 * np.cos(angles), 1.4 * np.sin(angles), np.zeros((12, 2))]
    radii, least, t = np.array(list(system.radii.values())), {}, np.linspace(0, 0.05, 6)[:, None, None]
    for guard in (False, True):
        env = ae.vector_env(
            ae.Scenario(system, start, period=0.05, max_cycles=121), 1, {"guard": guard, **BOLD}
        )
        env.reset(seed=0)
        least[guard] = np.inf
        for _ in range(120):
            x = env.state().reshape(12, 4)
            info = env.step(-9 * x[None, :, :2])[-1]
            for places in x[:, :2] + t * x[:, 2:] + t**2 / 2 * info["shield"]["applied"][0]:
                least[guard] = min(
                    least[guard], (pdist(places) - pdist(radii[:, None], lambda a, b: a[0] + b[0])).min()
                )
            assert info["shield"]["guard"][0] != "unguarded"
    assert least[False] < 0 < least[True] < 0.03


def test_a_robot_follows_a_wall_that_it_knows_only_from_a_lidar():
    shield = ae.SafetyFilter(masses(1, points=[]), guard=True, period=0.05, lookahead=200, margin=0.05)
    rng, x = np.random.default_rng(0), np.zeros(4)
    for _ in range(200):
        along = x[0] + np.linspace(-4, 4, rng.integers(2_000, 3_000))
        scan = np.c_[along, np.ones_like(along), np.zeros_like(along)]
        result = shield(x, [0.5 - x[2], 1.0], {"points": scan})
        assert (
            result.h == pytest.approx(cdist(x[None, :2], scan[:, :2]).min() - 0.05)
            and result.guard != "unguarded"
        )
        x += 0.05 * np.r_[x[2:] + 0.025 * result.u, result.u]
        assert x[1] < 0.95
    assert x[0] > 2.5 and x[1] > 0.8


def test_a_wall_that_appears_is_planned_for_at_once_and_is_too_thin_to_jump():
    env = ae.vector_env(ae.Scenario(masses(1, 20.0, walls=[]), [0, 0, 30, 0], period=0.1), 1, BOLD)
    env.reset(seed=0)
    env.step([[[0, 0]]])
    env.set_parameters(walls=[[27, -99, 27, 99, 0]])
    infos = [env.step([[[1, 0]]])[-1] for _ in range(40)]
    assert infos[0]["shield"]["guard"][0] == "took_over" and 26.5 < env.state()[0, 0] < 26.95


def test_a_takeover_leaves_the_agents_that_are_not_at_risk_their_action():
    start = [[0, 0, 1, 0], [1.25, 0, -1, 0], *([0, 3.0 * k, 0, 0] for k in range(1, 5))]
    env = ae.vector_env(ae.Scenario(masses(6), start, period=0.05), 1, {**BOLD, "margin": 0.02})
    env.reset(seed=0)
    actions, takeovers = np.array([[[1, 0], [-1, 0], *[[0.3, -0.1]] * 4]]), 0
    for _ in range(20):
        report = env.step(actions)[-1]["shield"]
        takeovers += report["guard"][0] == "took_over"
        assert report["applied"][0, 2:] == pytest.approx(actions[0, 2:])
    assert takeovers > 5


def test_a_lone_agent_keeps_the_part_of_its_action_that_passes():
    """Its thrust is a state with a bounded norm, which the whole answer overshoots in one period."""
    robot = ae.Agent(
        "robot",
        2,
        input_matrix=lambda x: np.eye(2),
        input_bounds=(-20, 20),
        barriers=[lambda x: 1 - ca.sumsqr(x)],
    )
    shield = ae.SafetyFilter(
        ae.System([robot]), margin=0.02, guard=True, period=0.05, lookahead=50, reserve=0
    )
    result = shield([0, 0], [20, 20])
    assert result.guard == "took_over" and result.u.tolist() == [10, 10]


@pytest.mark.parametrize("name", ["unicycles", "cars"])
def test_nonlinear_plans_end_at_rest_and_agree_with_full_ones(name):
    cars = {"num_agents": 6, "side": 1.0, "dynamics": "car", "num_obstacles": 1}
    scenario = user_systems.unicycles() if name == "unicycles" else ae.make_scenario("crowd", **cars)
    env, seen = ae.vector_env(scenario, 8, None), []
    observations, _ = env.reset(seed=0)
    act = make_policy("reckless", env)
    for step in range(120):
        observations = env.step(act(observations))[0]
        seen += [(env.state(), env._simulation.p)] * (step % 10 == 0)
    x, p = map(np.concatenate, zip(*seen, strict=True))
    early, full = (Shield(scenario, {"full_plans": each, "lookahead": 1000}).guard for each in (False, True))
    assert "comes to rest" in early.full_length_reasons()["stop"]
    (holds, steps), (truly, all_steps) = (guard.try_backup(0, x, p) for guard in (early, full))
    assert holds.tolist() == truly.tolist() and 0.1 < truly.mean() < 0.98
    assert np.median(steps[holds]) < 300 and all_steps[holds].min() == 1000


@pytest.mark.parametrize(
    "drift",
    [lambda x: 0.5 * ca.sin(x), lambda x: 1e-6 + 3 * x**2 / (1e-6 + x**2), lambda x: 1e-6 + (x > 1e-5)],
    ids=["unstable", "a steep rise", "a jump"],
)
def test_a_team_that_only_creeps_is_not_taken_to_rest(drift):
    body = ae.Agent(
        "body",
        2,
        drift=lambda x, near: [drift(x[0]), 0],
        input_matrix=lambda x: [[0], [1]],
        input_bounds=(-1, 1),
        barriers=[lambda x: 1 - x[0] + 1e-3 * x[1]],
    )
    guard = Shield(ae.Scenario(ae.System([body]), [0, 0], period=0.1, max_cycles=1000), {}).guard
    guard.full_length_reasons()
    assert not guard.try_backup(guard.backup_names.index("idle"), np.array([[1e-12, 0]]), np.zeros((1, 0)))[0]


def test_porters_are_not_frozen_where_only_the_filtered_stop_keeps_a_load_clear():
    summary = evaluate("porters", "nominal", {}, episodes=8)
    assert summary["violations"] == 0 and summary["success"] >= 0.5
