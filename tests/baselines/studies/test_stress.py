import re
from dataclasses import replace
from pathlib import Path

import pytest

import altruistic_env as ae
from altruistic_env.baselines import load_rollout, stress

ROOMS = f"{Path(__file__).parents[3] / 'examples' / 'own_scenario.py'}:rooms"
MASS = ae.Agent(
    "mass",
    2,
    drift=lambda x, near: [x[1], 0],
    input_matrix=lambda x: [[0], [1]],
    input_bounds=(-1, 1),
    barriers=[lambda x: 1 - x[0]],
)
CART = ae.Agent("cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-9, 9), barriers=[lambda x: 1 - x**2])


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (ae.Scenario(ae.System([MASS]), [0.9, 3.0]), "a start outside h+ >= 0"),
        (ae.Scenario(ae.System([MASS]), [-20.0, 0.0]), "input limits"),
        (ae.Scenario(ae.System([CART]), [0.0], period=0.2, shield={"margin": 0}), "margin"),
        (replace(ae.make_scenario(ROOMS), shield={"mode": "independent"}), "the independent mode"),
    ],
)
def test_the_likely_cause(scenario, cause):
    report = stress(scenario, {"guard": False}, steps=5_000, advice=False)
    assert report.cause.startswith(cause)
    assert report.worst.barriers.min() == report.total["min_barrier"] < 0


def test_a_users_scenario_that_holds_exits_with_zero(command):
    code, out, _ = command("stress", ROOMS, "--steps", 20_000)
    assert code == 0 and "No violation" in out and not Path("runs").exists()


def test_a_violation_exits_with_one_and_can_be_replayed(command):
    code, out, _ = command("stress", ROOMS, "--steps", 2_000, "--shield", "independent", "--max-cycles", 300)
    assert code == 1
    replay = re.search("altruistic-env (rollout .*) --video", out)[1].split()
    assert load_rollout(replay[1]).barriers.min() < 0
    code, out, _ = command(*replay, "--plot", "worst.png")
    assert code == 0 and "VIOLATED" in out and Path("worst.png").is_file()


def test_the_search_finds_what_the_scripted_policies_miss():
    # Only pushes in time with the swing get this far. Perfect timing would reach about 0.75.
    swing = replace(MASS, drift=lambda x, near: [x[1], -25 * x[0]], barriers=[lambda x: 0.55 - x[0]])
    report = stress(ae.Scenario(ae.System([swing]), [0, 0], period=0.05, max_cycles=120), None, steps=60_000)
    assert report.by_policy["search"]["violations"] == report.total["violations"] > 0
    assert 60_000 <= report.by_policy["search"]["steps"] <= report.total["steps"] - 60_000


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_the_episode_that_the_search_found_replays_from_its_actions(noise, tmp_path):
    report = stress("escort", {}, steps=3_000, max_cycles=130, noise=noise, adversary="search")
    assert list(report.by_policy) == ["search"]
    report.worst.save(tmp_path / "found.npz")
    found = load_rollout(tmp_path / "found.npz")
    env = ae.GymnasiumEnv("escort", {}, max_cycles=130, noise=noise)
    env.reset(seed=found.meta["seed"])
    assert min(env.step(action)[-1]["min_barrier"] for action in found.nominal) == report.total["min_barrier"]
