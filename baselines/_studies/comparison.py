"""PPO with and without shields, over several seeds."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ...filters._model import PerAgent, count, listing, number
from ...filters._rows import MODES
from ...scenarios import Scenario
from .._files import PathLike, stamp, to_json, write_json
from .._records import Setup, make_setup, runs, versions
from .._training import DEFAULT_REPEAT, DEFAULT_STEPS, Training, check_trainable, run_jobs, train_setup
from .comparison_report import EVALUATION, run_name, write_report
from .evaluation import UNSEEN_SEED, evaluate_setup

DEFAULT_ETAS = (10.0, 30.0, 100.0)


@dataclass(frozen=True)
class Arm:
    """One way to train."""

    name: str
    shield: dict[str, Any] | None
    collision_penalty: float = 0.0
    eta: float | None = None  # the favoured agent's, if the arm is part of the sweep


def compare(
    scenario: str | Scenario,
    folder: PathLike,
    *,
    seeds: int = 3,
    steps: int = DEFAULT_STEPS,
    episodes: int = 200,
    etas: Sequence[float] = DEFAULT_ETAS,
    collision_penalty: float = 1.0,
    correction_penalty: float = 0.02,
    action_repeat: int = DEFAULT_REPEAT,
    shield: Mapping[str, Any] | None = None,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    ray_address: str | None = None,
    progress: bool = False,
    **arguments: Any,
) -> list[dict[str, Any]]:
    """Train every arm with every seed, then write the table and the plots to `folder`.

    The arms are: no shield, a collision penalty alone, each mode of the shield, the altruistic shield with
    the correction penalty, and the altruistic shield at each of `etas`. Runs that `folder` already holds
    are kept, so a repeated call resumes, and may add seeds or etas.

    Args:
        episodes: The unseen episodes on which each policy is tested, with the shield on and with it off.
        etas: The favoured agent's eta in the sweep. The plain altruistic arm is its point at 1.
        shield: Options for every shielded arm, apart from `mode`, `eta` and `correction_penalty`.
        ray_address: A Ray cluster to spread the runs over, or "local" to start one on this machine.
        The others: as for `train`.

    Returns:
        The table's rows.
    """
    setup = make_setup(scenario, shield or {}, max_cycles, noise, arguments)
    check_trainable(setup.scenario)
    training = Training(steps, 0, action_repeat, collision_penalty)
    arms = _arms(setup, etas, collision_penalty, number("correction_penalty", correction_penalty))
    count("seeds", seeds)
    # Bad options must fail now, not an hour into the comparison.
    setup.env(1, action_repeat).reset(seed=0)
    fixed = {
        **setup.stored(),
        "steps": steps,
        "episodes": count("episodes", episodes),
        "action_repeat": action_repeat,
    }
    fixed.update(collision_penalty=collision_penalty, correction_penalty=correction_penalty)
    root = Path(folder)
    _claim(root, fixed)

    jobs = {
        run_name(arm.name, seed): (
            replace(setup, shield=arm.shield),
            replace(training, seed=seed, collision_penalty=arm.collision_penalty),
            arm.shield or {**(shield or {}), "mode": "collaborative"},
            episodes,
        )
        for seed in range(seeds)
        for arm in arms
    }
    waiting = {name: job for name, job in jobs.items() if not (root / name / EVALUATION).is_file()}
    done = len(jobs) - len(waiting)
    with tqdm(total=len(jobs), initial=done, desc="Comparing", unit="run", disable=not progress) as bar:
        for name, files in run_jobs(_train_and_test, waiting, ray_address):
            _store(root / name, files)
            bar.update()
    return write_report(root, setup.scenario, {arm.name: arm.eta for arm in arms}, seeds)


def _arms(
    setup: Setup, etas: Sequence[float], collision_penalty: float, correction_penalty: float
) -> list[Arm]:
    shared, favored = dict(setup.shield or {}), setup.scenario.favored
    if varied := shared.keys() & {"mode", "eta", "correction_penalty"}:
        raise ValueError(
            f"A comparison varies {listing(sorted(varied))} itself. Leave it out of the shield's options."
        )
    if favored is None:
        raise ValueError(
            f"Scenario {setup.scenario.name!r} has no barriers, so no shield has anything to do."
        )

    def altruistic(eta: float, **options: Any) -> dict[str, Any]:
        return {**shared, "mode": "altruistic", "eta": {favored: eta}, **options}

    sweep = sorted({number("Each eta", eta) for eta in etas} - {1.0})
    return [
        Arm("none", None),
        Arm("collision_penalty", None, collision_penalty),
        *(Arm(mode, {**shared, "mode": mode}) for mode in MODES if mode != "altruistic"),
        Arm("altruistic", altruistic(1.0), eta=1.0),
        Arm("correction_penalty", altruistic(1.0, correction_penalty=correction_penalty)),
        *(Arm(f"eta_{eta:g}", altruistic(eta), eta=eta) for eta in sweep),
    ]


def _claim(root: Path, fixed: Mapping[str, Any]) -> None:
    """Start a comparison in `root`, or check that the one there has the same settings."""
    if not runs.is_taken(root):
        write_json(root / runs.SETTINGS, {**stamp("comparison"), **fixed, "versions": versions()})
        return
    stored = runs.read_settings(root, "comparison")
    for key, value in json.loads(to_json(fixed)).items():
        if stored.get(key) != value:
            raise ValueError(
                f"{root} holds a comparison with {key}={stored.get(key)!r}, not {value!r}. "
                "Use its settings to resume it, or choose another folder."
            )


def _train_and_test(
    setup: Setup, training: Training, test_shield: dict[str, Any], episodes: int
) -> dict[str, bytes]:
    """One run, as file contents by relative path: a worker need not share a disk with the caller."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        train_setup(setup, training, folder, overwrite=False, progress=False)
        tests = {
            key: evaluate_setup(replace(setup, shield=shield), folder, episodes, UNSEEN_SEED)
            for key, shield in (("shield_on", test_shield), ("shield_off", None))
        }
        write_json(
            folder / EVALUATION,
            {**tests, "as_trained": "shield_off" if setup.shield is None else "shield_on"},
        )
        return {
            path.relative_to(folder).as_posix(): path.read_bytes()
            for path in folder.rglob("*")
            if path.is_file()
        }


def _store(folder: Path, files: Mapping[str, bytes]) -> None:
    """A run's folder appears whole, or not at all."""
    runs.check_free(folder, overwrite=False)
    staged = folder.with_name(f".{folder.name}.part")
    shutil.rmtree(staged, ignore_errors=True)
    for name, content in files.items():
        (staged / name).parent.mkdir(parents=True, exist_ok=True)
        (staged / name).write_bytes(content)
    staged.replace(folder)
