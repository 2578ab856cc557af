"""The built-in scenarios hold under hostile policies. benchmarks/safety.py runs the long version."""

import networkx
import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.baselines import evaluate, record, stress

TASKS = {
    name: ae.make_scenario(name) for name in ("escort", "corridor", "formation", "epidemic", "power_grid")
}


@pytest.mark.parametrize("mode", ["collaborative", "altruistic"])
@pytest.mark.parametrize("name", TASKS)
def test_no_violation_and_real_progress(name, mode):
    report = stress(TASKS[name], {"mode": mode}, steps=60_000, advice=False)
    total = report.total
    assert total["violations"] == 0 and total["corrected"] > 0.3 and total["fallback"] < 0.01
    # The search looks for rows that conflict, and those are the fallback's to solve.
    search = report.by_policy.pop("search")
    assert search["fallback"] < search["relaxed"] + 0.01
    scripted = report.by_policy.values()
    assert sum(each["steps"] * (each["fallback"] - 0.01) for each in scripted) < 0
    nominal, idle = (
        evaluate(TASKS[name], policy, {"mode": mode}, episodes=16) for policy in ("nominal", "idle")
    )
    assert nominal["violations"] == 0 and nominal["task_return"] > idle["task_return"] + 1.5
    assert name not in ("corridor", "formation") or nominal["success"] == 1


@pytest.mark.parametrize("name", TASKS)
def test_the_ordinary_cbf_violates(name):
    report = stress(TASKS[name], {"mode": "independent"}, steps=60_000, adversary="scripted", advice=False)
    assert report.total["violations"] > 5


def test_escort_on_300_layouts():
    shields = [
        {"mode": "independent"},
        {},
        {"mode": "altruistic"},
        {"mode": "altruistic", "eta": {"payload": 30}},
    ]
    alone, *together = (evaluate(TASKS["escort"], "reckless", shield, episodes=300) for shield in shields)
    assert alone["violations"] > 150
    assert all(each["violations"] == 0 and each["success"] > 0.7 for each in together)
    assert together[1]["success"] == pytest.approx(together[0]["success"], abs=0.05)
    assert together[2]["clearance"] > 1.8 * together[1]["clearance"]


def test_noise_needs_the_observer_or_the_robust_option():
    plain, robust, observed = (
        stress(TASKS["escort"], options, steps=60_000, noise=0.5, advice=False)
        for options in ({"observer": False}, {"observer": False, "disturbance": 0.5}, {})
    )
    assert plain.total["violations"] > 0 and plain.cause.startswith("noise")
    assert robust.total["violations"] == observed.total["violations"] == 0


@pytest.mark.parametrize("name", TASKS)
def test_resets_start_inside_h_and_h_plus(name):
    scenario = TASKS[name]
    env = ae.vector_env(scenario, 300)
    env.reset(seed=0)
    shield = ae.SafetyFilter(scenario.system, **scenario.shield)
    result = shield(env.state(), np.zeros((300, scenario.system.input_dim)), env.parameters())
    assert result.h.min() >= scenario.shield["margin"] and result.h_plus.min() >= 0


def test_resets_start_inside_the_lifts_between():
    triple = ae.Agent(
        "mass",
        3,
        drift=lambda x, near: [x[1], x[2], 0],
        input_matrix=lambda x: [[0], [0], [1]],
        input_bounds=(-9, 9),
        barriers=[lambda x: 1 - x[0]],
    )
    scenario = ae.Scenario(
        ae.System([triple]), lambda rng: rng.uniform(-3, 3, 3), shield={"alpha": 1, "margin": 0}
    )
    env = ae.vector_env(scenario, 300)
    env.reset(seed=0)
    p, v, a = env.state().T
    assert min((1 - p).min(), (1 - p - v).min(), (1 - p - 2 * v - a).min()) >= 0


def test_formation_takes_a_graph_in_any_form():
    graph = networkx.path_graph("abcde")
    forms = [{"graph": "line", "num_agents": 5}, {"graph": graph}, {"graph": networkx.to_numpy_array(graph)}]
    for arguments in forms:
        neighbors = ae.make_scenario("formation", **arguments).system.neighbors
        assert (neighbors["agent_0"], neighbors["agent_3"]) == (("agent_1",), ("agent_2", "agent_4"))


@pytest.mark.parametrize(("size", "graph", "pairs"), [(5, "complete", 10), (8, "ring", 28), (40, "ring", 40)])
def test_formation_keeps_all_pairs_apart_only_in_a_small_team(size, graph, pairs):
    scenario = ae.make_scenario("formation", num_agents=size, graph=graph)
    assert len(scenario.system.barrier_names) == 2 * size + pairs
    assert evaluate(scenario, "reckless", {}, episodes=2)["violations"] == 0


def test_a_stall_is_told_apart_from_a_collision_and_from_slowness():
    scenario = TASKS["escort"]
    slots = [0.5, 0, 0, 0.5, -0.5, 0, 0, -0.5, 0, 0]
    blocked = ae.Scenario(
        scenario.system,
        (slots, {"obstacles": [[2, 0, 1.0], [2, 1.5, 1.0], [2, -1.5, 1.0]]}),
        success=scenario.success,
    )
    for speed, stalled in ((1.0, 1.0), (0.02, 0.0)):
        summary = evaluate(blocked, lambda seen, v=speed: np.tile([v, 0.0], (1, 4, 1)), {}, episodes=1)
        assert (summary["stalled"], summary["violations"], summary["success"]) == (stalled, 0, 0.0)


@pytest.mark.parametrize("nearest", [1, 2, 7])
def test_escort_observes_the_nearest_discs_in_order_however_many_there_are(nearest):
    env, rng = ae.parallel_env("escort", num_obstacles=5, nearest=nearest), np.random.default_rng(0)
    for count in range(6):
        discs = rng.uniform([1.3, -2, 0.1], [3, 2, 0.5], (count, 3))
        # Two that are equally near must both show.
        discs[3:4] = discs[:1]
        seen = env.reset(seed=count, options={"obstacles": discs})[0]["agent_1"][8:].reshape(2, nearest, 4)
        for position, entries in zip(env.state().reshape(5, 2)[[1, 4]], seen, strict=True):
            way = discs[:, :2] - position
            far = np.linalg.norm(way, axis=1)
            rows = np.column_stack([way / far[:, None], np.ones(count), discs[:, 2]])
            rows *= 2 * np.exp(-2 * (far - discs[:, 2]))[:, None]
            expected = np.vstack([rows[np.argsort(far - discs[:, 2])], np.zeros((nearest, 4))])
            np.testing.assert_allclose(entries, expected[:nearest], atol=1e-6)


def test_the_time_to_the_goal_is_that_of_the_episodes_that_arrive():
    episodes = [
        record("escort", "nominal", {}, seed=seed, max_cycles=230).meta["episode"] for seed in range(8)
    ]
    steps = [episode["steps"] for episode in episodes if episode["success"]]
    summary = evaluate("escort", "nominal", {}, episodes=8, seed=0, max_cycles=230)
    assert 0 < len(steps) < 8 and summary["time_to_goal"] == pytest.approx(0.02 * np.mean(steps))
    assert evaluate("escort", "idle", episodes=1)["time_to_goal"] is None
