"""The modules beside a scenario's file."""

import importlib
import pickle
import subprocess
import sys

import pytest

import altruistic_env as ae

SCENARIO = """
import altruistic_env as ae
import limits, parts.far
from parts.near import draw

def late(rng):
    from limits import MOST
    return [MOST, *parts.far.late()]

def cart(start=lambda rng: [draw(rng) + limits.MOST + parts.far.SHIFT]):
    import colorsys as only_when_built
    agent = ae.Agent("a", 1, input_matrix=lambda x: [[1]], input_bounds=(-limits.MOST, only_when_built.MOST))
    return ae.Scenario(ae.System([agent]), late if start == "late" else start)
"""


@pytest.fixture(autouse=True)
def _forget_the_users_modules(monkeypatch):
    # It stands for a user's module that happens to have the name of one in the standard library.
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    yield
    for name in list(sys.modules):
        if name.partition(".")[0] in ("limits", "parts", "colorsys"):
            del sys.modules[name]


def project(folder, most):
    (folder / "parts").mkdir(parents=True)
    (folder / "parts/near.py").write_text(f"import parts.far\ndef draw(rng): return {most} + parts.far.SHIFT")
    (folder / "parts/far.py").write_text(
        "SHIFT = 100\ndef late():\n    import limits\n    from . import near\n"
        "    return limits.MOST, near.draw(0)"
    )
    for name in ("limits", "colorsys"):
        (folder / f"{name}.py").write_text(f"MOST = {most}")
    # Nothing beside the file may take the place of a library that is loaded.
    (folder / "numpy.py").write_text("raise SystemExit")
    (folder / "team.py").write_text(SCENARIO + "import numpy")
    return f"{folder}/team.py:cart"


def test_two_folders_keep_their_own_modules(tmp_path):
    path = list(sys.path)
    first, second = (ae.make_scenario(project(tmp_path / f"{k}", k), start="late") for k in (1, 5))
    assert [each.system.input_bounds[1][0] for each in (first, second)] == [1, 5]
    assert [each.start(None) for each in (first, second, first)] == [[1, 1, 101], [5, 5, 105], [1, 1, 101]]
    assert sys.path == path and not {"limits", "parts", "parts.far", "colorsys"} & sys.modules.keys()


def test_the_users_own_module_of_that_name_is_neither_used_nor_replaced(tmp_path, monkeypatch):
    own = project(tmp_path / "own", 9)
    monkeypatch.syspath_prepend(tmp_path / "own")
    limits = importlib.import_module("limits")
    other = ae.make_scenario(project(tmp_path / "other", 2))
    assert pickle.loads(pickle.dumps(other)).start(None) == [204] and sys.modules["limits"] is limits
    limits.MOST = 7
    assert ae.make_scenario(own).system.input_bounds[0][0] == -7


def test_a_scenario_takes_them_to_another_process(tmp_path, monkeypatch):
    apart = ae.make_scenario(project(tmp_path / "apart", 3))
    (tmp_path / "limits.py").write_text("def draw(rng): return [4]")
    (tmp_path / "near.py").write_text(
        "import dataclasses, altruistic_env as ae\nfrom limits import draw\n"
        f"team = dataclasses.replace(ae.make_scenario({str(tmp_path / 'apart/team.py:cart')!r}), start=draw)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    on_the_path = ae.make_scenario(f"{tmp_path}/near.py:team")
    worker = "import pickle, sys; print([each.start(None) for each in pickle.load(sys.stdin.buffer)])"
    done = subprocess.run(
        [sys.executable, "-c", worker], input=pickle.dumps([apart, on_the_path]), capture_output=True
    )
    assert done.stdout.strip() == b"[[206], [4]]", done.stderr
