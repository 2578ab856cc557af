"""Every takeover by the guard shows, and so does every harmed agent and every run without the guard."""

import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env._drawing import colors
from altruistic_env.baselines import evaluate, load_rollout, record
from altruistic_env.baselines._records import replay
from altruistic_env.baselines._studies import guard_columns

ROOT = Path(__file__).parents[3]
SOURCE = """
import altruistic_env as ae
cart = ae.Agent(
    "cart", 2, drift=lambda x, near: [x[1], 0], input_matrix=lambda x: [[0], [1]], input_bounds=(-1, 1),
    barriers=[lambda x: 1 - x[0]],
)
hasty = ae.Scenario(ae.System([cart]), [0, 0], period=0.1, max_cycles=30, shield={"alpha": 20, "beta": 20})
"""


@pytest.fixture
def hasty(tmp_path):
    (tmp_path / "cart.py").write_text(SOURCE)
    return f"{tmp_path}/cart.py:hasty"


def test_the_file_the_print_the_plot_and_the_table_count_the_same_takeovers(command, hasty):
    env = ae.GymnasiumEnv(hasty, {})
    env.reset(seed=0)
    states = [env.step([1.0])[-1]["shield"]["guard"] for _ in range(30)]
    taken = states.count("took_over")
    assert 0 < taken < 30

    out = command("rollout", hasty, "--policy", "greedy", "--save", "a.npz", "--plot", "a.svg")[1]
    assert load_rollout("a.npz").guard.tolist() == states
    assert f"took over in {taken} of 30 steps: {states.index('took_over') + 1}" in out
    assert f"in {taken} of 30 steps" in Path("a.svg").read_text()
    assert command("rollout", "a.npz")[1] in out
    table = command("evaluate", hasty, "--policy", "greedy", "--episodes", 1)[1]
    assert "taken over" in table and f"{100 * taken / 30:.2f} %" in table


def test_one_takeover_in_a_long_study_does_not_read_as_none():
    columns = guard_columns({"guarded": True, "took_over": 1e-6, "unguarded": 0.0})
    assert columns == {"taken over": "<0.01 %", "unguarded": "0.00 %"}


def test_the_video_frames_each_stretch_of_takeovers(hasty, monkeypatch, tmp_path):
    rollout, framed = record(hasty, "greedy", {}), []

    def encode(frames, path, codec):
        framed.extend(tuple(frame[len(frame) // 2, 2]) == tuple(colors.TAKEOVER) for frame in frames)
        path.touch()

    monkeypatch.setattr(replay, "_encode", encode)
    monkeypatch.setattr(replay, "_MOST_FRAMES", 2)
    replay.write_video(rollout, tmp_path / "a.mp4")
    steps = replay._telling_steps([rollout], 30, 15)
    taken = np.append(False, rollout.guard == "took_over")
    assert framed[: len(steps)] == taken[steps].tolist()
    assert all(taken[steps][np.isin(steps, range(a + 1, b + 1))].any() for a, b in spans(rollout))


def spans(rollout):
    return [found.span() for found in re.finditer("t+", "".join(each[0] for each in rollout.guard))]


@pytest.mark.filterwarnings("ignore:.*gains too high")
def test_without_the_guard_every_output_says_so(command, hasty):
    out = command("rollout", hasty, "--policy", "greedy", "--no-guard", "--save", "a.npz", "--plot", "a.svg")[
        1
    ]
    assert (
        "without the guard" in out and "VIOLATED" in out and "without the guard" in Path("a.svg").read_text()
    )
    assert set(load_rollout("a.npz").guard) == {"off"}
    assert "no guard" in command("evaluate", hasty, "--episodes", 1, "--no-guard")[1]


def test_a_policy_trained_without_the_guard_is_told_when_it_gets_one(command):
    words = "evaluate", ROOT / "tests/stored/run_v1", "--episodes", 1, "--json"
    _, out, err = command(*words)
    assert json.loads(out)["guarded"] and "trained without the guard" in err
    _, out, err = command(*words, "--no-guard")
    assert not json.loads(out)["guarded"] and "guard" not in err


@pytest.mark.parametrize("run", [record, partial(evaluate, episodes=1)])
@pytest.mark.parametrize(("folder", "told"), [("run_v1", True), ("run_v2", False)])
def test_python_tells_it_too(caplog, run, folder, told):
    run("epidemic", ROOT / "tests/stored" / folder, {}, max_cycles=1)
    assert ("trained without the guard" in caplog.text) == told


def test_evaluate_names_a_passive_agent_that_was_harmed(command):
    rooms = f"{ROOT / 'examples/own_scenario.py'}:rooms"
    words = "evaluate", rooms, "--policy", "idle", "--shield", "independent", "--episodes", 3
    summary = json.loads(command(*words, "--json")[1])
    assert summary["violations_by_agent"] == {"east": 0, "west": 0, "cellar": 3}
    assert summary["min_barrier_by_agent"]["cellar"] == summary["min_barrier"] < 0
    assert "cellar: 3" in command(*words)[1]
