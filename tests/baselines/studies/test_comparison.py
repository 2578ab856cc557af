import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import altruistic_env as ae
from altruistic_env.baselines import compare, load_policy, record
from altruistic_env.baselines._studies import comparison
from altruistic_env.baselines._studies.comparison_plots import interval
from altruistic_env.baselines._studies.comparison_report import steps_to_target

STORED = Path(__file__).parents[2] / "stored"
SMALL = ["--steps", 1, "--episodes", 4, "--max-cycles", 40]


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing is most of the time that a tiny run takes."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: Path(path).touch())


def test_the_interval_is_students():
    assert interval([1.0, 2.0, 3.0]) == pytest.approx((2.0, 4.303 / 3**0.5), abs=1e-3)


@given(st.lists(st.tuples(st.integers(0, 70), st.integers(0, 6)), min_size=1, max_size=12))
def test_steps_to_90_percent_agree_with_a_count_of_episodes(updates):
    outcomes = [[True] * won + [False] * lost for won, lost in updates]
    expected = None
    for last in reversed(range(len(outcomes))):
        window = []
        for update in outcomes[last::-1]:
            window += update if len(window) < 100 else []
        if len(window) >= 100 and 10 * sum(window) >= 9 * len(window):
            expected = 1000 * (last + 1)
    metrics = {
        "steps": 1000 * np.arange(1, len(outcomes) + 1),
        "episodes": np.cumsum([len(each) for each in outcomes]),
        "success": np.array([np.mean(each) if each else np.nan for each in outcomes]),
    }
    assert steps_to_target(metrics) == expected


def carts(name="carts"):
    """Only the passive cart, which drifts past its wall, can be harmed within an episode."""
    driven = ae.Agent(
        "$a_$b", 1, input_matrix=lambda x: [[1]], input_bounds=(-1, 1), barriers=[lambda x: 5 - x]
    )
    towed = ae.Agent(
        "towed",
        1,
        neighbors=["$a_$b"],
        drift=lambda x, near: 10 + near["$a_$b"],
        barriers=[lambda x: 0.5 - x],
    )
    system = ae.System([driven, towed])
    return ae.Scenario(
        system, [0.0, 0.0], name=name, reward=lambda agent, x, y, action: action, max_cycles=10
    )


@pytest.mark.filterwarnings("ignore:.*starts with no plan")
def test_arms_can_be_added_and_run_in_other_processes(tmp_path, undrawn):
    scenario, small = carts("heat_$5_vs_$9"), {"seeds": 1, "steps": 1, "episodes": 2}
    (row,) = compare(scenario, tmp_path / "here", only_arms=["lagrangian"], **small)
    assert row["violations_by_agent"]["towed"]["shield_off"] == row["violations_shield_off"] == 2
    assert row["violations_by_agent"]["$a_$b"] == {"shield_on": 0, "shield_off": 0}
    with pytest.raises(ValueError, match="train that arm again"):
        compare(scenario, tmp_path / "here", lagrangian={"cost_limit": 7}, **small)
    rows = compare(scenario, tmp_path / "here", only_arms=["altruistic"], **small)
    assert [each["arm"] for each in rows] == ["altruistic", "lagrangian"]

    arms = ["lagrangian", "altruistic"]
    apart = compare(scenario, tmp_path / "apart", only_arms=arms, num_processes=2, **small)
    assert [{**row, "training_seconds": 0} for row in apart] == [
        {**row, "training_seconds": 0} for row in rows
    ]
    here, apart = (load_policy(tmp_path / name / "lagrangian/seed_0") for name in ("here", "apart"))
    np.testing.assert_array_equal(here.layers[0][0], apart.layers[0][0])


def sled(**shield):
    """It starts fast, and the filter's gains are too bold for its brakes."""
    agent = ae.Agent(
        "sled",
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [1]],
        input_bounds=(-1, 1),
        barriers=[lambda x: 0.7 - x[0]],
    )
    return ae.Scenario(
        ae.System([agent]),
        [0.0, 1.0],
        reward=lambda agent, x, y, action: action,
        max_cycles=60,
        shield={"alpha": 40.0, **shield},
    )


def test_takeovers_show_in_the_metrics_the_board_and_the_tables(tmp_path, undrawn):
    arms = ["none", "independent", "collaborative"]
    bare, alone, guarded = compare(sled(), tmp_path, seeds=1, steps=1, episodes=2, only_arms=arms)
    run = tmp_path / "collaborative/seed_0"
    metrics = np.genfromtxt(run / "metrics.csv", delimiter=",", names=True)
    # Each of the 128 copies ends two episodes, and is 40 periods into its third.
    in_ended = metrics["took_over"] * 128 * 2 * 60
    assert 0 < in_ended < metrics["periods_taken_over"] == guarded["training_periods_taken_over"]
    assert guarded["training_periods"] == 128 * 32 * 5 and guarded["training_violations"] == 0
    (logged,) = EventAccumulator(str(run / "tensorboard")).Reload().Scalars("shield/periods_taken_over")
    assert logged.value == metrics["periods_taken_over"]

    tested = sum(record(sled(), run, {}, seed=k).meta["episode"]["took_over"] for k in range(2))
    assert guarded["test_periods_taken_over"] == tested > 0
    assert bare["training_periods"] is alone["test_periods"] is None and bare["test_periods_taken_over"] > 0
    text = (tmp_path / "table.md").read_text()
    assert [line.split("|")[-2].strip() for line in text.splitlines()[2:5]] == ["test only", "off", "on"]
    assert f"{tested} of 120" in text and "independent, no guard" in text


