"""The paper's figures and claims. `paper_states.json` holds [t, x_1, x_2] from an exact central QP."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import altruistic_env as ae
from altruistic_env.baselines._studies.paper_figures import RUNS, simulate

REFERENCE = json.loads(Path(__file__).with_name("paper_states.json").read_text())
PAPER = ae.make_scenario("paper_two_sided")
START = [-0.3, 0.3]


def shield(mode, **options):
    return ae.SafetyFilter(PAPER.system, mode, **PAPER.shield, solver="centralized", **options)


def contributions(result):
    """`a_rj u_j + b_rj`, by barrier and agent."""
    return result.terms.a * result.u + result.terms.b


def bound_on_u2(result):
    return -(result.terms.b[1, 1] + contributions(result)[1, 0]) / result.terms.a[1, 1]


@pytest.mark.parametrize("solver", ["distributed", "centralized"])
@pytest.mark.parametrize("figure", RUNS)
def test_states_match_the_reference_and_the_closed_forms(figure, solver):
    scenario, options, _ = RUNS[figure]
    run = simulate(scenario, {**options, "solver": solver})
    states, expected = np.column_stack([run["x_1"], run["x_2"]]), np.array(REFERENCE[figure])
    np.testing.assert_allclose(states[np.rint(expected[:, 0] * 1000).astype(int)], expected[:, 1:], atol=2e-3)
    if rest := {"figure_1": (-0.9, 0.5), "figure_2a": (-5 / 14, 5 / 14)}.get(figure):
        np.testing.assert_allclose(states[-1], rest, atol=1e-4)


def test_reproduce_writes_every_figure_with_its_data(command):
    assert command("reproduce", "--out", "paper")[0] == 0
    for name in ("figure_1", "figure_2a", "figure_2b", "figure_3a", "figure_3b", "convergence"):
        assert Path("paper", f"{name}.png").stat().st_size > 10_000
    first, bounds, errors = (
        np.genfromtxt(f"paper/{name}.csv", delimiter=",", names=True)
        for name in ("figure_1", "figure_3b", "convergence")
    )
    assert first["x_2"].max() <= 0.5 < first["x_2_uncontrolled"].max()
    assert (bounds["a_22_collaborative"] < 0).all() and (bounds["a_22_altruistic"] < 0).all()
    assert bounds["difference"].min() == pytest.approx(-6.8, abs=0.05)
    assert max(errors[-1].tolist()[1:]) < 1e-5


FAVOURS_SECOND = shield("altruistic", eta={"agent_1": 1000})


def test_theorem_1_fails_at_the_start_with_zero_nominal_input():
    plain, biased = (each(START, [0, 0], explain=True) for each in (shield("collaborative"), FAVOURS_SECOND))
    assert plain.terms.a[1, 1] < 0
    assert bound_on_u2(plain) == pytest.approx(-1.42059, abs=2e-5)
    assert bound_on_u2(biased) == pytest.approx(-1.42380, abs=2e-5)


def test_altruism_enlarges_the_set_when_the_neighbour_would_take_from_it():
    plain, biased = (each(START, [3, 0], explain=True) for each in (shield("collaborative"), FAVOURS_SECOND))
    assert [contributions(each)[1, 0] for each in (plain, biased)] == pytest.approx(
        [-0.528, -0.002], abs=1e-3
    )
    assert [bound_on_u2(each) for each in (plain, biased)] == pytest.approx([-1.6485, -1.5236], abs=1e-4)


DOMINANT = shield("altruistic", eta={"agent_1": 1e7})


@given(st.floats(-0.45, -0.05), st.floats(0.05, 0.45), st.floats(-5, 5), st.floats(-5, 5))
def test_a_dominant_agent_takes_nothing_from_its_own_row_and_nor_does_its_neighbour(x_1, x_2, u_1, u_2):
    """The limit behind Proposition 1, and the part of Theorem 1 that holds."""
    result = DOMINANT([x_1, x_2], [u_1, u_2], explain=True)
    assert result.status == "altruism_relaxed" or contributions(result)[1].min() >= -1e-3


@pytest.mark.parametrize("u_1", [-6.0, -3.0, 0.0, 3.0, 6.0])
def test_proposition_1(u_1):
    terms = DOMINANT(START, [0, 0], explain=True).terms
    u_2 = np.linspace(-20, 20, 4001)
    altruistic = terms.relatedness[1] @ (terms.a[:, 1:] * u_2 + terms.b[:, 1:]) >= 0
    neighbour = terms.a[1, 0] * u_1 + terms.b[1, 0]
    safe = terms.a[1, 1] * u_2 + terms.b[1, 1] + neighbour >= 0
    assert (altruistic & safe).any()
    assert (safe | ~altruistic).all() == (neighbour >= 0)


def test_hamiltons_rule_holds_in_the_reported_terms():
    result = FAVOURS_SECOND(START, [3, 0], explain=True)
    terms = result.terms
    assert terms.relatedness[0, 1] == pytest.approx(1000)
    assert terms.cost == pytest.approx(-np.diag(contributions(result)))
    assert terms.benefit[0, 1] == pytest.approx(contributions(result)[1, 0])
    assert ((terms.relatedness * terms.benefit).sum(axis=1) >= terms.cost - 1e-3).all()
