"""PPO with and without shields, over several seeds."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from ...filters._model import PerAgent, choice, count, number
from ...scenarios import Scenario
from .._files import PathLike, write_json
from .._folders import held, is_taken
from .._records import Setup, implied_shield, make_setup, over, runs
from .._training import (
    DEFAULT_REPEAT,
    DEFAULT_STEPS,
    Constraint,
    Training,
    check_trainable,
    run_jobs,
    stored_training,
    train_setup,
)
from .comparison_arms import chosen_names, every_arm
from .comparison_report import run_name, write_report
from .evaluation import UNSEEN_SEED, evaluate_setup

DEFAULT_ETAS = (10.0, 30.0, 100.0)


class Plan(NamedTuple):
    """Which runs a comparison makes, and how it tests them. The fields are arguments of `compare`."""

    seeds: int
    episodes: int
    etas: Sequence[float]
    correction_penalty: float
    only_arms: Sequence[str] | None
    lagrangian: Mapping[str, float]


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
    shield: Mapping[str, object] | None = None,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    ray_address: str | None = None,
    progress: bool = False,
    only_arms: Sequence[str] | None = None,
    num_processes: int = 1,
    lagrangian: Mapping[str, float] | None = None,
    **arguments: object,
) -> list[dict[str, Any]]:
    """Train every arm with every seed, then write the table and the plots to `folder`.

    The arms are: no shield, a collision penalty alone, each mode of the shield, the altruistic shield with
    the correction penalty, the altruistic shield at each of `etas`, PPO-Lagrangian, and `train`'s
    `internalize`. Runs that `folder` already holds are kept, so a repeated call resumes, and may add seeds,
    etas or arms.

    Args:
        episodes: The unseen episodes on which each policy is tested, with the shield on and with it off.
        etas: The favoured agent's eta in the sweep. The plain altruistic arm is its point at 1.
        shield: Options for every shielded arm, apart from `mode`, `eta` and `correction_penalty`.
        ray_address: A Ray cluster to spread the runs over, or "local" to start one on this machine.
        only_arms: The names of the arms to train. The table also keeps those that are already finished.
        num_processes: How many runs go on at once on this machine. Only the seconds depend on it.
        lagrangian: That arm's `cost_limit` and `multiplier_rate`, where the defaults will not do.
        The others: as for `train`.

    Returns:
        The table's rows.
    """
    setup = make_setup(scenario, shield or {}, max_cycles, noise, arguments)
    training = Training(steps, 0, action_repeat, collision_penalty)
    plan = Plan(seeds, episodes, etas, correction_penalty, only_arms, lagrangian or {})
    return compare_setup(setup, training, plan, Path(folder), ray_address, num_processes, progress)


def compare_setup(
    setup: Setup,
    training: Training,
    plan: Plan,
    root: Path,
    ray_address: str | None,
    num_processes: int,
    progress: bool,
) -> list[dict[str, Any]]:
    """`training` has the collision penalty of that one arm."""
    check_trainable(setup.scenario)
    with held(root):
        return _compare(setup, training, plan, root, ray_address, num_processes, progress)


def _compare(
    setup: Setup,
    training: Training,
    plan: Plan,
    root: Path,
    ray_address: str | None,
    num_processes: int,
    progress: bool,
) -> list[dict[str, Any]]:
    seeds, episodes, etas, correction_penalty, only_arms, lagrangian = plan
    action_repeat, collision_penalty = training.action_repeat, training.collision_penalty
    constraint = _constraint(lagrangian)
    variants = list(etas), collision_penalty, number("correction_penalty", correction_penalty), constraint
    names = chosen_names(every_arm(setup, *variants), only_arms)
    count("seeds", seeds)
    if count("num_processes", num_processes) > 1 and ray_address is not None:
        raise ValueError("Ray chooses its own processes. Give either its address or their number.")
    # Bad options must fail now, not an hour into the comparison.
    setup.env(1, action_repeat).reset(seed=0)
    fixed = {
        "steps": training.steps,
        "episodes": count("episodes", episodes),
        "action_repeat": action_repeat,
        "collision_penalty": collision_penalty,
        "correction_penalty": correction_penalty,
    }
    setup = _claim(root, setup, fixed)
    # Later runs keep the hyperparameters of the first ones, so that all stay alike.
    if first := min(root.glob(f"[!.]*/seed_*/{runs.SETTINGS}"), default=None):
        training = replace(training, ppo=stored_training(first.parent).ppo)
    arms = every_arm(setup, *variants)
    chosen = [arm for arm in arms if arm.name in names]
    if any(arm.lagrangian for arm in chosen):
        _check_constraint(root / "lagrangian", constraint)

    jobs = {
        run_name(arm.name, seed): (
            replace(setup, shield=arm.shield),
            arm.training(training, seed),
            arm.shield or {**(setup.shield or {}), "mode": "collaborative"},
            episodes,
        )
        for seed in range(seeds)
        for arm in chosen
    }
    waiting = {name: job for name, job in jobs.items() if not (root / name / runs.EVALUATION).is_file()}
    done = len(jobs) - len(waiting)
    with tqdm(total=len(jobs), initial=done, desc="Comparing", unit="run", disable=not progress) as bar:
        for name, files in run_jobs(_train_and_test, waiting, ray_address, num_processes):
            runs.store(root / name, files)
            bar.update()
    finished = [
        arm
        for arm in arms
        if all((root / run_name(arm.name, seed) / runs.EVALUATION).is_file() for seed in range(seeds))
    ]
    return write_report(root, setup.scenario, finished, seeds)


def _constraint(given: Mapping[str, float]) -> Constraint:
    if not isinstance(given, Mapping):
        raise ValueError(f"lagrangian must be a dict, such as {{'cost_limit': 0.1}}; got {given!r}.")
    for key in given:
        choice("option of lagrangian", key, [field.name for field in fields(Constraint)])
    return Constraint(**given)


def _check_constraint(arm: Path, constraint: Constraint) -> None:
    """The arm's own runs hold its settings, so that it can be tuned again without the other arms."""
    for run in arm.glob("seed_*"):
        if (stored := runs.read_settings(run).get("lagrangian")) != asdict(constraint):
            raise ValueError(
                f"{run} was trained with {stored}, not {asdict(constraint)}. Use those settings, or move "
                f"{arm} away to train that arm again."
            )


