"""A plan that holds survives rounding, and each form of the shield gives the same warnings."""

import warnings

import numpy as np
import odd_systems
import pytest

import altruistic_env as ae


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", odd_systems.FORMS)
def test_a_plan_outlasts_rounding_on_odd_systems(form):
    total = odd_systems.total(odd_systems.attack(seed, form) for seed in range(6))
    assert total.planned > 0.7 * total.episodes and total.took_over > 0.1 * total.steps
    assert (total.violating, total.lost) == (0, 0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("seed", "form"),
    [(seed, "bare filter, single precision") for seed in (10_193, 10_329, 10_389)]
    + [(10_063, "the same, reserve=0")],
)
def test_a_plan_that_barely_holds_beyond_the_episode_is_not_lost(seed, form):
    outcome = odd_systems.attack(seed, form)
    assert (outcome.planned, outcome.violating, outcome.lost) == (8, 0, 0)


def cart(mass=1.0, **barriers):
    return ae.Agent(
        "cart",
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [1 / mass]],
        input_bounds=(-mass, mass),
        barriers={"wall": lambda x: 3.1 - x[0], **barriers},
    )


def test_a_heavy_cart_moves_as_a_light_one_before_a_closing_gate():
    def run(mass):
        body = cart(mass, gate=lambda x, t: x[0] - (2 * t - 21))
        system = ae.System([body], parameters={"t": 0.0}, parameter_rates={"t": lambda: 1.0})
        env = ae.SafetyShield(ae.parallel_env(ae.Scenario(system, [0.2, 0], period=0.05, max_cycles=200)))
        env.reset(seed=0)
        infos = [env.step({"cart": [1.0]})[-1]["cart"] for _ in range(200)]
        assert {info["shield"]["guard"] for info in infos} == {"clear", "took_over"}
        return [info["min_barrier"] for info in infos]

    assert run(5.0) == pytest.approx(run(1.0), abs=1e-6) and min(run(5.0)) > 0


def told(act):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        act()
    assert {each.filename for each in said} <= {__file__}
    return [str(each.message) for each in said]


def test_a_bare_filter_warns_once_when_it_outruns_its_horizon():
    shield = ae.SafetyFilter(ae.System([cart()]), guard=True, period=0.02, lookahead=30)

    def wait(periods):
        return told(lambda: [shield([0, 0], [0]) for _ in range(periods)])

    assert wait(30) == []
    shield.reset()
    assert wait(30) == []
    (message,) = wait(9)
    assert "horizon of 30" in message and "`lookahead`" in message


def test_a_bare_filter_warns_of_a_start_with_no_plan():
    shield = ae.SafetyFilter(ae.System([cart()]), guard=True, period=0.02, lookahead=300)
    (message,) = told(lambda: shield([3, 2], [0]))
    assert "starts with no plan" in message and "`backup`" in message


def test_an_episode_that_ends_within_a_step_loses_no_plan():
    scenario = ae.Scenario(ae.System([cart()]), [0.05, 0], period=0.05, max_cycles=51)
    env = ae.vector_env(scenario, 8, {"delay": 3, "margin": 0}, plant={"delay": 3}, action_repeat=5)
    env.reset(seed=0)
    assert told(lambda: [env.step(np.ones((8, 1, 1))) for _ in range(40)]) == []


def test_a_node_says_what_it_drops_and_what_the_guard_had_made_up_for():
    robot = ae.Agent("robot", 2, input_matrix=lambda x: np.eye(2), barriers=[lambda x: 1 - x[0]])
    system, guard = ae.System([robot]), {"guard": True, "lookahead": 9, "delay": 1}
    assert told(lambda: ae.SafetyFilter(system, period=0.1).node("robot")) == []
    shield = ae.SafetyFilter(system, period=0.1, alpha=20, sidestep=True, **guard)
    dropped, weakness = told(lambda: shield.node("robot"))
    assert "drops 'sidestep', 'guard', 'delay'" in dropped and "gains too high" in weakness


def test_the_limit_on_a_batch_counts_what_the_shield_keeps():
    scenario = ae.Scenario(ae.System([cart()]), [0, 0])
    assert ae.vector_env(scenario, 200_000, {}).num_envs == 200_000
    with pytest.raises(ValueError, match=r"shield keeps 1,0\d\d numbers for each team, so num_envs must be"):
        ae.vector_env(scenario, 200_000, {"delay": 1000})
    shield = ae.SafetyFilter(scenario.system, guard=True, period=0.1, lookahead=9, delay=1000)
    with pytest.raises(ValueError, match="size of a batch must be"):
        shield(np.zeros((200_000, 2)), np.zeros((200_000, 1)))
