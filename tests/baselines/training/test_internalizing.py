"""A policy that learns the shield's corrections, and the margin under which it does so."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import casadi as ca
import pytest

import altruistic_env as ae
from altruistic_env.baselines import compare, evaluate, load_policy, resume, train
from altruistic_env.baselines._records import make_setup
from altruistic_env.baselines._training import monitor, stored_training
from altruistic_env.baselines._training.methods.margins import training_margins

STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture(autouse=True)
def _undrawn(monkeypatch):
    monkeypatch.setattr(monitor, "plot_learning", lambda metrics, title, path: path.touch())


def cart(unit=1.0, wall=1.0, **task):
    """It is paid for pushing towards a wall. In one action of five periods it moves by up to 0.2 units."""
    agent = ae.Agent(
        "cart",
        1,
        input_matrix=lambda x: [[2 * unit]],
        input_bounds=(-1, 1),
        barriers={"wall": lambda x: wall * unit - x},
    )
    reward = {"reward": lambda agent, before, after, action: (after["cart"] - before["cart"]) / unit}
    return ae.Scenario(ae.System([agent]), [0.0], period=0.02, max_cycles=80, **reward, **task)


def margin(scenario, **shield):
    return training_margins(make_setup(scenario, shield, None, 0.0, {}))["*/wall"]


def test_the_margin_is_in_the_barriers_own_units_and_leaves_the_start_inside():
    full_speed = {"nominal": lambda agent, states: 1.0}
    assert margin(cart(**full_speed)) == pytest.approx(0.07)
    assert margin(cart(unit=1000.0, **full_speed)) == pytest.approx(70)
    assert margin(cart(wall=0.12, **full_speed)) == pytest.approx(0.04)
    assert margin(cart(**full_speed), margin={"cart": 0.3}) == 0.3


def test_the_margin_does_not_close_the_way_to_a_goal():
    near_the_wall = cart(nominal=lambda agent, states: 1.0, success=lambda states: states["cart"][0] >= 0.95)
    assert margin(near_the_wall) == pytest.approx(0.035)


def test_only_the_policy_that_internalized_is_safe_without_the_shield(tmp_path):
    collisions = {}
    for internalize in (False, True):
        run = tmp_path / str(internalize)
        assert train(cart(), run, {}, steps=80_000, internalize=internalize)["violations"] == 0
        summary = evaluate(cart(), run, None, episodes=1)
        collisions[internalize] = summary["violations"]
        assert summary["task_return"] > 0.6
    assert collisions == {False: 1, True: 0}


def test_it_repeats_by_seed_and_goes_on_with_the_margin_that_it_began_with(tmp_path):
    for name, seed in (("first", 1), ("again", 1), ("other", 2)):
        train(cart(), tmp_path / name, {}, steps=1, seed=seed, internalize=True)
        resume(tmp_path / name, steps=5_000, scenario=cart(wall=0.1))
    first, again, other = (load_policy(tmp_path / name).layers[0][0] for name in ("first", "again", "other"))
    assert (first == again).all() and (first != other).any()
    settings = json.loads((tmp_path / "first/settings.json").read_text())
    assert settings["internalize"]["margin"] == {"*/wall": pytest.approx(margin(cart()))}
    assert "margin" not in settings["shield"]


def test_a_divergence_is_told_as_in_any_run(tmp_path):
    steep = replace(cart(), reward=lambda agent, before, after, action: -ca.exp(60 + action))
    with pytest.raises(FloatingPointError, match="No update had succeeded"):
        train(steep, tmp_path, {}, steps=1, internalize=True)


def test_it_needs_a_shield(command):
    code, _, err = command("train", "escort", "--internalize", "--shield", "none")
    assert code == 2 and "needs a shield" in err and not list(Path().iterdir())


def test_runs_of_formats_3_and_4_go_on_as_they_were_trained(command, monkeypatch):
    monkeypatch.setattr("altruistic_env.baselines._training.settings._SHORT_RUN", 0)
    for name in ("run_v3", "run_v4"):
        assert command("train", "--resume", STORED / name, "--steps", 4_100, "--out", name)[0] == 0
        assert stored_training(Path(name)) == replace(stored_training(STORED / name), steps=4_100)
    old, new = stored_training(Path("run_v3")), stored_training(Path("run_v4"))
    assert old.internalize is None and new.internalize.pull == 4


def test_an_arm_added_to_an_old_comparison_gets_its_hyperparameters(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: Path(path).touch())
    study = shutil.copytree(STORED / "comparison_v3", tmp_path / "study")
    monkeypatch.setattr("altruistic_env.baselines._training.settings._SHORT_RUN", 0)
    settings = json.loads((study / "settings.json").read_text())
    kept = {key: settings[key] for key in ("steps", "episodes", "max_cycles", "plant")}
    rows = compare(settings["scenario"], study, seeds=1, only_arms=["internalized"], **kept)
    old, new = (stored_training(study / row["arm"] / "seed_0") for row in rows)
    assert new.ppo == old.ppo and new.internalize and not old.internalize


@pytest.mark.parametrize(("max_cycles", "repeat", "gamma"), [(None, 5, 0.95), (500, 5, 0.95), (101, 1, 0.98)])
def test_a_long_episode_is_discounted_less(max_cycles, repeat, gamma, tmp_path, monkeypatch):
    monkeypatch.setattr("altruistic_env.baselines._training.settings._SHORT_RUN", 0)
    train(cart(), tmp_path, {}, steps=1, max_cycles=max_cycles, action_repeat=repeat)
    assert stored_training(tmp_path).ppo.gamma == gamma