def test_the_first_releases_comparison_goes_on_as_it_began(tmp_path, undrawn):
    folder = shutil.copytree(STORED / "comparison_v1", tmp_path / "study")
    old = {"steps": 1, "episodes": 2, "max_cycles": 40, "only_arms": ["collaborative"]}
    with pytest.raises(ValueError, match="guard=False, not True"):
        compare("epidemic", folder, shield={"guard": True}, **old)
    shutil.rmtree(folder / "collaborative")
    rows = compare("epidemic", folder, seeds=1, **old)
    assert [row["seeds_from_first_release"] for row in rows] == [1, 1, 1, 0, 1, 1]
    assert not any(row["guard"] for row in rows) and "old and new runs" in (folder / "table.md").read_text()
    again, stored = (
        load_policy(root / "collaborative/seed_0") for root in (folder, STORED / "comparison_v1")
    )
    np.testing.assert_allclose(again.layers[0][0], stored.layers[0][0], atol=1e-4)


@pytest.mark.parametrize("own", [{}, {"mode": "independent"}])
def test_new_arms_of_an_unguarded_comparison_get_no_guard(tmp_path, monkeypatch, own):
    jobs = {}
    monkeypatch.setattr(comparison, "run_jobs", lambda _, waiting, *__: jobs.update(waiting) or ())
    monkeypatch.setattr(comparison, "write_report", lambda *_: [])
    compare(sled(**own), tmp_path, seeds=1)
    assert jobs["collaborative/seed_0"][0].guarded
    settings = json.loads((tmp_path / "settings.json").read_text())
    del settings["guard"]
    (tmp_path / "settings.json").write_text(json.dumps({**settings, "format_version": 1}))
    compare(sled(**own), tmp_path, seeds=1)
    assert not any(setup.guarded or tested["guard"] for setup, _, tested, _ in jobs.values())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--arms lagrange", "Did you mean 'lagrangian'"),
        ("--processes 0", "whole number"),
        ("--processes 2 --ray local", "either"),
        ("--multiplier-rate 0", "> 0"),
    ],
)
def test_bad_flags_fail_before_anything_is_written(command, flags, message):
    code, _, err = command("compare", "epidemic", "--out", "study", *flags.split())
    assert code == 2 and message in err and not Path("study").exists()


def test_an_interrupted_comparison_resumes(command, monkeypatch, undrawn):
    run_one, started = comparison._train_and_test, []

    def interrupted_once(*job):
        started.append(job)
        if len(started) == 4:
            raise KeyboardInterrupt
        return run_one(*job)

    monkeypatch.setattr(comparison, "_train_and_test", interrupted_once)
    words = ["compare", "epidemic", "--out", "study", "--seeds", 2, "--etas", 30, *SMALL]
    words += ["--arms", "eta_30", "none", "altruistic"]
    code, _, err = command(*words)
    assert code == 130 and "resumes" in err and len(list(Path("study").glob("*/seed_*"))) == 3
    code, out, _ = command(*words)
    assert code == 0 and len(started) == 2 * 3 + 1 and "test, shield off" in out
    rows = {row["arm"]: row for row in csv.DictReader(Path("study/table.csv").read_text().splitlines())}
    assert list(rows) == ["none", "altruistic", "eta_30"]
    assert float(rows["none"]["corrected"]) == 0 and rows["altruistic"]["test_episodes"] == "8"
    assert all(Path("study", name).is_file() for name in ("learning_curves.png", "eta_sweep.png"))
    assert command("evaluate", "study/eta_30/seed_1", "--episodes", 2)[0] == 0
    code, _, err = command(*words, "--steps", 2)
    assert code == 2 and "steps=1, not 2" in err


def test_on_ray_a_worker_that_dies_loses_no_run(tmp_path):
    script = Path(__file__).with_name("compare_on_ray.py")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    assert "address 127.0.0.1:" in done.stdout and "lagrangian" in done.stdout
    assert "+-" not in done.stdout, "one seed gives no interval"
    finished_before, written_at = (tmp_path / "died").read_text().rsplit(maxsplit=1)
    assert Path(finished_before).stat().st_mtime_ns == int(written_at)
    assert len(list(tmp_path.glob("study/*/seed_0/evaluation.json"))) == 2


def test_the_table_has_the_clock_at_the_update_that_reached_the_target(tmp_path):
    stored = Path(__file__).parents[2] / "stored/comparison_v3"
    folder = shutil.copytree(stored, tmp_path / "study")
    (folder / "collaborative/seed_0/metrics.csv").write_text(
        "steps,seconds,episodes,success,task_return,violations,corrected\n"
        "1000,2.5,100,0.5,1,0,0\n2000,7.5,200,0.95,1,0,0\n3000,11,300,1,1,0,0\n"
    )
    settings = {"seeds": 1, "steps": 1, "episodes": 2, "max_cycles": 40, "plant": {"delay": 1}}
    (row,) = compare("epidemic", folder, only_arms=["collaborative"], **settings)
    assert (row["steps_to_90"], row["seconds_to_90"], row["training_seconds"]) == (2000, 7.5, 11)
