"""An error in a user's system names the agent, the function and the fix."""

import re
import warnings
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

import altruistic_env as ae

CART = ae.Agent("cart", 2, input_matrix=lambda x: [[0], [1]], input_bounds=(-1, 1), state_names=["s", "v"])


def cart(**changes):
    other = ae.Agent("other", 1)
    return ae.System([replace(CART, **changes), other], parameters={"mass": 2.0, "discs": np.ones((3, 2))})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": lambda x: x}, r"drift of 'cart' takes \(x\).*must take \(x, near\)"),
        ({"drift": lambda t, x: [x[1], 0]}, r"drift of 'cart'.*\(t, x\).*parameter_rates"),
        ({"drift": lambda x, u: [x[1], u[0]]}, r"drift of 'cart'.*only through the input_matrix"),
        ({"drift": lambda x, u: [x[1], u]}, r"drift of 'cart'.*input_matrix"),
        ({"drift": lambda x, near, u: x}, r"drift of 'cart' has the argument 'u'.*input_matrix"),
        ({"drift": lambda x, mass: x / mass}, r"drift of 'cart'.*Parameters come after both"),
        ({"drift": lambda x, near: x + near["other"]}, r"drift of 'cart'.*'other'.*`neighbors`"),
        ({"drift": lambda x, near: [x[2], 0]}, r"drift of 'cart'.*past the end"),
        ({"drift": lambda x, near: [*x]}, r"drift of 'cart'.*vertsplit"),
        ({"drift": lambda x, near: np.eye(2) * x}, r"drift of 'cart'.*got 4.*use `@`"),
        ({"barriers": [lambda x: 1 - x @ x]}, r"'cart/0'.*casadi.dot"),
        ({"barriers": [lambda x: 1 - x.dot(x)]}, r"'cart/0'.*lacks an array's methods"),
        ({"drift": lambda x, near: None}, r"drift of 'cart'.*`return` missing"),
        ({"drift": [0, 0]}, r"drift of 'cart' must be a function, as in `lambda x, near: "),
        ({"input_matrix": lambda x, near: x}, r"input_matrix of 'cart'.*Only a drift reads neighbours"),
        ({"barriers": [lambda x, near: x[0]]}, r"'cart/0' has the argument 'near'.*PairBarrier"),
        ({"barriers": [lambda x: x[0] <= 1]}, r"'cart/0' returns a condition.*limit - x"),
        ({"barriers": [lambda x, discs: discs[0][1] - x]}, r"'cart/0'.*one index.*matrix\[k, j\]"),
        ({"barriers": [lambda x, discs: discs[0, :] - x]}, r"'cart/0'.*States are columns"),
        ({"barriers": [lambda x: ae.distance(x, [0, 0, 0])]}, r"'cart/0'.*2 and 3 coordinates"),
        ({"barriers": [lambda x: 1 - x["s"]]}, r"'cart/0'.*by number"),
        ({"barriers": [lambda x: x[0] > 0 and x[1]]}, r"'cart/0'.*logic_and"),
        (
            {"barriers": [lambda x: ca.interpolant("l", "bspline", [range(5)], range(5))(x[0])]},
            "'cart/0' calls 'l'.*linear.*pw_lin",
        ),
        ({"input_bounds": [(-1, 1)]}, r"'cart'.*not a pair for each input"),
        ({"state_names": ["s"]}, r"'cart' has 2 state\(s\)"),
        ({"input_names": "force"}, r"input_names of 'cart' must be a list"),
        ({"position": ["x"]}, r"position of 'cart'.*'x'.*Allowed: 's', 'v'"),
        ({"position": [0, 2]}, r"position of 'cart'.*from 0 to 1"),
    ],
)
def test_a_wrong_agent(changes, message):
    with pytest.raises(ValueError, match=f"(?s){message}"):
        cart(**changes)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda: [0, 0, 0], "lambda rng"),
        ({"cart": [0, 0]}, "one array"),
        (lambda rng: [2, 0, 0], r"'cart/0', which was -1.*its sign"),
        (lambda rng: [0.99, 0, 0], r"which was 0.01.*margin of 0.02"),
        (lambda rng: [0, 9, 0], r"which was 1.*too fast.*alpha"),
    ],
)
def test_a_wrong_start(start, message):
    with pytest.raises(ValueError, match=message):
        run(cart(drift=lambda x, near: [x[1], 0], barriers=[lambda x: 1 - x[0]]), start)


