"""The rows against finite differences, and the solvers against an exact QP solver."""

import casadi as ca
import numpy as np
import pytest
from reference import GAINS, RandomTeam, exact, shortfall
from scipy.optimize import minimize

import altruistic_env as ae

CONTROLLERS = ["capability", "half_sontag", "zero"]
MODES = ["independent", "collaborative", "altruistic"]


def status_when_rows_hold(team, x, controller, claim="safe"):
    """Rows prove something only from where every h and h+ is non-negative, up to 1 % of h."""
    h, h_plus = team.lifts(x, controller)
    if h.min() < 0:
        return "outside"
    return "uncertified" if (h_plus / GAINS["alpha"] < -0.01 * h).any() else claim


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("seed", range(4))
def test_rows_match_finite_differences(seed, controller):
    team = RandomTeam(seed)
    x, nominal = team.draw()
    result = ae.SafetyFilter(team.system, virtual_controller=controller, **team.options)(
        x, nominal, explain=True
    )
    a, b, h_plus = team.coupled(x, controller)
    np.testing.assert_allclose(result.terms.a, a, atol=1e-5)
    np.testing.assert_allclose(result.terms.b, b, atol=1e-5)
    np.testing.assert_allclose(result.h_plus, h_plus, atol=1e-7)


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("mode", MODES)
def test_solvers_match_an_exact_solve(mode, controller):
    solved = corrected = fallbacks = 0
    statuses = set()
    for seed in range(10):
        team = RandomTeam(seed)
        options = {"virtual_controller": controller, **team.options}
        shields = {
            s: ae.SafetyFilter(team.system, mode, solver=s, **options) for s in ("distributed", "centralized")
        }
        for _ in range(8):
            x, nominal = team.draw()
            rows = np.vstack(team.rows(x, mode, controller))
            optimum = exact(rows, nominal, team.system.input_bounds)
            for (solver, shield), allowed in zip(shields.items(), (1e-2, 2e-3), strict=True):
                result = shield(x, nominal)
                if result.status == "safe" or optimum is not None:
                    assert shortfall(rows, result.u).max() <= 1e-6
                if optimum is not None:
                    assert result.status == status_when_rows_hold(team, x, controller)
                    statuses.add(result.status)
                    assert np.abs(result.u - optimum).max() <= allowed, (seed, solver)
                    assert not result.slack.any()
                    fallbacks += result.fallback
                else:
                    assert result.status != "safe"
            solved += optimum is not None
            corrected += optimum is not None and not np.allclose(
                optimum, nominal.clip(*team.system.input_bounds)
            )
    assert corrected >= 20 and "safe" in statuses
    assert fallbacks <= 0.05 * solved


@pytest.mark.parametrize("as_a_large_team", [False, True])
@pytest.mark.parametrize("solver", ["distributed", "centralized"])
def test_at_equal_etas_rows_give_way_by_kind(solver, as_a_large_team, monkeypatch):
    if as_a_large_team:
        monkeypatch.setattr("altruistic_env.filters._solvers.central._DENSE_INPUTS", 0)
    seen = set()
    # In the last two teams a Hamilton row gives way while every lift is non-negative.
    for seed in [*range(12), 18, 20]:
        team = RandomTeam(seed, bound=1.0)
        team.eta[:] = 3.0
        shield = ae.SafetyFilter(team.system, "altruistic", solver=solver, **GAINS, eta=3.0)
        box = list(zip(*team.system.input_bounds, strict=True))
        for _ in range(8):
            x, nominal = team.draw()
            result, blocks = shield(x, nominal), team.rows(x, "altruistic", "capability")
            for rank, block in enumerate(blocks):
                if exact(np.vstack(blocks[: rank + 1]), nominal, team.system.input_bounds) is not None:
                    assert shortfall(block, result.u).max() <= 1e-6
                    continue
                kept = np.vstack([block[:0], *blocks[:rank]])
                constraints = (
                    {"type": "ineq", "fun": lambda u, kept=kept: kept @ np.append(u, 1)} if rank else ()
                )
                least = minimize(
                    lambda u, block=block: np.sum(shortfall(block, u) ** 2),
                    np.zeros(nominal.size),
                    bounds=box,
                    constraints=constraints,
                    tol=1e-13,
                )
                assert np.linalg.norm(shortfall(block, result.u)) <= np.sqrt(least.fun) + 2e-3
                if rank == 2:
                    assert result.status == status_when_rows_hold(team, x, "capability", "altruism_relaxed")
                elif result.h.min() >= 0:
                    assert result.status == "relaxed"
                seen.add((rank, result.status))
                break
    assert seen >= {(1, "relaxed"), (2, "altruism_relaxed")}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_last_bit_does_not_change_an_answer_where_rows_conflict():
    """The guard's filtered stop has no fallback, so its plans are only as steady as these answers."""
    rover = ae.Agent(
        "rover",
        4,
        drift=lambda x, near: [x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), 0, 0],
        input_matrix=lambda x: [[0, 0], [0, 0], [2, 0], [0, 1]],
        input_bounds=(-1, 1),
        barriers=[lambda x: [0.6 - x[1], 0.6 + x[1], x[0]]],
    )
    shield = ae.SafetyFilter(ae.System([rover]), period=0.05, margin=0.02, fallback=False, max_rounds=30)
    rng = np.random.default_rng(0)
    x = rng.uniform([0.02, -0.5, 1.7, 0.4], [0.3, 0.5, 3.0, 1.2], (2_000, 4))
    nominal = rng.uniform(-1, 1, (len(x), 2))
    first, second = (shield(each, nominal) for each in (x, np.nextafter(x, np.inf)))
    assert (first.slack.max(axis=1) > 0).mean() > 0.5
    assert np.abs(first.u - second.u).max() < 1e-4
