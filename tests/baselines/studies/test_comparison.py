import csv
import subprocess
import sys
from pathlib import Path

import pytest

from altruistic_env.baselines._studies import comparison
from altruistic_env.baselines._studies.comparison_report import interval

SMALL = ["--steps", 1, "--episodes", 4, "--max-cycles", 40]


def test_the_interval_is_students():
    assert interval([1.0, 2.0, 3.0]) == pytest.approx((2.0, 4.303 / 3**0.5), abs=1e-3)


def test_an_interrupted_comparison_resumes(command, monkeypatch):
    run_one, started = comparison._train_and_test, []

    def interrupted_once(*job):
        started.append(job)
        if len(started) == 4:
            raise KeyboardInterrupt
        return run_one(*job)

    monkeypatch.setattr(comparison, "_train_and_test", interrupted_once)
    words = ["compare", "escort", "--out", "study", "--seeds", 2, "--etas", 30, *SMALL]
    code, _, err = command(*words)
    assert code == 130 and "resumes" in err and len(list(Path("study").glob("*/seed_*"))) == 3
    code, out, _ = command(*words)
    assert code == 0 and len(started) == 2 * 7 + 1 and "test, shield off" in out
    rows = {row["arm"]: row for row in csv.DictReader(Path("study/table.csv").read_text().splitlines())}
    assert list(rows) == [
        "none",
        "collision_penalty",
        "independent",
        "collaborative",
        "altruistic",
        "correction_penalty",
        "eta_30",
    ]
    assert float(rows["none"]["corrected"]) == 0 and rows["altruistic"]["test_episodes"] == "8"
    assert all(Path("study", name).is_file() for name in ("learning_curves.png", "eta_sweep.png"))
    assert command("evaluate", "study/eta_30/seed_1", "--episodes", 2)[0] == 0
    code, _, err = command(*words, "--steps", 2)
    assert code == 2 and "steps=1, not 2" in err


def test_on_ray_a_worker_that_dies_loses_no_run(tmp_path):
    script = Path(__file__).with_name("compare_on_ray.py")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    assert "address 127.0.0.1:" in done.stdout and "correction_penalty" in done.stdout
    assert "+-" not in done.stdout, "one seed gives no interval"
    finished_before, written_at = (tmp_path / "died").read_text().rsplit(maxsplit=1)
    assert Path(finished_before).stat().st_mtime_ns == int(written_at)
    assert len(list(tmp_path.glob("study/*/seed_0/evaluation.json"))) == 6