def _claim(root: Path, setup: Setup, fixed: Mapping[str, object]) -> Setup:
    """Start a comparison in `root`, or check the one there. Returns the setup to go on with."""
    wanted: dict[str, Any] = {**setup.stored(), **fixed, "guard": _is_guarded(setup)}
    if not is_taken(root):
        runs.write_settings(root, "comparison", wanted)
        return setup
    stored, shield = runs.read_settings(root, "comparison"), dict(setup.shield or {})
    # It goes on with the gains and the guard that it began with, so that its seeds stay alike.
    shield = over(setup.scenario, implied_shield(runs.read_setup(root, "comparison"), setup.scenario), shield)
    if not stored["guard"] and not shield.get("guard"):
        shield.update({"guard": False} if wanted["guard"] else {})
        for each in (stored, wanted):
            each["shield"] = {key: value for key, value in each["shield"].items() if key != "guard"}
    setup = replace(setup, shield=shield)
    if key := "guard" if stored["guard"] != _is_guarded(setup) else runs.first_difference(stored, wanted):
        raise ValueError(
            f"{root} holds a comparison with {key}={stored.get(key)!r}, not {wanted[key]!r}. "
            "Use its settings to resume it, or choose another folder."
        )
    return setup


def _is_guarded(setup: Setup) -> bool:
    """The arms set their own modes, so the scenario's mode says nothing about their guard."""
    return setup.with_options({"mode": "collaborative"}).guarded


def _train_and_test(
    setup: Setup, training: Training, test_shield: dict[str, object], episodes: int
) -> dict[str, bytes]:
    """One run, as file contents by relative path: a worker need not share a disk with the caller."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        try:
            train_setup(setup, training, folder, overwrite=False, progress=False)
        except FloatingPointError:
            # Its last good update is tested, and the table says that it diverged.
            if not (folder / runs.RESULT).is_file():
                raise
        tests = {
            key: evaluate_setup(replace(setup, shield=shield), folder, episodes, UNSEEN_SEED)
            for key, shield in (("shield_on", test_shield), ("shield_off", None))
        }
        as_trained = "shield_off" if setup.shield is None else "shield_on"
        guard = replace(setup, shield=test_shield).guarded
        write_json(folder / runs.EVALUATION, {**tests, "as_trained": as_trained, "guard": guard})
        return {
            path.relative_to(folder).as_posix(): path.read_bytes()
            for path in folder.rglob("*")
            if path.is_file()
        }
