import json
import ntpath
import os
import signal
import subprocess
import sys
import time
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from altruistic_env.baselines import load_policy, local_ray, train
from altruistic_env.baselines._files import write_text
from altruistic_env.baselines._training import write_despite_lock


def test_the_demo_learns_what_the_script_cannot_without_a_collision(command):
    code, out, _ = command("demo", "--out", "demo", "--steps", 240_000)
    assert code == 0 and "steps corrected" in out
    rows = [[cell.strip(" %") for cell in line.split("|")] for line in out.splitlines() if " % |" in line]
    safe_success = {row[1]: float(row[2]) for row in rows}
    assert safe_success["trained, shield"] > safe_success["nominal, shield and sidestep"] + 5
    assert safe_success["trained, no shield"] > 70 > safe_success["nominal, shield"]
    metrics = np.genfromtxt("demo/metrics.csv", delimiter=",", names=True)
    assert metrics["episodes"][-1] > 300 and not metrics["violations"].any()
    assert all(
        Path("demo", name).stat().st_size > 10_000 for name in ("learning_curve.png", "side_by_side.mp4")
    )
    assert "torch" in json.loads(Path("demo/settings.json").read_text())["versions"]
    logged = EventAccumulator("demo/tensorboard").Reload().Scalars("shield/corrected")
    assert logged[-1].value == pytest.approx(metrics["corrected"][-1])

    observations = np.random.default_rng(0).normal(size=(20, 24)).astype(np.float32)
    expected, _ = PPO.load("demo/model.zip").predict(observations, deterministic=True)
    np.testing.assert_allclose(load_policy("demo")(observations), expected, atol=1e-5)


def test_equal_seeds_give_equal_weights(tmp_path):
    for name, seed in (("first", 1), ("again", 1), ("other", 2)):
        train("escort", tmp_path / name, {}, steps=1, seed=seed)
    first, again, other = (load_policy(tmp_path / name).layers[0][0] for name in ("first", "again", "other"))
    assert (first == again).all() and (first != other).any()


def test_violations_count_before_an_episode_ends(tmp_path):
    result = train("epidemic", tmp_path, None, steps=1, noise=3.0, max_cycles=10_000, action_repeat=1)
    assert np.genfromtxt(tmp_path / "metrics.csv", delimiter=",", names=True)["episodes"] == 0
    assert 0 < result["violations"] <= result["episodes"] == 32


def test_a_run_is_never_overwritten_unasked(command):
    words = ["train", "epidemic", "--steps", 1]
    assert command(*words)[0] == command(*words)[0] == 0
    assert sorted(path.name for path in Path("runs").iterdir()) == [
        "epidemic-collaborative",
        "epidemic-collaborative-2",
    ]
    run = Path("runs/epidemic-collaborative")
    (run / "notes.txt").write_text("mine")
    before = (run / "policy.npz").read_bytes()
    code, _, err = command(*words, "--out", run)
    assert code == 2 and "--overwrite" in err
    assert command(*words, "--out", run, "--overwrite", "--option", "alpha=0")[0] == 2
    assert command(*words, "--out", "runs", "--overwrite")[0] == 2
    assert (run / "policy.npz").read_bytes() == before
    assert command(*words, "--out", run, "--overwrite", "--seed", 1)[0] == 0
    assert (run / "policy.npz").read_bytes() != before and (run / "notes.txt").read_text() == "mine"


def test_ctrl_c_leaves_a_usable_checkpoint(command):
    # A shell that runs the tests in the background has them ignore SIGINT, and children inherit that.
    program = (
        "import signal as s, runpy; s.signal(2, s.default_int_handler); runpy.run_module('altruistic_env')"
    )
    words = [sys.executable, "-c", program, "train", "escort", "--out", "run", "--steps", "10000000"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        while not Path("run/metrics.csv").exists() and process.poll() is None:
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert "checkpoint is in run" in process.communicate()[1] and process.returncode == 130
    assert json.loads(Path("run/result.json").read_text())["ended_by"] == "interrupt"
    assert PPO.load("run/model.zip").num_timesteps > 0
    assert command("evaluate", "run", "--episodes", 2)[0] == 0


def test_a_file_that_a_spreadsheet_holds_does_not_end_training(tmp_path, monkeypatch):
    replace, locked = os.replace, tmp_path / "metrics.csv"

    def as_on_windows(source, target):
        if Path(target) == locked and locked.exists():
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.warns(UserWarning, match="metrics.latest.csv"):
        result = train("epidemic", tmp_path, None, steps=8_000)
    latest = np.genfromtxt(tmp_path / "metrics.latest.csv", delimiter=",", names=True)
    assert latest["steps"][-1] == result["steps"] and (tmp_path / "learning_curve.png").is_file()

    monkeypatch.undo()
    write_despite_lock(locked, lambda path: write_text(path, "closed"))
    assert locked.read_text() == "closed" and not (tmp_path / "metrics.latest.csv").exists()


def test_local_ray_has_its_own_home_by_the_rules_of_windows_too(monkeypatch):
    found = []

    def init(*_, **__):
        found.extend(
            Path(rules.expanduser("~/ray_bootstrap_config.yaml")).is_file() for rules in (ntpath, os.path)
        )
        return SimpleNamespace(address_info={"gcs_address": "here"})

    ray = SimpleNamespace(init=init, shutdown=lambda: None, __spec__=ModuleSpec("ray", None))
    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.setenv("USERPROFILE", "mine")
    with local_ray():
        assert found == [True, True] and os.environ["USERPROFILE"] == "mine"
