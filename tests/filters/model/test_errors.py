"""Bad input gets an error that says which, and what is allowed."""

import math
from dataclasses import replace

import numpy as np
import pytest
from reference import chain

import altruistic_env as ae

CART = ae.Agent("cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-1, 1), barriers=[lambda x: 1 - x])


def system(**changes):
    return ae.System([replace(CART, **changes), replace(CART, name="other")])


def escort_reset(**options):
    return ae.parallel_env("escort").reset(options=options)


CASES = [
    (lambda: ae.parallel_env("escrot"), r"'escrot'.*Allowed: 'escort'.*Did you mean 'escort'"),
    (lambda: ae.parallel_env("escort", size=3), r"'size'.*'num_obstacles'"),
    (lambda: ae.parallel_env("escort", render_mode="gif"), r"'gif'.*'human', 'rgb_array'"),
    (lambda: ae.parallel_env("escort", max_cycles=0), r"max_cycles.*>= 1"),
    (lambda: ae.parallel_env("escort", noise=-1), r"noise.*>= 0"),
    (lambda: ae.parallel_env("missing.py:team"), r"no file 'missing.py'"),
    (lambda: ae.vector_env("escort", 2, shield="altruistic"), r"dict of options"),
    (lambda: ae.SafetyShield(ae.parallel_env("escort"), "kind"), r"mode 'kind'.*'altruistic'"),
    (
        lambda: ae.SafetyShield(ae.parallel_env("escort"), eta={"paylod": 3}),
        r"'paylod'.*Did you mean 'payload'",
    ),
    (lambda: ae.SafetyShield(ae.parallel_env("escort"), margins=1), r"'margins'.*Did you mean 'margin'"),
    (lambda: escort_reset(state=[0, 0]), r"10 states"),
    (lambda: escort_reset(obstacles=[[1, 2]]), r"\[x, y, radius\]"),
    (lambda: escort_reset(obstacles=[[5, 5, 1]] * 4), r"num_obstacles=4"),
    (lambda: escort_reset(obstacles=[[5, np.nan, 1]]), r"obstacles has a NaN"),
    (lambda: system(neighbors=["othr"]), r"neighbour of 'cart'.*'othr'.*'other'"),
    (lambda: system(name="other"), r"Two agents are named 'other'"),
    (lambda: system(drift=lambda x, near: near["other"]), r"drift of 'cart'.*'other' is not among"),
    (lambda: system(drift=lambda x, near: [x, x]), r"drift of 'cart' must return 1 value"),
    (lambda: system(drift=lambda x, near: math.sin(x)), r"(?s)drift of 'cart'.*casadi.sin"),
    (lambda: system(drift=lambda x, near: 1 if x > 0 else 0), r"(?s)drift of 'cart'.*if_else"),
    (lambda: system(input_matrix=lambda x: [[1], [1]]), r"input_matrix of 'cart' must return 1 row"),
    (lambda: system(input_bounds=(1, -1)), r"'cart' need lower < upper"),
    (lambda: system(barriers=[lambda x, wall: wall - x]), r"'cart/0' has the argument 'wall'"),
    (lambda: ae.Scenario(system(input_bounds=None), [0, 0]), r"finite input_bounds to 'cart'"),
    (lambda: ae.parallel_env(ae.Scenario(system(), lambda rng: [2, 0])).reset(), r"starts.*'cart/0'"),
    (lambda: ae.SafetyFilter(system(), alpha=0), r"alpha.*> 0"),
    (lambda: ae.SafetyFilter(system(), beta={"cart": np.nan}), r"beta\['cart'\].*finite"),
    (lambda: ae.SafetyFilter(system(), solver="fast"), r"solver 'fast'.*'distributed'"),
    (lambda: ae.SafetyFilter(system(input_bounds=None), virtual_controller="capability"), r"'cart' lacks"),
    (lambda: ae.SafetyFilter(system())([0], [0, 0]), r"x must have shape \(2,\)"),
    (lambda: ae.SafetyFilter(system())([0, 0], [0]), r"nominal must have shape \(2,\)"),
    (lambda: ae.SafetyFilter(system())([0, 0], [0, 0], {"wall": 1}), r"parameter 'wall'"),
    (lambda: ae.make_scenario("formation", graph=[[0, 1], [0, 0]]), r"node 0 links to node 1 but not back"),
    (lambda: ae.make_scenario("formation", passive=[6]), r"passive.*from 0 to 5"),
    (lambda: ae.make_scenario("formation", num_agents=10**9), r"num_agents.*from 2 to 1,000"),
    (lambda: ae.make_scenario("formation", num_agents=900, graph="complete"), r"limit of 16"),
    (lambda: ae.make_scenario("epidemic", num_regions=10**9), r"num_regions.*to 1,000"),
    (lambda: ae.make_scenario("power_grid", num_generators=10**9), r"num_generators.*to 500"),
    (lambda: ae.vector_env("escort", 10**9), r"num_envs.*from 1 to"),
    (lambda: chain(2001), r"2,001 agents, past the limit of 2,000"),
]


@pytest.mark.parametrize(("attempt", "message"), CASES)
def test_the_error_names_the_cause(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_misspelt_reset_option_warns():
    with pytest.warns(UserWarning, match="Did you mean 'obstacles'"):
        escort_reset(obstacle=[[3, 0, 0.3]])


def test_dynamics_that_blow_up_are_named_and_the_step_is_not_taken():
    env = ae.parallel_env(ae.Scenario(system(drift=lambda x, near: 1 / x), [0.0, 0.0]))
    env.reset()
    with pytest.raises(FloatingPointError, match="state of 'cart'"):
        env.step({"cart": [0], "other": [1]})
    assert env.state().tolist() == [0, 0]
