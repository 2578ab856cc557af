"""Bodies and obstacles in `evaluate`, rollouts, `inspect` and `stress`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.baselines import evaluate, inspect, load_rollout, make_policy, record, stress, write_video

STORED = Path(__file__).parents[2] / "stored"
SHARES = ("agents_safe", "agents_reached", "agents_safe_and_reached")


def walker(name):
    return ae.Agent(
        name, 2, input_matrix=lambda x: np.eye(2), input_bounds=(-1, 1), position=[0, 1], radius=0.1
    )


def draw_lanes(rng):
    posts = [[0.5, 0, 0.1], *rng.uniform([0, 5, 0], [1, 6, 0.1], (rng.integers(1, 20), 3))]
    return [0, 0, 0, 1, 0, 2, 0, 3], {"posts": posts}


# All walk to x = 2. The first meets a post and the third a wall. The first two pass their goals on the way.
LANES = ae.Scenario(
    ae.System(
        [walker(name) for name in "abcd"],
        parameters={"posts": [], "walls": [[1, 1.8, 1, 2.2, 0]], "goal": 1.0},
        obstacles=["posts", "walls"],
    ),
    draw_lanes,
    period=0.05,
    max_cycles=40,
    nominal=lambda agent, states: [1, 0],
    reached=lambda agent, states, goal: ae.distance(states[agent][0], goal if agent in "ab" else 9) < 0.03,
)


@pytest.mark.parametrize("action_repeat", [1, 7])
def test_the_shares_count_agents_that_were_ever_at_their_goal(action_repeat):
    summary = evaluate(LANES, "nominal", episodes=3, action_repeat=action_repeat)
    assert [summary[key] for key in SHARES] == [0.5, 0.5, 0.25]


def test_the_teams_success_stands_in_for_reached():
    aimless = replace(LANES, reached=None)
    assert [evaluate(aimless, "nominal", episodes=1)[key] for key in SHARES] == [0.5, None, None]
    together = replace(aimless, success=lambda states: states["a"][0] > 1.5)
    assert [evaluate(together, "nominal", episodes=1)[key] for key in SHARES] == [0.5, 1.0, 0.5]


def test_a_new_episode_forgets_who_reached():
    env = ae.vector_env(LANES, 1)
    env.reset(seed=0)
    infos = [env.step(np.tile([speed, 0], (1, 4, 1)))[-1] for speed in [1] * 40 + [0] * 40]
    assert [infos[k]["episodes"][0]["reached_by_agent"]["a"] for k in (39, 79)] == [True, False]


def test_the_shares_of_a_crowd_agree_with_plain_distances(command):
    arguments = {"num_agents": 12, "side": 2, "max_cycles": 90}
    rollout = record("crowd", "nominal", seed=5, **arguments)
    places, goals = rollout.states.reshape(-1, 12, 4)[..., :2], rollout.parameters[0].reshape(12, 2)
    distances = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1) + np.eye(12)
    safe = distances.min(axis=(0, 2)) >= 0.1
    reached = np.linalg.norm(places - goals, axis=-1).min(axis=0) <= 0.1
    words = "--policy nominal --shield none --episodes 1 --seed 5 --max-cycles 90"
    words += " --arg num_agents=12 --arg side=2"
    shares = [100 * each.mean() for each in (safe, reached, safe & reached)]
    assert all(0 < share < 100 for share in shares)
    sentence = "{:.2f} % stay safe, {:.2f} % reach their goals, and {:.2f} % do both".format(*shares)
    assert sentence in command("evaluate", "crowd", *words.split())[1]


@pytest.mark.parametrize("keyword", ["global_state", "barrier_info"])
def test_a_study_refuses_keywords_that_it_would_ignore(keyword):
    with pytest.raises(ValueError, match=f"unexpected keyword argument '{keyword}'"):
        evaluate("escort", "idle", **{keyword: True})


def test_a_rollout_stores_the_rows_of_its_obstacles_and_no_index(tmp_path):
    record(LANES, "nominal", {}, seed=2, max_cycles=3).save(tmp_path / "r.npz")
    loaded, env = load_rollout(tmp_path / "r.npz"), ae.parallel_env(LANES)
    env.reset(seed=2)
    np.testing.assert_equal(loaded.obstacles, {name: env.parameters()[name] for name in ("posts", "walls")})
    assert loaded.parameters.tolist() == [[1.0]] * 4
    with pytest.raises(ValueError, match="does not fit"):
        write_video(replace(loaded, obstacles={}), tmp_path / "r.gif", LANES)
    with pytest.raises(ValueError, match="does not fit"):
        write_video(replace(loaded, parameters=np.full((4, 30), 1e9)), tmp_path / "r.gif", LANES)
    wide = {**loaded.obstacles, "posts": np.ones((2, 4))}
    with pytest.raises(ValueError, match="3 or 5 numbers wide"):
        write_video(replace(loaded, obstacles=wide), tmp_path / "r.gif", LANES)


@pytest.mark.parametrize("rows", [[1, 2, 3], [[1, np.nan, 3]], [[1, 2, -3]], [["a", "b", "c"]], [[]]])
def test_damaged_obstacles_are_refused(rows, tmp_path):
    with np.load(STORED / "rollout_v3_with_obstacles.npz") as file:
        np.savez(tmp_path / "r.npz", **{**file, "obstacles_obstacles": np.array(rows)})
    with pytest.raises(ValueError, match="damaged: its 'obstacles_obstacles'"):
        load_rollout(tmp_path / "r.npz")


def test_a_stored_rollout_with_obstacles_replays(command):
    path = STORED / "rollout_v3_with_obstacles.npz"
    code, out, _ = command("rollout", path, "--plot", "plot.png", "--video", "video.mp4")
    assert code == 0 and "after 6 steps" in out and Path("plot.png").exists() and Path("video.mp4").exists()
    assert load_rollout(path).obstacles["obstacles"].shape == (3, 3)


def test_inspect_says_who_moves_each_body():
    porters = ae.make_scenario("porters", num_teams=1)
    reading = inspect(porters, starts=2, max_cycles=8)
    load, carrier = reading.barriers["load_0/clearance"], reading.barriers["agent_1/clearance"]
    assert (load.lifts, load.kept_by) == (1, ("agent_0", "agent_1", "agent_2", "agent_3"))
    assert (carrier.lifts, carrier.inputs, carrier.kept_by) == (0, ("agent_1.vx", "agent_1.vy"), ("agent_1",))
    assert reading.helps["agent_2"] == ("load_0",) and "5 in the plane, with a radius of 0.08" in str(reading)
    alone = inspect(porters, {"mode": "independent"}, starts=1, max_cycles=8)
    assert any("no constraint keeps 'load_0/clearance'" in each for each in alone.warnings)


def test_inspect_judges_no_arrival_in_episodes_that_it_cut_short(monkeypatch):
    monkeypatch.setattr("altruistic_env.baselines._studies.inspection.arrival._MOST_WORK", 80)
    reading = inspect(replace(LANES, success=lambda states: states["b"][0] > 1.5), starts=1)
    assert reading.nominal.periods == 10 and not reading.warnings
    assert "tried only so far" in str(reading) and "arrive" not in str(reading)


def test_inspect_accepts_a_body_that_nothing_moves():
    drifter = ae.Agent("drifter", 2, drift=lambda x, near: [0.1, 0], position=[0, 1], radius=0.2)
    reading = inspect(ae.Scenario(ae.System([walker("a"), drifter]), [0, 0, 1, 0], max_cycles=8), starts=1)
    assert not reading.warnings and not reading.barriers["drifter/clearance"].inputs
    assert "whoever is near" in str(reading)


@pytest.mark.parametrize("policy", ["greedy", "ram"])
@pytest.mark.parametrize("dynamics", ["point", "car", "drone"])
def test_the_adversaries_find_contacts_in_a_sparse_crowd(dynamics, policy):
    env = ae.vector_env("crowd", 8, dynamics=dynamics, num_agents=3)
    observations, _ = env.reset(seed=0)
    act, has_touched = make_policy(policy, env), np.zeros(8, dtype=bool)
    for _ in range(450):
        observations, *_, info = env.step(act(observations))
        has_touched |= (info["barriers"][:, -3:] < 0).any(axis=1)
    assert has_touched.sum() >= 6


@pytest.mark.parametrize("adversary", ["scripted", "search"])
def test_stress_drives_a_load_into_a_disc_and_says_why(adversary):
    porters = ae.make_scenario("porters", num_teams=1)
    settings = {"steps": 2_000, "max_cycles": 250, "adversary": adversary, "advice": False}
    report = stress(porters, {"mode": "independent"}, **settings)
    assert report.cause.startswith("the independent mode. Barrier 'load_0/clearance' went negative")
    load, discs = report.worst.states[:, None, -2:], report.worst.obstacles["obstacles"]
    assert (np.linalg.norm(load - discs[:, :2], axis=-1) < discs[:, 2] + 0.08).any()
    assert stress(porters, {}, **settings).total["violations"] == 0


def test_a_crowd_trains_and_its_policy_serves_a_crowd_of_another_size(command):
    small = ["--arg", "num_agents=4", "--arg", "num_obstacles=2", "--max-cycles", "20"]
    assert command("train", "crowd", "--steps", 1, "--out", "run", *small)[0] == 0
    code, out, _ = command("evaluate", "run", "--episodes", 2, "--arg", "num_agents=7", "--json")
    assert (
        code == 0 and len(json.loads(out)["violations_by_agent"]) == 7 and json.loads(out)["agents_safe"] == 1
    )
