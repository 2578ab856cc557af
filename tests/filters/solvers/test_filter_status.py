"""The filter's word can be trusted, whatever it is given."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from reference import RandomTeam, chain

import altruistic_env as ae

SOLVERS = ["distributed", "centralized", "gradient_flow"]


def cart(barriers, **options):
    agent = ae.Agent(
        "cart",
        1,
        drift=lambda x, near: 3.0,
        input_matrix=lambda x: [[1]],
        input_bounds=(-1, 1),
        barriers=barriers,
    )
    return ae.SafetyFilter(ae.System([agent]), **options)


@pytest.mark.parametrize("solver", SOLVERS)
def test_forced_infeasibility_gives_the_least_violating_input(solver):
    result = cart([lambda x: 1 - x], solver=solver)([0.99], [1.0])
    assert result.status == "relaxed" and result.u == pytest.approx([-1.0]) and result.slack[0] > 1
    assert "conflict" in result.status.explanation


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_system_without_barriers_only_clips(solver):
    result = cart([], solver=solver, mode="altruistic")([0.0], [4.0])
    assert result.status == "safe" and result.u.tolist() == [1.0] and result.slack.size == 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_barrier_that_is_nan_is_never_safe(solver):
    result = cart([lambda x: ca.sqrt(x)], solver=solver)([-1.0], [0.5])
    assert result.status == "uncertified" and np.abs(result.u) <= 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_rows_that_hold_just_before_a_crash_are_not_called_safe(solver):
    """A load hangs on a taut cable, 0.1 above the ground."""

    def hanging(x, near):
        return [x[1], 20 * (near["drone"][0] - x[0] - 1) + 2 * (near["drone"][1] - x[1]) - 9.81]

    thrust = {"input_matrix": lambda x: [[0], [1]], "input_bounds": (-4000, 4000)}
    drone = ae.Agent("drone", 2, drift=lambda x, near: [x[1], -9.81], **thrust)
    load = ae.Agent("load", 2, neighbors=["drone"], drift=hanging, barriers=[lambda x: x[0]])
    shield = ae.SafetyFilter(ae.System([drone, load]), solver=solver)
    falling = shield([1.6, -10, 0.1, -10], [0.0])
    assert falling.status == "uncertified" and not falling.slack.any() and falling.h[0] > 0
    assert shield([1.6, 0, 0.1, 0], [0.0]).status == "safe"


def test_one_round_is_checked_and_marked():
    system, x, nominal = chain(3, barrier=lambda x: 1 - x, passive=[1]), [0.8, 0.95, 0.8], [5.0, 5.0]
    capped, settled = (ae.SafetyFilter(system, max_rounds=rounds)(x, nominal) for rounds in (1, 200))
    assert capped.fallback and capped.status == "safe" and not settled.fallback
    np.testing.assert_allclose(capped.u, settled.u, atol=1e-3)
    alone = ae.SafetyFilter(system, max_rounds=1, fallback=False)(x, nominal)
    assert alone.status == "uncertified" and not alone.fallback and alone.slack.max() > 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_nan_names_its_agent_and_spoils_nothing(solver):
    shield, fresh = (ae.SafetyFilter(chain(3), solver=solver) for _ in range(2))
    with pytest.raises(ValueError, match="nominal input of 'agent_1'"):
        shield([0.9, 0.9, 0.9], [0, np.nan, 0])
    with pytest.raises(ValueError, match="state of 'agent_2' in team 1"):
        shield([[0, 0, 0], [0, 0, np.inf]], np.zeros((2, 3)))
    assert (shield([0.9, 0.9, 0.9], [5, 5, 5]).u == fresh([0.9, 0.9, 0.9], [5, 5, 5]).u).all()


def test_a_callable_controller_and_importance_replace_the_built_in_ones():
    team = RandomTeam(1)
    x, nominal = team.draw()
    zeros = {
        name: lambda x, near, m=m: [0.0] * m for name, m in zip(team.names, team.inputs, strict=True) if m
    }
    own = ae.SafetyFilter(
        team.system, "altruistic", virtual_controller=zeros, importance=lambda eta, h: eta / h**2
    )
    named = ae.SafetyFilter(team.system, "altruistic", virtual_controller="zero")
    mine, built_in = own(x, nominal, explain=True), named(x, nominal, explain=True)
    np.testing.assert_allclose(mine.terms.a, built_in.terms.a)
    np.testing.assert_allclose(mine.terms.weights, built_in.terms.weights**2)


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(1, 5),
    density=st.sampled_from([0.0, 0.4, 1.0]),
    exponents=st.tuples(*[st.integers(-3, 3)] * 4),
    mode=st.sampled_from(["independent", "collaborative", "altruistic"]),
    solver=st.sampled_from(SOLVERS[:2]),
    eta=st.sampled_from([0.0, 1.0, 1000.0]),
)
@example(
    seed=0, size=1, density=0.0, exponents=(0, 0, 0, 0), mode="altruistic", solver="distributed", eta=0.0
)
@example(
    seed=1, size=4, density=0.0, exponents=(3, -3, 3, -3), mode="altruistic", solver="distributed", eta=1.0
)
def test_no_nan_no_input_out_of_bounds_and_no_wrong_safe(seed, size, density, exponents, mode, solver, eta):
    """Linear agents with `h = scale (radius^2 - x^2)`, whose rows have a closed form."""
    rng = np.random.default_rng(seed)
    radius, scale, bound, gain = 10.0 ** np.array(exponents)
    pull = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    agents = [
        ae.Agent(
            f"agent_{i}",
            1,
            neighbors=[f"agent_{j}" for j in np.flatnonzero(pull[i]) if j != i],
            drift=lambda x, near, i=i: (
                pull[i, i] * x + sum(pull[i, int(name[6:])] * y for name, y in near.items())
            ),
            input_matrix=lambda x: [[1.0]],
            input_bounds=(-bound, bound),
            barriers=[lambda x: scale * (radius**2 - x**2)],
        )
        for i in range(size)
    ]
    options = {"alpha": gain, "beta": 2 * gain, "gamma": 3 * gain, "eta": eta, "virtual_controller": "zero"}
    # Zero makes L_g h = 0, and one makes h = 0.
    shares = np.where(
        rng.random((12, size)) < 0.3,
        rng.choice([0.0, 1.0, -1.0, 1.2], (12, size)),
        rng.uniform(-1, 1, (12, size)),
    )
    states, nominals = radius * shares, 2 * bound * rng.normal(size=(12, size))
    results = ae.SafetyFilter(ae.System(agents), mode, solver=solver, **options)(states, nominals)
    assert np.isfinite(results.u).all() and (np.abs(results.u) <= bound).all()
    assert not any(np.isnan(values).any() for values in (results.slack, results.h, results.h_plus))
    for x, u, status in zip(states, results.u, results.status, strict=True):
        f, h, slope = pull @ x, scale * (radius**2 - x**2), -2 * scale * x
        assert (status == "outside") == (h < 0).any()
        if status not in ("safe", "altruism_relaxed"):
            continue
        if mode == "independent":
            a, b = np.diag(slope), slope * f + 4 * gain * h
        else:
            gradient = slope[:, None] * pull + np.diag(-2 * scale * f + gain * slope)
            a = np.vstack([np.diag(slope), gradient])
            b = np.concatenate([3 * gain * h, gradient @ f + 2 * gain * (slope * f + gain * h)])
        norms = np.linalg.norm(a, axis=1)
        assert (a @ u + b >= -1.001e-6 * np.where(norms > 0, norms, 1.0) - 1e-12 * np.abs(b)).all()


@given(
    seed=st.integers(0, 10**6),
    exponents=st.tuples(*[st.integers(-3, 3)] * 3),
    controller=st.sampled_from(["capability", "half_sontag"]),
    solver=st.sampled_from(SOLVERS),
)
def test_the_same_holds_for_nonlinear_teams_with_a_passive_agent(seed, exponents, controller, solver):
    """The coupled rows come from `explain`, which CasADi evaluates apart from the solver's own code."""
    spread, bound, gain = 10.0 ** np.array(exponents)
    team = RandomTeam(seed, bound)
    options = {"alpha": gain, "eta": {team.names[0]: 0.0}, "virtual_controller": controller, "max_rounds": 50}
    shield = ae.SafetyFilter(team.system, "altruistic", solver=solver, **options)
    for size in (0.0, spread, min(spread, 1.0)):
        x, nominal = team.draw()
        result = shield(size * x, nominal, explain=True)
        assert (result.u == result.u.clip(*team.system.input_bounds)).all() and not np.isnan(
            result.slack
        ).any()
        if result.status in ("safe", "altruism_relaxed"):
            a, b = result.terms.a, result.terms.b.sum(axis=1)
            assert (a @ result.u + b >= -1.001e-6 * np.linalg.norm(a, axis=1) - 1e-12 * np.abs(b)).all()
