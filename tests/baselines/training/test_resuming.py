"""A run goes on from its last checkpoint, however it ended."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import altruistic_env as ae
from altruistic_env.baselines import compare, load_policy, resume, train
from altruistic_env.baselines._folders import held
from altruistic_env.baselines._policies import ModelFile
from altruistic_env.baselines._records import make_setup
from altruistic_env.baselines._training import Constraint, Training, monitor, ppo, train_setup
from altruistic_env.baselines._training.settings import Tuning

STORED = Path(__file__).parents[2] / "stored"
CART = ae.Agent("cart", 1, input_matrix=lambda x: [[10]], input_bounds=(-1, 1), barriers=[lambda x: 0.1 - x])
GREEDY = ae.Scenario(ae.System([CART]), [0.0], reward=lambda agent, x, y, action: action, max_cycles=4)
UPDATE = 512


@pytest.fixture(autouse=True)
def _small_updates(monkeypatch):
    small = Tuning(4, 1, gamma=0.95, gae_lambda=0.9, batch_size=UPDATE, learning_rate=1e-3, copies=128)
    monkeypatch.setattr(ppo, "default_tuning", lambda *_: small)
    monkeypatch.setattr(monitor, "plot_learning", lambda metrics, title, path: path.touch())


def curve(folder):
    return np.genfromtxt(Path(folder, "metrics.csv"), delimiter=",", names=True, ndmin=1)


def test_a_finished_run_goes_on_with_its_optimisers_its_multiplier_and_its_curve(tmp_path):
    training = Training(2 * UPDATE, action_repeat=1, lagrangian=Constraint(0.0, multiplier_rate=0.5))
    first = train_setup(make_setup(GREEDY, None, None, 0.0, {}), training, tmp_path, False, False)
    before = curve(tmp_path)
    assert resume(tmp_path, scenario=GREEDY) == first
    result, after = resume(tmp_path, steps=3 * UPDATE, scenario=GREEDY), curve(tmp_path)
    assert (
        after["steps"].tolist() == [UPDATE, 2 * UPDATE, 3 * UPDATE]
        and after[:2].tobytes() == before.tobytes()
    )
    # Each update has one episode in each of 128 copies, and under a steady excess Adam steps by its rate.
    assert result["episodes"] == 3 * 128 and result["violations"] > first["violations"]
    assert after["multiplier"] == pytest.approx([0.5, 1.0, 1.5], abs=0.05)
    file = ModelFile(tmp_path / "model.zip")
    extra = file.tensors("lagrangian.pt")
    optimisers = (
        file.tensors("policy.optimizer.pth"),
        extra["multiplier_optimizer"],
        extra["critic_optimizer"],
    )
    assert [each["state"][0]["step"] for each in optimisers] == [3, 3, 3]
    assert PPO.load(tmp_path / "model.zip").num_timesteps == result["steps"]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("writes", range(1, 10))
def test_a_kill_between_any_two_writes_loses_only_the_steps_since_a_checkpoint(tmp_path, monkeypatch, writes):
    replace, done = os.replace, []

    def until_killed(source, target):
        if len(done) == writes:
            raise Killed
        replace(source, target)
        done.append(Path(target).name)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(monitor, "_CHECKPOINT_SECONDS", -1.0)
        patch.setattr(os, "replace", until_killed)
        train(GREEDY, tmp_path, None, steps=3 * UPDATE, action_repeat=1)
    (tmp_path / ".model.1.part.zip").write_text("half")
    learnt, learn = [], PPO.train
    monkeypatch.setattr(PPO, "train", lambda model: learnt.append(learn(model)))
    assert resume(tmp_path, scenario=GREEDY)["episodes"] == 3 * 128
    assert len(learnt) == 3 - done.count("model.zip") and curve(tmp_path)["episodes"].tolist() == [
        128,
        256,
        384,
    ]
    assert not list(tmp_path.glob(".*")) and load_policy(tmp_path).action_repeat == 1


def test_a_run_of_format_2_goes_on_with_the_shield_that_it_had(command):
    run = STORED / "run_v2_with_model"
    code, _, err = command("train", "--resume", run, "--steps", 8_200, "--out", "more")
    assert code == 0 and "critic" in err and curve("more")["steps"].tolist() == [4096, 8192, 12288]
    shield = json.loads(Path("more/settings.json").read_text())["shield"]
    assert shield == {
        "mode": "collaborative",
        "alpha": 5,
        "beta": 5,
        "gamma": 5,
        "reserve": 0,
        "observer": False,
    }
    old, new = (load_policy(each).layers[0][0] for each in (run, "more"))
    assert 0 < np.abs(old - new).max() < 1e-2


def test_a_comparisons_run_of_format_1_goes_on_only_in_a_copy(command):
    run = shutil.copytree(STORED / "comparison_v1", Path("study")) / "none/seed_0"
    code, _, err = command("train", "--resume", run, "--steps", 4_100)
    assert code == 2 and "--out" in err
    assert command("train", "--resume", run, "--steps", 4_100, "--out", "more")[0] == 0
    assert len(curve("more")) == 2 and not Path("more/evaluation.json").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--seed 1 --plant delay=1", "Leave out '--seed', '--plant'"),
        ("escort", "Leave out 'escort'"),
        ("--arg num_gates=2", "its own arguments"),
        ("--steps 100", "has 8,192 agent-steps"),
    ],
)
def test_a_run_is_not_changed_by_a_resume_that_is_refused(command, words, message):
    run = shutil.copytree(STORED / "run_v2_with_model", Path("run"))
    before = {path: path.read_bytes() for path in run.iterdir()}
    code, _, err = command("train", "--resume", run, *words.split())
    assert code == 2 and message in err and before == {path: path.read_bytes() for path in run.iterdir()}


def test_a_policy_is_not_trained_over_when_its_model_is_missing_or_damaged(tmp_path):
    run = shutil.copytree(STORED / "run_v2", tmp_path / "run")
    with pytest.raises(ValueError, match=r"has no model\.zip"):
        resume(run, steps=10**6)
    torch.save({}, run / "model.zip")
    with pytest.raises(ValueError, match="damaged"):
        resume(run, steps=10**6)


def contents(run):
    return {
        name: (run / name).read_bytes() for name in ("model.zip", "policy.npz", "metrics.csv", "result.json")
    }


# Beyond float32, only beyond it when squared, and beyond float64, which the environment refuses.
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("power", [150, 60, 1000])
def test_a_finished_run_is_left_as_it_was_if_its_next_update_diverges(tmp_path, power):
    train(GREEDY, tmp_path, None, steps=UPDATE, action_repeat=1)
    before = contents(tmp_path)
    steep = replace(GREEDY, reward=lambda agent, x, y, action: -ca.exp(power + action))
    with pytest.raises(FloatingPointError, match=r"diverged .* keeps the checkpoint that it had, of 512"):
        resume(tmp_path, steps=4 * UPDATE, scenario=steep)
    assert contents(tmp_path) == before


def spoil_the_third_update(monkeypatch):
    learn = PPO.train

    def spoilt(model):
        learn(model)
        if model.num_timesteps == 3 * UPDATE:
            model.policy.value_net.bias.data.fill_(np.nan)

    monkeypatch.setattr(PPO, "train", spoilt)


@pytest.mark.parametrize("updates", [3, 5])
def test_a_run_that_diverges_keeps_its_last_good_update_and_goes_on_from_it(tmp_path, monkeypatch, updates):
    monkeypatch.setattr(ppo, "decaying_rate", lambda share_left, first: first)
    setup = make_setup(GREEDY, None, None, 0.0, {})
    training = Training(2 * UPDATE, action_repeat=1, lagrangian=Constraint())
    good = train_setup(setup, training, tmp_path / "good", False, False)
    with monkeypatch.context() as patch, pytest.raises(FloatingPointError, match="good update, of 1,024"):
        spoil_the_third_update(patch)
        train_setup(setup, replace(training, steps=updates * UPDATE), tmp_path / "run", False, False)
    result = json.loads((tmp_path / "run/result.json").read_text())
    assert result == {**good, "ended_by": "diverged", "seconds": result["seconds"]}
    kept, wanted = (load_policy(tmp_path / name).layers[0][0] for name in ("run", "good"))
    assert (kept == wanted).all() and len(curve(tmp_path / "run")) == 2
    assert resume(tmp_path / "run", scenario=GREEDY)["ended_by"] == "steps"


def test_a_comparison_keeps_a_run_that_diverged_and_says_so(tmp_path, monkeypatch):
    spoil_the_third_update(monkeypatch)
    (row,) = compare(GREEDY, tmp_path, seeds=1, steps=5 * UPDATE, episodes=2, only_arms=["none"])
    assert row["seeds_diverged"] == 1 and "diverged" in (tmp_path / "table.md").read_text()


def test_a_folder_in_use_is_refused_to_every_kind_of_training(tmp_path):
    train(GREEDY, tmp_path / "run", None, steps=1)
    for folder, start in (
        ("new", lambda path: train(GREEDY, path, None, steps=1)),
        ("run", lambda path: train(GREEDY, path, None, steps=1, overwrite=True)),
        ("run", lambda path: resume(path, steps=2 * UPDATE, scenario=GREEDY)),
        ("new", lambda path: resume(tmp_path / "run", steps=2 * UPDATE, folder=path, scenario=GREEDY)),
        ("new", lambda path: compare(GREEDY, path, steps=1)),
    ):
        with held(tmp_path / folder), pytest.raises(FileExistsError, match="another folder"):
            start(tmp_path / folder)
    assert [path.name for path in tmp_path.iterdir()] == ["run"] and len(curve(tmp_path / "run")) == 1


def edit(run, change):
    settings = json.loads((run / "settings.json").read_text())
    change(settings)
    (run / "settings.json").write_text(json.dumps(settings))


def test_edited_settings_take_effect(tmp_path):
    training = Training(UPDATE, action_repeat=1, lagrangian=Constraint())
    train_setup(make_setup(GREEDY, None, None, 0.0, {}), training, tmp_path, False, False)
    edit(tmp_path, lambda settings: settings["ppo"].update(learning_rate=1e-5, gamma=0.5, copies=256))
    edit(tmp_path, lambda settings: settings["lagrangian"].update(multiplier_rate=0.01))
    assert resume(tmp_path, steps=UPDATE + 1, scenario=GREEDY)["steps"] == 3 * UPDATE
    model = PPO.load(tmp_path / "model.zip")
    assert model.gamma == 0.5 and model.lr_schedule(1.0) == 1e-5
    assert np.diff(curve(tmp_path)["multiplier"]) == pytest.approx(0.01, abs=0.002)


@pytest.mark.parametrize(
    ("words", "change", "code", "message"),
    [
        ("train --resume", lambda s: s["ppo"].update(learning_rte=1), 2, "Did you mean 'learning_rate'"),
        ("train --resume", lambda s: s["ppo"].update(gamma="0,9"), 2, "gamma must be"),
        ("train --resume", lambda s: s["ppo"].pop("copies"), 2, "lacks the key 'ppo.copies'"),
        ("train --resume", lambda s: s.update(stpes=9), 0, "Did you mean 'steps'"),
        ("train --resume", lambda s: s.update(minutes=9), 0, "minutes=9, does not carry over"),
        ("train --resume", lambda s: s.update(shield=None), 0, "records guard=True"),
        ("train --resume", lambda s: s.update(hidden=["gates"]), 0, "records hidden=['gates']"),
        ("evaluate --episodes 1", lambda s: s.update(action_repeat=2), 0, "use --action-repeat"),
        ("evaluate --episodes 1", lambda s: s.update(guard=False), 0, "--no-guard"),
    ],
)
def test_an_edit_that_has_no_effect_is_named(command, words, change, code, message):
    run = shutil.copytree(STORED / "run_v2_with_model", Path("run"))
    (run / "result.json").write_text('{"steps": 8192, "seconds": 1, "episodes": 1, "violations": 0}')
    edit(run, lambda settings: settings.update(guard=True) or change(settings))
    got, _, err = command(*words.split(), run)
    assert got == code and message in err