def run(system, start, **options):
    env = ae.parallel_env(ae.Scenario(system, start, **options))
    env.reset(seed=0)
    while env.agents:
        env.step({"cart": [-1.0]})
    return env.state()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"drift": lambda x, near: [ca.sqrt(x[1]), 0]},
            r"drift of 'cart', for s, takes the square root of -0.0.*casadi.fmax",
        ),
        (
            {"drift": lambda x, near: [ca.if_else(x[0] > 9, ca.sqrt(-1 - x[0] ** 2), x[1] ** 1.5), 0]},
            r"drift of 'cart', for s, raises -0.0\d* to the power 1.5",
        ),
        (
            {"input_matrix": lambda x: [[ca.log(x[1])], [1]]},
            r"input_matrix of 'cart', for s, takes the logarithm",
        ),
        (
            {"barriers": {"tilt": lambda x: ca.acos(x[1])}},
            r"barrier 'cart/tilt' takes the arcsine or arccosine",
        ),
        ({"drift": lambda x, near: [1 / x[0], 0]}, r"drift of 'cart', for s, divides by zero"),
        ({"barriers": [lambda x: np.inf - x[1]]}, r"barrier 'cart/0' holds an infinite constant"),
    ],
)
def test_a_step_that_leaves_the_domain(changes, message):
    with pytest.raises(FloatingPointError, match=message) as error:
        run(cart(**changes), [0, 0.505, 0])
    assert "substeps" not in str(error.value)


@pytest.mark.parametrize(
    ("matrix", "start"),
    [
        ([[0, 1], [0, -140]], [0, 1]),
        ([[0, 1], [0, -100]], [0, 0]),
        ([[0, 1], [-1e4, -1]], [0, 0]),
        ([[-1500, 0], [0, 0]], [1e-3, 1e3]),
    ],
)
def test_stiff_dynamics_are_told_the_substeps_that_do(matrix, start):
    system = cart(drift=lambda x, near: ca.DM(matrix) @ x)
    with pytest.warns(UserWarning, match="too fast for substeps=1.*state [sv] of 'cart'") as told:
        run(system, [*start, 0], max_cycles=1)
    substeps = int(re.search(r"Use Scenario\(substeps=(\d+)\)", str(told[0].message))[1])
    with warnings.catch_warnings(action="error"):
        reached = run(system, [*start, 0], max_cycles=1, substeps=substeps)[:2]
    exact = (expm(0.02 * np.vstack([np.c_[matrix, [0, -1]], np.zeros(3)])) @ [*start, 1])[:2]
    assert (np.abs(reached - exact) <= 0.01 * np.abs(exact - start)).all()


@pytest.mark.filterwarnings("ignore:overflow")
def test_dynamics_past_any_substeps_and_their_blow_up_say_so():
    system = cart(drift=lambda x, near: -1e6 * x)
    with (
        pytest.warns(UserWarning, match="Not even substeps=100"),
        pytest.raises(FloatingPointError, match="stiff"),
    ):
        run(system, [1, 1, 0])


def test_a_step_that_overshoots_out_of_the_domain_is_told_its_substeps():
    system = cart(drift=lambda x, near: [600 * (1 - ca.sqrt(x[0])), 0])
    with (
        pytest.warns(UserWarning, match="Use Scenario"),
        pytest.raises(FloatingPointError, match="Use Scenario"),
    ):
        run(system, [4, 0, 0])
