"""The examples, the notebook, the docstrings and the manual's code all run."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from PIL import Image

import altruistic_env as ae

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
# Each example's arguments for a small run, and what it must print.
EXAMPLES = {
    "own_scenario.py": ([], r"cellar ends at 10\.\d\d "),
    "one_process_per_agent.py": ([], r"correction: [1-4]\.\d+\n.*solver: (0\.0e\+00|\d\.\de-1\d)"),
    "quadrotor.py": ([], r"filter alone: 50 of 50 .*\n(\w+ backup: 0 of 50 flights crash, and 100% .*\n){2}"),
    "shield_pendulum.py": ([], r"without the shield: 10 of 10\n.*with the shield: 0 of 10"),
    "shield_simple_spread.py": (
        ["--episodes", "20"],
        r"(\w+, without the shield: [1-9]\d+ collisions.*\n\w+, with the shield: 0 collisions.*\n){2}",
    ),
    "shield_cart_pole.py": (["--episodes", "2"], r"without the shield: 2 of 2\n.*with the shield: 0 of 2"),
    "train_sac.py": (["--steps", "300"], r"after: \d+\.\d+, violations: 0"),
    "train_mappo.py": (
        ["--iterations", "2", "--copies", "8", "--batch", "200"],
        r"iteration 2: .*violations so far: 0",
    ),
    "train_benchmarl.py": (["--iterations", "1"], r"reward per step .* violations: 0"),
    "train_rllib.py": (
        ["--iterations", "1", "--batch", "800"],
        r"iteration 1: return -?\d+\.\d+, violations so far: 0",
    ),
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example(path, tmp_path):
    arguments, expected = EXAMPLES[path.name]
    if path.name == "train_benchmarl.py":
        pytest.importorskip("benchmarl", reason="BenchMARL needs an older TorchRL than the other tests")
    done = subprocess.run(
        [sys.executable, path, *arguments], cwd=tmp_path, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    assert re.search(expected, done.stdout), done.stdout


def test_the_notebook_trains_a_safe_team_and_films_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook, names = nbformat.read(ROOT / "examples/tugs.ipynb", as_version=4), {}
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert not names["reading"].warnings and names["reading"].barriers["barge/rock"].lifts == 1
    assert names["bare"]["violations"] > 40
    assert [names[each]["violations"] for each in ("shielded", "run", "trained")] == [0, 0, 0]
    assert names["trained"]["safe_success"] > names["random"]["safe_success"] + 0.5
    with Image.open("runs/towing.gif") as video:
        assert video.n_frames > 20


def test_docstrings():
    parents = [
        ae,
        importlib.import_module("altruistic_env.filters"),
        importlib.import_module("altruistic_env.baselines"),
    ]
    names = {
        m.name for parent in parents for m in pkgutil.walk_packages(parent.__path__, f"{parent.__name__}.")
    }
    results = [
        doctest.testmod(importlib.import_module(name)) for name in sorted(names - {"altruistic_env.__main__"})
    ]
    assert sum(result.attempted for result in results) > 20 and not any(result.failed for result in results)


def test_the_table_of_equations_names_functions_that_exist():
    places = re.findall(r"\| `(_[\w.]+)` \|\n", (ROOT / "docs/method.md").read_text(encoding="utf-8"))
    assert len(places) > 10
    assert all(callable(pkgutil.resolve_name(f"altruistic_env.filters.{place}")) for place in places)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    links = re.findall(r"\]\((?!http|#)([^)#]+)", text)
    assert links and not [link for link in links if not (page.parent / link).exists()]
