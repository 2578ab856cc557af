"""The built wheel, away from the checkout, with nothing writable and no extras."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from altruistic_env import __version__

ROOT = Path(__file__).parents[2]
PROGRAM = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3", "ray"]))
import altruistic_env.filters, filters, baselines
from altruistic_env._cli import main
print(altruistic_env.filters.__file__, filters.MINE, baselines.MINE)
print("codes", main(["rollout", "escort"]), main(["train", "escort"]))
"""


def test_the_wheel_works_read_only_beside_a_users_own_modules(tmp_path):
    source, site, work = (tmp_path / name for name in ("source", "site", "work"))
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "runs", "__pycache__", "*.egg-info")
    )
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    assert sorted(path.name for path in site.iterdir() if "dist-info" not in path.name) == ["altruistic_env"]
    assert (site / "altruistic_env" / "py.typed").exists()
    for folder, inside in (("altruistic_env", ""), ("filters", "filters"), ("baselines", "baselines")):
        modules = [path.relative_to(ROOT / folder) for path in (ROOT / folder).rglob("*.py")]
        assert modules and not [m for m in modules if not (site / "altruistic_env" / inside / m).exists()]

    # Files where the cache folders would go. Unlike permissions, these stop root too.
    for package in list(site.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (work / "baselines").mkdir(parents=True)
    for name in ("filters.py", "baselines/__init__.py", "home"):
        (work / name).write_text("MINE = 'mine'")
    settings = {"PYTHONPATH": str(site), "HOME": str(work / "home"), "XDG_CACHE_HOME": str(work / "home")}
    environment = {
        key: value for key, value in {**os.environ, **settings}.items() if key != "NUMBA_CACHE_DIR"
    }
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=work, env=environment, capture_output=True, text=True
    )
    assert f"{site / 'altruistic_env/filters/__init__.py'} mine mine" in done.stdout, done.stderr
    assert "trained policy" in done.stdout and "success after" in done.stdout and "codes 0 2" in done.stdout
    assert "Compiling the solver" in done.stderr and 'pip install ".[train]"' in done.stderr


def test_the_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
