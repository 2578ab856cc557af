"""The benchmark that sets scripts and ways to train side by side."""

import runpy
from argparse import Namespace
from pathlib import Path

import pytest

from altruistic_env.baselines import evaluate
from altruistic_env.baselines._training import monitor

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/methods.py"))


def test_its_script_for_porters_arrives_without_a_shield():
    assert evaluate("porters", STUDY["roundabout"], None, episodes=8)["safe_success"] == 1


def test_it_measures_each_row_once_and_other_settings_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "plot_learning", lambda metrics, title, path: path.touch())
    measured, names = STUDY["measured"], STUDY["measured"].__globals__
    task = STUDY["Task"]("escort", {"nearest": 2}, max_cycles=20, larger=[STUDY["Larger"]("same", {}, 1)])
    monkeypatch.setitem(names, "TASKS", {"short": task})
    settings = {"arms": ["collaborative"], "seeds": 1, "steps": 1, "episodes": 2, "out": tmp_path}
    methods, transfers = first = measured("short", Namespace(**settings))
    assert methods[-1]["violations in training"].startswith("0 of ")
    assert [row["method"] for row in transfers] == [row["method"] for row in methods[-2:]]

    def refuse(*_):
        raise LookupError

    monkeypatch.setitem(names, "train_setup", refuse)
    monkeypatch.setitem(names, "tested", refuse)
    assert measured("short", Namespace(**settings)) == first
    for change in ({"steps": 2}, {"episodes": 3}, {"seeds": 2}):
        with pytest.raises(LookupError):
            measured("short", Namespace(**settings | change))
