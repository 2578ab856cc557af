"""Once a step is clear, no violation follows, whatever the policy and the gains."""

import casadi as ca
import more_systems
import numpy as np
import pytest
import user_systems
from hypothesis import event, given, settings
from hypothesis import strategies as st
from reference import RandomTeam

import altruistic_env as ae
from altruistic_env.baselines import stress

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOLD = {"alpha": 25.0, "beta": 25.0, "gamma": 25.0}


def attacked(scenario, shield, seed=0, copies=16):
    """The true least barrier and the guard's word, by step and copy, under inputs held at their bounds."""
    env, rng = ae.vector_env(scenario, copies, shield), np.random.default_rng(seed)
    env.reset(seed=seed)
    actions, seen = np.zeros((copies, len(env.agents), *env.action_space.shape)), []
    rates = np.geomspace(0.002, 0.2, copies)[:, None, None]
    for step in range(scenario.max_cycles):
        changing = (rng.random(actions.shape) < rates) | (step == 0)
        actions = np.where(changing, rng.choice([-1.0, 1.0], actions.shape), actions)
        info = env.step(actions)[-1]
        seen.append((info["min_barrier"], info["shield"]["guard"]))
    return tuple(map(np.array, zip(*seen, strict=True)))


def assert_promise_kept(scenario, shield, seed=0):
    least, guard = attacked(scenario, shield, seed)
    promised = np.logical_or.accumulate(guard != "unguarded")
    assert (least[promised] >= 0).all()
    assert not (guard[promised] == "unguarded").any()
    return guard


def masses(seed):
    """A chain of masses on a line, with drawn springs, drag, strength, tilt and walls."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 4)

    def mass(i):
        spring, drag, tilt, force = rng.uniform([0, 0, -0.5, 0.5], [6, 1.5, 1.5, 4])
        actuated = i == 0 or rng.random() < 0.6
        kink = rng.random() < 0.3
        return ae.Agent(
            f"m{i}",
            2,
            neighbors=[f"m{j}" for j in (i - 1, i + 1) if 0 <= j < size],
            drift=lambda x, near: [
                x[1],
                sum((1 + spring) * (y[0] - x[0]) for y in near.values()) - drag * x[1] + tilt * ca.sin(x[0]),
            ],
            input_matrix=(lambda x: [[0], [1]]) if actuated else None,
            input_bounds=(-force, 0.7 * force) if actuated else None,
            barriers=[lambda x: 1 - ca.fabs(x[0]) if kink else [1 - x[0], 1 + x[0]]],
        )

    system = ae.System([mass(i) for i in range(size)])
    return ae.Scenario(system, np.zeros(2 * size), period=0.04, max_cycles=150)


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.booleans(), st.sampled_from([2.0, 25.0]))
def test_no_violation_follows_a_clear_step(seed, is_chain, gain):
    if is_chain:
        scenario = masses(seed)
    else:
        system = RandomTeam(seed).system
        scenario = ae.Scenario(system, np.zeros(system.state_dim), max_cycles=100)
    guard = assert_promise_kept(scenario, dict.fromkeys(BOLD, gain), seed)
    event(f"took over: {(guard == 'took_over').any()}")


def single(drift, reach, barriers, bound, start, **options):
    agent = ae.Agent(
        "one",
        len(start),
        drift=lambda x, near: drift(x),
        input_matrix=reach,
        input_bounds=(-bound, bound),
        barriers=[barriers],
    )
    return ae.Scenario(ae.System([agent]), start, **options)


def cart_pole(x):
    pull = ca.sin(x[2]) * (0.1 * x[3] ** 2 - 0.98 * ca.cos(x[2])) / (1 + 0.1 * ca.sin(x[2]) ** 2)
    return [x[1], pull, x[3], 9.8 * ca.sin(x[2]) - ca.cos(x[2]) * pull]


# In each, a team can look at rest and be lost.
DECEPTIVE = {
    "past the point of no return": lambda: single(
        lambda x: x, lambda x: [[1]], lambda x: 4 - x**2, 1.0, [0.0]
    ),
    "weak pendulum": lambda: single(
        lambda x: [x[1], 10 * ca.sin(x[0])], lambda x: [[0], [1]], lambda x: 1 - x[0] ** 2, 3.0, [0.0, 0.0]
    ),
    "cart and pole": lambda: single(
        cart_pole,
        lambda x: ca.vertcat(0, 1, 0, -ca.cos(x[2])) / (1 + 0.1 * ca.sin(x[2]) ** 2),
        lambda x: [2 - x[0], 2 + x[0], 0.4 - x[2], 0.4 + x[2]],
        10.0,
        [0.0] * 4,
    ),
    "a gust that is yet to come": lambda: single(
        lambda x: [x[1], ca.if_else(ca.fabs(x[2] - 4) < 0.5, 2.0, 0), 1],
        lambda x: [[0], [1], [0]],
        lambda x: 2 - x[0],
        1.0,
        [0.0] * 3,
    ),
    "two walls in one barrier": lambda: single(
        lambda x: [x[1], 0],
        lambda x: [[0], [1]],
        lambda x: ca.fmin(3 - x[0], 0.1 * x[0] + 0.3),
        1.0,
        [0.0] * 2,
    ),
}


@pytest.mark.parametrize("name", DECEPTIVE)
def test_systems_that_only_seem_at_rest(name):
    scenario = DECEPTIVE[name]()
    assert attacked(scenario, {"guard": False})[0].min() < 0
    guard = assert_promise_kept(scenario, {})
    assert (guard == "took_over").any() and not (guard == "unguarded").any()


@pytest.mark.parametrize("solver", ["distributed", "centralized", "gradient_flow"])
def test_it_guards_every_solver(solver):
    scenario = single(lambda x: [x[1], 0], lambda x: [[0], [1]], lambda x: 1 - x[0], 1.0, [0.0, 0.0])
    least = {}
    for guard in (False, True):
        env = ae.SafetyShield(ae.parallel_env(scenario, max_cycles=150), solver=solver, guard=guard, **BOLD)
        env.reset(seed=0)
        least[guard] = min(env.step({"one": [1.0]})[-1]["one"]["min_barrier"] for _ in range(150))
    assert least[False] < 0 and least[True] >= 0.01


USERS = [
    *(getattr(user_systems, name) for name in ("platoon", "unicycles", "slung_load", "tanks", "swarm")),
    *(getattr(more_systems, name) for name in more_systems.NAMES),
]


@pytest.mark.parametrize("build", USERS)
def test_users_systems_hold_with_no_option_set(build):
    total = stress(build(), {}, steps=2_000, max_cycles=250, advice=False).total
    assert total["violations"] == 0 and total["unguarded"] == 0
