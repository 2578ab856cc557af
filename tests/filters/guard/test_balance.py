"""The backup that is derived for systems that balance."""

from dataclasses import replace

import balancing_systems as plants
import casadi as ca
import more_systems
import numpy as np
import pytest
import user_systems
from scipy.linalg import expm

import altruistic_env as ae
from altruistic_env._core import Shield, Simulation
from altruistic_env.baselines import evaluate
from altruistic_env.filters._filter import loop_of
from altruistic_env.filters._guard.balance import derive, doubtful_groups
from altruistic_env.filters._guard.balance.trim import hold
from altruistic_env.filters._rows import Calculus


def started(scenario, seed=0):
    shield = Shield(scenario, {})
    Simulation(scenario, 1, None, 0.0).reset(seed, None, shield)
    return shield.guard


def guard_near(agents, x, parameters=None):
    """Of a bare filter that has seen one state."""
    system = ae.System(agents, parameters=parameters)
    shield = ae.SafetyFilter(system, guard=True, period=0.02, lookahead=400)
    shield(x, np.zeros(system.input_dim))
    return loop_of(shield).guard


def holds(guard, *states, p=()):
    return guard.holding_backups(np.array(states, dtype=float), np.array([p], dtype=float))[
        "balance"
    ].tolist()


def test_a_held_input_is_the_matrix_exponential():
    whole = np.vstack([np.random.default_rng(0).normal(size=(4, 6)), np.zeros((2, 6))])
    np.testing.assert_allclose(np.hstack(hold(whole[:4, :4], whole[:4, 4:])), expm(whole)[:4], atol=1e-10)


@pytest.mark.parametrize("name", ["cart_pole", "furuta", "levitation", "battery_drone"])
def test_a_pilot_arrives_and_random_actions_do_no_harm_in_millimetres_and_degrees(name):
    scenario, rng = plants.scenario(name, plants.SMALL, steps=250), np.random.default_rng(0)
    flown = evaluate(scenario, plants.pilot(name), {}, episodes=3)
    assert flown["violations"] == 0 and flown["success"] == 1
    env = ae.vector_env(replace(scenario, success=None), 3, {})
    env.reset(seed=0)
    for _ in range(12):
        push = rng.choice([-1.0, 1.0], (3, 1, *env.action_space.shape))
        for _ in range(10):
            info = env.step(push)[-1]
            assert not info["cost"].any() and "unguarded" not in info["shield"]["guard"]


@pytest.mark.filterwarnings("ignore:The guard has lost")
def test_the_same_states_are_saved_in_any_units():
    states = np.random.default_rng(0).uniform(-1, 1, (64, 6)) * [2, 1, 0.8, 4, 3, 5] + [0, 1.5, 0, 0, 0, 0]
    first, second = (
        holds(started(plants.scenario("planar_drone", units)), *states * plants.scales("planar_drone", units))
        for units in (plants.SI, plants.SMALL)
    )
    assert first == second and 16 < sum(first) < 60


def test_it_brakes_at_headings_that_it_never_saw():
    drone, segway = (started(plants.scenario(name)) for name in ("drone", "segway"))
    for heading in (0.0, 1.6, 3.0):
        assert holds(drone, [0, 0, 1.5, 0, 0, heading, 1.5, -1.5, 0, 0, 0, 0]) == [True]
        assert holds(segway, [0, 0, heading, 0, 1.2, 0, 0]) == [True]


def test_it_follows_a_parameter_that_changes():
    def lift(x, mass):
        return ca.jacobian(plants.planar_drone(x, u := ca.SX.sym("u", 2)), u) * 0.5 / mass

    drone = replace(plants.agent("planar_drone"), input_matrix=lift)
    guard = guard_near([drone], [0, 1.5, 0, 0, 0, 0], {"mass": 0.5})
    assert all(holds(guard, [0, 1.5, 0, 1.5, -0.5, 0], p=[mass]) == [True] for mass in (0.35, 0.6))


def test_it_stands_against_a_push_that_the_observer_finds():
    scenario = replace(plants.scenario("planar_drone", steps=200), success=None)
    test = evaluate(scenario, "random", {}, episodes=3, plant={"gain": 0.9, "push": 0.05})
    assert test["violations"] == 0 and test["unguarded"] < 0.05


