"""What eta weighs, and whom it saves when the safety rows conflict."""

import numpy as np
import pytest
from reference import GAINS, RandomTeam, exact, least_weighted_slack, run_nodes, shortfall

import altruistic_env as ae

SOLVERS = ["distributed", "centralized", "gradient_flow"]


def conflicts(seeds, decades, **options):
    """A filter, a state, a nominal input, the safety rows there, and the slack that each should take."""
    for seed in seeds:
        team = RandomTeam(seed, bound=0.6)
        team.eta = 10 ** team.rng.uniform(0, decades, team.eta.size)
        eta, bounds = dict(zip(team.names, team.eta.tolist(), strict=True)), team.system.input_bounds
        shield = ae.SafetyFilter(team.system, "altruistic", **GAINS, eta=eta, **options)
        for _ in range(8):
            x, nominal = team.draw()
            rows = np.vstack(team.rows(x, "collaborative", "capability"))
            if exact(rows, nominal, bounds) is None:
                yield shield, x, nominal, rows, least_weighted_slack(rows, team.safety_etas(), bounds)


@pytest.mark.parametrize("decades", [1, 6])
@pytest.mark.parametrize("solver", [*SOLVERS, "clusters"])
def test_rows_give_way_by_the_least_weighted_slack(solver, decades, monkeypatch):
    if solver == "clusters":
        monkeypatch.setattr("altruistic_env.filters._solvers.central._DENSE_INPUTS", 0)
    cases = list(conflicts(range(8), decades, solver=solver if solver in SOLVERS else "centralized"))
    assert len(cases) >= 10
    for shield, x, nominal, rows, slack in cases:
        result = shield(x, nominal)
        assert result.status == ("relaxed" if result.h.min() >= 0 else "outside")
        np.testing.assert_allclose(shortfall(rows, result.u), slack, atol=2e-4)


@pytest.mark.parametrize("decades", [1, 6])
def test_nodes_reach_the_same_choice_by_messages_alone(decades):
    cases = list(conflicts(range(6), decades, max_rounds=50, fallback=False))
    assert len(cases) >= 8
    for shield, x, nominal, rows, slack in cases:
        u, together = run_nodes(shield, x, nominal, 50), shield(x, nominal)
        np.testing.assert_allclose(u, together.u, atol=1e-7)
        np.testing.assert_allclose(shortfall(rows, u), slack, atol=5e-3)
        assert together.status != "safe"


def cart(**options):
    """Two limits that overlap, so that the ordinary rows ask for `u <= -1` and `u >= 1` at zero."""
    limits = {"right": lambda x: -0.1 - x, "left": lambda x: x - 0.1}
    agent = ae.Agent("cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-9, 9), barriers=limits)
    return ae.SafetyFilter(ae.System([agent]), **options)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("fallback", [True, False])
def test_eta_chooses_between_one_agents_barriers_in_altruistic_mode_alone(solver, fallback):
    def chosen(mode, right, left):
        eta = {"cart/right": right, "cart/left": left}
        return cart(mode=mode, solver=solver, fallback=fallback, eta=eta)([0.0], [0.0]).u[0]

    assert chosen("altruistic", 1, 0) == pytest.approx(-1.0, abs=1e-3)
    assert chosen("altruistic", 1, 3) == pytest.approx(chosen("altruistic", 1e-9, 3e-9), abs=1e-6)
    assert 0.3 < chosen("altruistic", 1, 3) <= 0.5 + 1e-3
    assert chosen("collaborative", 1, 3) == chosen("collaborative", 1, 1)


def pushed_apart():
    """The paper's two agents, with inputs too weak to keep both inside 0.5."""
    names = ["left", "right"]
    return ae.System(
        [
            ae.Agent(
                name,
                1,
                neighbors=[other],
                drift=lambda x, near, other=other, gap=gap: -2.5 * (x - near[other] - gap),
                input_matrix=lambda x: [[1.0]],
                input_bounds=(-0.8, 0.8),
                barriers=[lambda x: (0.25 - x**2) / 2],
            )
            for name, other, gap in zip(names, names[::-1], (-1.4, 1.4), strict=True)
        ]
    )


@pytest.mark.parametrize("options", [{"solver": "centralized"}, {}, {"fallback": False}])
def test_the_favoured_agent_stays_inside_when_not_both_can(options):
    def settle(eta):
        shield, x = ae.SafetyFilter(pushed_apart(), "altruistic", eta=eta, **options), np.array([-0.3, 0.3])
        for _ in range(300):
            x = x + 0.01 * (shield(x, [0, 0]).u + 2.5 * (x[1] - x[0] - 1.4) * np.array([1, -1]))
        return np.abs(x)

    assert settle(1.0) == pytest.approx([0.54, 0.54], abs=5e-3)
    left, right = settle({"left": 30})
    assert left < 0.5 and right > 0.58
    assert settle({"right": 30}) == pytest.approx([right, left], abs=1e-3)


def test_weights_use_the_true_barrier_however_it_is_lifted_and_whatever_the_margin():
    scenario = ae.make_scenario("formation")
    x, _ = scenario.start(np.random.default_rng(0))
    x[:, 2:] = np.random.default_rng(1).uniform(-0.3, 0.3, x[:, 2:].shape)
    shield = ae.SafetyFilter(scenario.system, "altruistic", eta=7.0, margin=0.2)
    result = shield(x.ravel(), np.zeros(scenario.system.input_dim), explain=True)
    np.testing.assert_allclose(result.terms.weights, 7.0 / result.h)
