"""Lifted, shared and moving barriers, and disturbances."""

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.baselines import evaluate


def mass(name, barriers=()):
    return ae.Agent(
        name,
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [1]],
        input_bounds=(-20, 20),
        barriers=barriers,
    )


def least_barriers(scenario, actions):
    """Without and with the shield, under a constant action."""

    def push(observations):
        return np.broadcast_to(actions, (1, *np.shape(actions)))

    return [evaluate(scenario, push, shield, episodes=1)["min_barrier"] for shield in (None, {})]


def test_a_plain_limit_on_a_double_integrator_is_lifted():
    system = ae.System([mass("mass", [lambda x: 1 - x[0]])])
    result = ae.SafetyFilter(system, "independent", alpha=2, gamma=1)([0.5, 0.4], [20.0])
    # psi = -v + 2 (1 - p), and the ordinary row is psi' + 3 psi >= 0.
    assert result.u == pytest.approx([-2 * 0.4 + 3 * (-0.4 + 2 * 0.5)])
    bare, shielded = least_barriers(ae.Scenario(system, [0, 0]), [[1.0]])
    assert bare < 0 <= shielded < 0.05


def test_a_passive_agent_four_derivatives_from_the_input():
    followers = [
        ae.Agent(
            f"tank_{i}",
            1,
            neighbors=[f"tank_{i - 1}"],
            drift=lambda x, near: sum(near.values()) - x,
            barriers=[lambda x: 1 - x] if i == 3 else [],
        )
        for i in (1, 2, 3)
    ]
    system = ae.System(
        [ae.Agent("tank_0", 1, input_matrix=lambda x: [[1]], input_bounds=(-5, 5)), *followers]
    )
    # With alpha = beta = 1 each lift is 1 - x of the tank before, so the row is -u + 1 - x_0 >= 0.
    result = ae.SafetyFilter(system, alpha=1, beta=1)([0.3, 0.1, 0.2, 0.5], [5.0])
    assert result.h_plus == pytest.approx([0.7]) and result.u == pytest.approx([0.7], abs=1e-3)
    bare, shielded = least_barriers(ae.Scenario(system, np.zeros(4), shield={"alpha": 1, "beta": 1}), [[1.0]])
    assert bare < 0 <= shielded < 0.1


def test_a_barrier_beyond_every_input_is_refused_by_name():
    island = ae.Agent("island", 1, drift=lambda x, near: -x, barriers={"level": lambda x: x})
    with pytest.raises(ValueError, match=r"No input can ever reach.*'island/level'"):
        ae.SafetyFilter(ae.System([mass("mass"), island]))


def test_two_agents_share_the_work_of_keeping_apart():
    system = ae.System(
        [mass("left"), mass("right")],
        pair_barriers=[ae.PairBarrier("left", "right", lambda a, b: b[0] - a[0] - 1)],
    )
    result = ae.SafetyFilter(system)([0, 0.5, 1.2, -0.5], [0, 0])
    # h+ = -1 + 5 * 0.2 = 0, so u_right - u_left >= 5.
    assert result.u == pytest.approx([-2.5, 2.5], abs=1e-3) and result.rounds > 1
    bare, shielded = least_barriers(ae.Scenario(system, [0, 0, 3, 0]), [[1.0], [-1.0]])
    assert bare < 0 <= shielded < 0.05


def wall_system():
    cart = ae.Agent(
        "cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-4, 4), barriers=[lambda x, wall: wall - x]
    )
    return ae.System(
        [cart], parameters={"wall": 1.0, "speed": -1.0}, parameter_rates={"wall": lambda speed: speed}
    )


def test_a_moving_obstacles_velocity_enters_the_rows():
    shield = ae.SafetyFilter(wall_system(), "independent")
    result = shield([[0.9], [0.9]], [[4], [4]], {"speed": [0.0, -1.5]})
    assert result.u.ravel() == pytest.approx([1.0, -0.5])
    bare, shielded = least_barriers(ae.Scenario(wall_system(), [0.0]), [[0.0]])
    assert bare == pytest.approx(-7.0) and 0 <= shielded < 0.05


def test_parameters_change_between_steps_and_at_reset():
    env = ae.parallel_env(ae.Scenario(wall_system(), [0.0]))
    env.reset(options={"wall": 3.0})
    env.step({"cart": [0.0]})
    assert env.parameters()["wall"] == pytest.approx(2.98)
    env.set_parameters(wall=0.5, speed=0.0)
    assert env.step({"cart": [0.0]})[-1]["cart"]["min_barrier"] == pytest.approx(0.5)
    env.reset()
    assert env.parameters() == {"wall": 1.0, "speed": -1.0}


def test_rows_are_tightened_by_the_disturbance_bound():
    result = ae.SafetyFilter(wall_system(), "independent", disturbance=0.3)([0.9], [4], {"speed": 0.0})
    assert result.u == pytest.approx([1.0 - 0.3])


def test_noise_has_the_stated_norm():
    env = ae.parallel_env(ae.Scenario(wall_system(), [0.0]), noise=0.5)
    env.reset(seed=0)
    states = [env.step({"cart": [0.0]}) and env.state()[0] for _ in range(50)]
    assert set(np.diff(states).round(9).tolist()) == {-0.01, 0.01}
