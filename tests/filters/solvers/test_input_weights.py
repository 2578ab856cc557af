"""What a correction costs, against an exact solve of the weighted QP."""

import numpy as np
import pytest
from reference import RandomTeam, exact, run_nodes

import altruistic_env as ae

SOLVERS = ["distributed", "centralized", "gradient_flow"]


def two_cars(mass):
    """Equal cars. The first takes its input in newtons."""
    a = ae.Agent("a", 1, input_matrix=lambda x: [[1 / mass]], input_bounds=(-5 * mass, 5 * mass))
    b = ae.Agent("b", 1, input_matrix=lambda x: [[1.0]], input_bounds=(-5, 5))
    return ae.System([a, b], pair_barriers=[ae.PairBarrier("a", "b", lambda a, b: b - a)])


def drawn_weights(team):
    weights = {
        name: team.rng.uniform(0.1, 10, size).tolist()
        for name, size in zip(team.names, team.inputs, strict=True)
        if size
    }
    return weights, np.sqrt(np.concatenate(list(weights.values())))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("mass", [1.0, 1650.0])
def test_units_do_not_decide_who_yields(mass, solver):
    for weights in ("bounds", {"a": mass**-2}):
        shield = ae.SafetyFilter(two_cars(mass), solver=solver, input_weights=weights, max_rounds=2000)
        result = shield([0.0, 0.0], [2 * mass, 0.0])
        np.testing.assert_allclose(result.u / [mass, 1], [1, 1], atol=0.02)


@pytest.mark.parametrize("solver", SOLVERS[:2])
def test_weighted_answers_match_an_exact_solve(solver):
    moved = 0
    for seed in range(6):
        team = RandomTeam(seed)
        weights, scale = drawn_weights(team)
        shield = ae.SafetyFilter(
            team.system, "altruistic", solver=solver, input_weights=weights, **team.options
        )
        for _ in range(6):
            x, nominal = team.draw()
            rows, bounds = (
                np.vstack(team.rows(x, "altruistic", "capability")),
                np.array(team.system.input_bounds),
            )
            if (best := exact(rows / np.append(scale, 1.0), nominal * scale, bounds * scale)) is not None:
                np.testing.assert_allclose(shield(x, nominal).u, best / scale, atol=5e-3)
                moved += np.abs(best / scale - exact(rows, nominal, bounds)).max() > 0.05
    assert moved >= 5


def test_nodes_use_the_weights():
    team = RandomTeam(1)
    options = {"input_weights": drawn_weights(team)[0], "max_rounds": 5, "fallback": False}
    shield = ae.SafetyFilter(team.system, **options, **team.options)
    for _ in range(4):
        x, nominal = team.draw()
        np.testing.assert_allclose(run_nodes(shield, x, nominal, 5), shield(x, nominal).u, atol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_safe_input_passes_to_the_last_bit(solver):
    shield = ae.SafetyFilter(two_cars(1650.0), solver=solver, input_weights="bounds")
    for nominal in np.random.default_rng(0).uniform(-1, 1, (10, 2)) * [1650, 1]:
        assert shield([0.0, 10.0], nominal).u.tolist() == nominal.tolist()
    assert shield([0.0, 10.0], [-1e6, 1e6]).u == pytest.approx([-8250, 5], rel=1e-15)


@pytest.mark.parametrize(
    ("weights", "complaint"),
    [
        ("bound", "Did you mean 'bounds'"),
        (2.0, "dict by agent name"),
        ({"c": 1.0}, "Unknown actuated agent"),
        ({"a": 0.0}, "above zero"),
        ({"a": True}, "above zero"),
        ({"a": [1.0, 2.0]}, "list of 1"),
        ({"a": np.nan}, "finite"),
    ],
)
def test_bad_weights_are_refused(weights, complaint):
    with pytest.raises(ValueError, match=complaint):
        ae.SafetyFilter(two_cars(1.0), input_weights=weights)


def test_weights_by_bounds_need_bounds():
    cart = ae.Agent("cart", 1, input_matrix=lambda x: [[1]], barriers=[lambda x: 1 - x])
    with pytest.raises(ValueError, match=r"'cart'.*input_bounds"):
        ae.SafetyFilter(ae.System([cart]), input_weights="bounds")
