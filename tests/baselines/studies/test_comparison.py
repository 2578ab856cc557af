import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import altruistic_env as ae
from altruistic_env.baselines import compare, load_policy
from altruistic_env.baselines._studies import comparison
from altruistic_env.baselines._studies.comparison_plots import interval
from altruistic_env.baselines._studies.comparison_report import steps_to_target

SMALL = ["--steps", 1, "--episodes", 4, "--max-cycles", 40]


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


def test_arms_can_be_added_and_run_in_other_processes(tmp_path):
    scenario, small = carts("heat_$5_vs_$9"), {"seeds": 1, "steps": 1, "episodes": 2}
    (row,) = compare(scenario, tmp_path / "here", only_arms=["lagrangian"], **small)
    assert row["violations_by_agent"]["towed"]["shield_off"] == row["violations_shield_off"] == 2
    assert row["violations_by_agent"]["$a_$b"] == {"shield_on": 0, "shield_off": 0}
    with pytest.raises(ValueError, match="train that arm again"):
        compare(scenario, tmp_path / "here", lagrangian={"cost_limit": 7}, **small)
    rows = compare(scenario, tmp_path / "here", only_arms=["altruistic"], **small)
    assert [each["arm"] for each in rows] == ["altruistic", "lagrangian"]

    arms = ["lagrangian", "altruistic"]
    assert compare(scenario, tmp_path / "apart", only_arms=arms, num_processes=2, **small) == rows
    here, apart = (load_policy(tmp_path / name / "lagrangian/seed_0") for name in ("here", "apart"))
    np.testing.assert_array_equal(here.layers[0][0], apart.layers[0][0])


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


def test_an_interrupted_comparison_resumes(command, monkeypatch):
    run_one, started = comparison._train_and_test, []

    def interrupted_once(*job):
        started.append(job)
        if len(started) == 4:
            raise KeyboardInterrupt
        return run_one(*job)

    monkeypatch.setattr(comparison, "_train_and_test", interrupted_once)
    words = ["compare", "escort", "--out", "study", "--seeds", 2, "--etas", 30, *SMALL]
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
    assert len(list(tmp_path.glob("study/*/seed_0/evaluation.json"))) == 3
