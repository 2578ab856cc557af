"""Stored files. Those in `stored/` were written by the first release of each format, and must always open."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.baselines import evaluate, load_policy, load_rollout, record, write_video
from altruistic_env.baselines._files import FORMAT_VERSIONS
from altruistic_env.baselines._records import make_setup, runs, stored_shield
from altruistic_env.scenarios._builtin.discs import PARKED

STORED = Path(__file__).parents[2] / "stored"


def test_a_rollout_holds_the_episode_and_no_pickle(tmp_path):
    rollout = record("power_grid", "greedy", {"mode": "altruistic"}, seed=4, max_cycles=30)
    rollout.save(tmp_path / "episode.npz")
    with np.load(tmp_path / "episode.npz", allow_pickle=False) as file:
        assert json.loads(str(file["meta"]))["format_version"] == 3
    loaded = load_rollout(tmp_path / "episode.npz")
    env = ae.parallel_env("power_grid")
    env.reset(seed=4)
    for k, applied in enumerate(loaded.applied, start=1):
        env.step(dict(zip(env.agents, applied[:, None], strict=True)))
        np.testing.assert_allclose(loaded.states[k], env.state(), atol=1e-12)
        np.testing.assert_allclose(loaded.parameters[k], np.concatenate(list(env.parameters().values())))
    assert k == 30 and (loaded.nominal != loaded.applied).any() and set(loaded.status) == {"safe"}


def test_a_rollout_of_format_1_replays(command):
    code, out, _ = command("rollout", STORED / "rollout_v1.npz", "--plot", "plot.svg", "--video", "video.mp4")
    assert code == 0 and "after 12 steps" in out and Path("plot.svg").exists() and Path("video.mp4").exists()


def test_a_run_and_a_policy_of_format_1_open(command):
    code, out, _ = command("evaluate", STORED / "run_v1", "--episodes", 20, "--json")
    assert code == 0 and json.loads(out)["task_return"] == pytest.approx(14.86, abs=0.1)
    assert load_policy(STORED / "run_v1" / "policy.npz").action_repeat == 5


def test_a_comparison_of_format_1_resumes_without_training(command):
    folder = shutil.copytree(STORED / "comparison_v1", Path("study"))
    before = {path: path.read_bytes() for path in folder.glob("*/seed_0/*")}
    flags = "--out study --seeds 1 --steps 1 --episodes 2 --max-cycles 40 --etas"
    code, out, _ = command("compare", "epidemic", *flags.split())
    assert code == 0 and "correction_penalty" in out and (folder / "table.csv").is_file()
    assert len(before) > 20 and all(path.read_bytes() == content for path, content in before.items())


def test_every_version_of_every_format_has_a_sample():
    found = {(each["format"], each["format_version"]) for each in map(stamp_of, STORED.rglob("*")) if each}
    newest = FORMAT_VERSIONS.items()
    assert found == {(f"altruistic-env/{kind}", k + 1) for kind, last in newest for k in range(last)}


def stamp_of(path):
    if path.suffix != ".npz":
        return path.name == "settings.json" and json.loads(path.read_text())
    with np.load(path) as file:
        return json.loads(str(file["meta"]))


def test_a_rollout_of_format_2_keeps_its_takeovers_and_its_options(command):
    code, out, _ = command("rollout", STORED / "rollout_v2.npz")
    assert code == 0 and "took over in 30 of 60 steps: 31-60" in out
    assert load_rollout(STORED / "rollout_v2.npz").meta["shield"]["input_weights"] == {"agent_0": (1, 4)}


def test_a_run_of_format_2_opens_with_the_guard_that_it_had(command):
    code, out, err = command("evaluate", STORED / "run_v2", "--episodes", 4, "--json")
    assert code == 0 and json.loads(out)["guarded"] and "note" not in err
    assert json.loads(out)["task_return"] == pytest.approx(1.4164, abs=1e-3)


def test_a_comparison_of_format_2_resumes_without_training(command):
    folder = shutil.copytree(STORED / "comparison_v2", Path("study"))
    flags = "--out study --seeds 1 --steps 1 --episodes 2 --max-cycles 40 --arms collaborative --etas"
    code, out, _ = command("compare", "epidemic", *flags.split())
    assert code == 0 and "lagrangian" in out and not list(folder.rglob("model.zip"))


@pytest.mark.parametrize("run", ["comparison_v1/none/seed_0", "run_v2_with_model"])
def test_a_checkpoint_of_each_release_loads_in_stable_baselines3(run):
    from stable_baselines3 import PPO

    assert PPO.load(STORED / run / "model.zip").learning_rate(0.5) == 5e-4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_saved_by_an_editor_still_open(command, encoding):
    settings = shutil.copytree(STORED / "run_v1", Path("run")) / "settings.json"
    settings.write_text(settings.read_text(), encoding=encoding)
    assert command("evaluate", "run", "--episodes", 1)[0] == 0


def test_a_policy_that_runs_on_another_scenario_gets_a_warning(command):
    words = "--policy", STORED / "run_v3", "--shield", "none", "--episodes", 1, "--max-cycles", 2
    assert "trained on 'epidemic', and now runs on 'ieee39'" in command("evaluate", "ieee39", *words)[2]
    assert "trained on" not in command("evaluate", "epidemic", *words)[2]


def test_the_shipped_policy_reaches_the_goal():
    summary = evaluate("escort", "trained", {})
    assert summary["success"] >= 0.95 and summary["violations"] == 0


@pytest.mark.parametrize("discs", [[], [[4.0, 0.0, 0.5]], [[3.2, -0.3, 0.4], [1.9, 0.5, 0.3]]])
def test_the_shipped_policy_arrives_with_fewer_discs(discs):
    escort = ae.make_scenario("escort")
    fewer = {"obstacles": discs + [PARKED] * (3 - len(discs))}
    scenario = replace(escort, start=lambda rng: (escort.start(rng)[0], fewer))
    assert evaluate(scenario, "trained", {}, episodes=10)["safe_success"] == 1


def test_foreign_damaged_and_newer_files_are_refused(tmp_path):
    np.savez(
        tmp_path / "newer.npz", meta=json.dumps({"format": "altruistic-env/rollout", "format_version": 99})
    )
    np.savez(tmp_path / "pickled.npz", meta=np.array([{}], dtype=object))
    (tmp_path / "cut.npz").write_bytes((STORED / "rollout_v1.npz").read_bytes()[:500])
    for name, message in (("newer", "Upgrade"), ("pickled", "not an altruistic-env"), ("cut", "damaged")):
        with pytest.raises(ValueError, match=message):
            load_rollout(tmp_path / f"{name}.npz")
    with pytest.raises(ValueError, match="not an altruistic-env policy"):
        load_policy(STORED / "rollout_v1.npz")


def test_a_scenario_object_must_be_passed_again(tmp_path):
    rollout = record(ae.make_scenario("escort"), "idle", max_cycles=2)
    with pytest.raises(ValueError, match="Pass it again"):
        write_video(rollout, tmp_path / "out.mp4")
    with pytest.raises(ValueError, match="does not fit"):
        write_video(rollout, tmp_path / "out.mp4", "epidemic")


def test_a_long_double_is_stored_as_the_number_that_was_simulated(tmp_path):
    record("escort", "idle", max_cycles=1, noise=np.longdouble(0.25)).save(tmp_path / "r.npz")
    assert load_rollout(tmp_path / "r.npz").meta["noise"] == 0.25


@pytest.mark.parametrize("renamed", [False, True])
def test_a_run_of_format_2_keeps_the_gains_of_corridor_and_has_no_reserve(renamed):
    scenario = replace(ae.make_scenario("corridor"), name="mine" if renamed else "corridor")
    shield = stored_shield(runs.read_setup(STORED / "run_v2_with_model"), scenario)
    assert shield == {
        "mode": "collaborative",
        "alpha": 5,
        "beta": 5,
        "gamma": 5,
        "reserve": 0,
        "observer": False,
    }


def test_a_run_keeps_the_defaults_that_its_scenario_had(tmp_path):
    scenario = ae.make_scenario("escort")
    runs.write_settings(tmp_path, "run", make_setup(scenario, {"beta": 3}, None, 0.0, {}).stored())
    edited = replace(
        scenario, shield={**scenario.shield, "alpha": 9, "beta": 9, "reserve": 0.5, "sidestep": True}
    )
    kept = {"mode": "collaborative", "alpha": 5, "beta": 3, "reserve": 0.25, "sidestep": False}
    assert stored_shield(runs.read_setup(tmp_path), edited) == kept


def test_the_files_of_format_3_keep_their_plant(command):
    code, out, _ = command("rollout", STORED / "rollout_v3.npz")
    assert code == 0 and "on a plant with delay 1, gain 0.8 to 1" in out
    code, out, err = command("evaluate", STORED / "run_v3", "--episodes", 2)
    assert code == 0 and "delay 1, gain 0.8 to 1" in out and "note" not in err
    folder = shutil.copytree(STORED / "comparison_v3", Path("study"))
    words = (
        "compare epidemic --out study --seeds 1 --steps 1 --episodes 2 --max-cycles 40 --arms collaborative"
    )
    code, _, err = command(*words.split())
    assert code == 2 and "plant={'delay': 1}" in err
    code, out, _ = command(*words.split(), "--plant", "delay=1")
    assert code == 0 and "seconds in all" in out and not list(folder.rglob("model.zip"))