@pytest.mark.filterwarnings("ignore:The guard has lost")
def test_a_pole_with_friction_that_the_model_lacks_keeps_off_the_rails_end():
    plain, scenario = plants.agent("cart_pole"), plants.scenario("cart_pole", steps=200)
    cart = replace(plain, drift=lambda x, near, drag: plain.drift(x, near) - drag * ca.vertcat(0, 0, x[2:]))
    system, start = ae.System([cart], parameters={"drag": 0.0}), ([0.0] * 4, {"drag": 1.25})
    rough = replace(scenario, system=system, hidden=["drag"], start=lambda rng: start, success=None)
    assert evaluate(rough, lambda seen: np.ones_like(seen[..., :1]), {}, episodes=1)["violations"] == 0


def test_the_law_does_not_depend_on_the_first_episode():
    scenario, ends = plants.scenario("ball_on_beam", steps=100), []
    for first_seed in (1, 2):
        env = ae.vector_env(scenario, first_seed, {})
        env.reset(seed=first_seed)
        env.reset(seed=7)
        words = [env.step(np.ones((first_seed, 1, 1)))[-1]["shield"]["guard"][0] for _ in range(60)]
        ends.append(env.state()[0].tobytes())
        assert "took_over" in words
    assert ends[0] == ends[1]


def test_in_a_mixed_team_only_those_that_need_it_get_it_and_equals_share_a_tuning(monkeypatch):
    tuned, tune = [], derive.tune
    monkeypatch.setattr(derive, "tune", lambda *given: tuned.append(given) or tune(*given))
    puck = ae.Agent(
        "puck", 2, drift=lambda x, near: [x[1], 0], input_matrix=lambda x: [[0], [1]], input_bounds=(-1, 1)
    )
    agents = [plants.agent("cart_pole", label="a"), puck, plants.agent("cart_pole", label="b")]
    guard = guard_near(agents, [-1, 0, 0, 0, 0, 0, 1, 0.05, 0, 0])
    assert guard.balancing == ("a", "b") and len(tuned) == 1
    assert holds(guard, [0, 0.1, 0, 0, 0, 1, 0, -0.1, 0, 0], [0, 0.29, 0, 3, 0, 1, 0, 0, 0, 0]) == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    "make", [user_systems.platoon, user_systems.slung_load, user_systems.tanks, more_systems.reactors]
)
def test_a_system_that_the_stop_serves_gets_none(make):
    guard = started(make())
    assert "balance" not in guard.backup_names and not guard.balance_problems


def test_plain_teams_are_passed_by_their_structure():
    for scenario in (
        ae.make_scenario("formation", num_agents=40),
        user_systems.swarm(3),
        more_systems.arms(),
    ):
        assert doubtful_groups(Calculus(scenario.system, np.zeros(len(scenario.system.agent_names)))) == []


@pytest.mark.filterwarnings("ignore:An episode of")
def test_a_given_backup_takes_its_place():
    guard = started(replace(plants.scenario("cart_pole"), backup=lambda agent, states: 50 * states[agent][1]))
    assert guard.backup_names[:2] == ["backup", "stop"]


@pytest.mark.filterwarnings("ignore:The guard has lost")
def test_what_cannot_be_balanced_is_named():
    heavy = replace(plants.agent("planar_drone"), input_bounds=(0, 2))
    (problem,) = guard_near([heavy], [0, 1.5, 0.1, 0, 0, 0]).balance_problems
    assert "'body' has no safe state of rest" in problem and "`backup`" in problem

    twins = ae.Agent(
        "twin poles",
        4,
        drift=lambda x, near: [x[2], x[3], 10 * ca.sin(x[0]), 10 * ca.sin(x[1])],
        input_matrix=lambda x: [[0], [0], [ca.cos(x[0])], [ca.cos(x[1])]],
        input_bounds=(-9, 9),
        barriers=[lambda x: 0.1 - x[0] ** 2],
    )
    guard = guard_near([twins], [0.01, -0.02, 0, 0])
    assert "cannot be stabilised" in guard.balance_problems[0] and not guard.balancing
