import numpy as np
import pytest
from reference import chain, exact

import altruistic_env as ae
from altruistic_env.filters._solvers.methods import gradient_flow

PAPER = ae.make_scenario("paper_two_sided")
CASES = {
    "paper": (PAPER.system, PAPER.shield, [-0.3, 0.3], [3.0, 0.0]),
    "passive middle": (
        chain(3, barrier=lambda x: 1 - x, bound=50.0, passive=[1]),
        {"virtual_controller": "zero", "gamma": 100, "beta": {"agent_0": 100, "agent_2": 100}},
        [0.2, 0.9, 0.6],
        [12.0, 20.0],
    ),
}


def check_lemma_2(system, options, x, nominal):
    shield = ae.SafetyFilter(
        system, **options, solver="gradient_flow", k0=20, max_rounds=1, fallback=False, tolerance=1e-9
    )
    optimum = ae.SafetyFilter(system, **options, solver="centralized")(x, nominal).u
    errors = []
    for _ in range(400):
        result = shield(x, nominal, explain=True)
        assert not result.local_infeasible
        assert (result.terms.a @ result.u + result.terms.b.sum(axis=1) >= -1e-9).all()
        assert result.status == "safe"
        errors.append(np.abs(result.u - optimum).max())
    assert errors[0] > 0.1 and errors[-1] < 1e-4


@pytest.mark.parametrize("case", CASES)
def test_every_iterate_is_safe_and_they_reach_the_optimum(case):
    check_lemma_2(*CASES[case])


@pytest.mark.parametrize("case", CASES)
def test_the_printed_sign_fails_that_check(case, monkeypatch):
    monkeypatch.setattr(gradient_flow, "y_law", lambda k0, disagreement: -k0 * disagreement)
    with pytest.raises(AssertionError):
        check_lemma_2(*CASES[case])


def test_the_limit_is_the_exact_optimum_of_the_coupled_rows():
    system, options, x, nominal = CASES["paper"]
    result = ae.SafetyFilter(system, **options, solver="gradient_flow", k0=50, tolerance=1e-7)(
        x, nominal, explain=True
    )
    rows = np.column_stack([result.terms.a, result.terms.b.sum(axis=1)])
    np.testing.assert_allclose(result.u, exact(rows, np.array(nominal), system.input_bounds), atol=1e-5)


def test_y_carries_over_until_a_reset():
    system, options, x, nominal = CASES["paper"]
    shield = ae.SafetyFilter(system, **options, solver="gradient_flow", max_rounds=5)
    first, second = (shield([x, x], [nominal, nominal]).u for _ in range(2))
    assert not np.allclose(first, second)
    shield.reset(np.array([True, False]))
    third = shield([x, x], [nominal, nominal]).u
    assert (third[0] == first[0]).all() and not np.allclose(third[1], first[1])


@pytest.mark.parametrize("fallback", [True, False])
def test_a_local_qp_without_a_solution_is_reported(fallback):
    system, options, x, nominal = CASES["paper"]
    result = ae.SafetyFilter(system, **options, solver="gradient_flow", k0=1e5, fallback=fallback)(x, nominal)
    assert result.local_infeasible and result.fallback == fallback
    assert result.status == ("safe" if fallback else "uncertified")
    assert np.abs(result.u).max() <= 100
