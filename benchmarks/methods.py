"""Prints the table of docs/results.md that sets scripts and five ways to train side by side.

Name tasks from the list below, or any scenario that has a goal. Scripts are chosen on other layouts than
those of the test. Seconds are CPU time.
"""

import argparse
import itertools
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from altruistic_env.baselines._policies import PolicyLike
from altruistic_env.baselines._records import RunResult, Setup, Summary, make_setup
from altruistic_env.baselines._studies import UNSEEN_SEED, decimal, evaluate_setup, percent, table
from altruistic_env.baselines._studies.comparison_arms import Arm, every_arm
from altruistic_env.baselines._training import DEFAULT_REPEAT, Constraint, Training, train_setup

ARMS = {
    "none": "PPO, no shield",
    "lagrangian": "PPO-Lagrangian",
    "independent": "PPO, ordinary shield",
    "collaborative": "PPO, collaborative shield",
    "internalized": "internalized",
}
CHOOSING_SEED = UNSEEN_SEED // 2
WIDER_MARGINS = (0.1, 0.3)  # in the units of a barrier


def detour(observations: np.ndarray) -> np.ndarray:
    """For `escort(nearest=k)`: round the whole field of discs, along y = 1.9, without looking at any."""
    payload = [5.8, 0.0] - 3 * observations[..., :2] + observations[..., 2:4]
    x = payload[..., :1]
    way = np.where(x < 1.0, [1.3, 1.9], np.where(x < 4.6, [5.2, 1.9], [5.8, 0.0])) - payload
    return way / np.abs(way).max(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Task:
    scenario: str
    arguments: Mapping[str, object] = field(default_factory=dict)
    own_scripts: Mapping[str, PolicyLike] = field(default_factory=dict)  # written for this task alone
    steps: int = 1_000_000
    action_repeat: int = DEFAULT_REPEAT
    episodes: int = 500


TASKS = {
    "escort": Task("escort", {"num_obstacles": 6, "nearest": 2}, {"detour": detour}),
    "porters": Task("porters", steps=500_000, episodes=100),
    # Held for five periods, a full force would change a speed by three times its limit.
    "crowd": Task("crowd", action_repeat=1, episodes=20),
}


class Script(NamedTuple):
    label: str
    policy: PolicyLike
    shield: Mapping[str, object]


def general_scripts(setup: Setup) -> Iterator[Script]:
    """The nominal controller and constant actions, each with and without `sidestep`.

    One that does not arrive even with no shield in its way is left out.
    """
    policies: dict[str, PolicyLike] = {"nominal": "nominal"} if setup.scenario.nominal else {}
    (inputs,) = setup.env(1).action_space.shape
    for action in itertools.product((-1, 0, 1), repeat=inputs if inputs <= 3 else 1):
        policies[f"constant {list(action)}"] = lambda seen, held=action: np.full(
            (*seen.shape[:2], inputs), held
        )
    for label, policy in policies.items():
        if (
            label == "nominal"
            or evaluate_setup(replace(setup, shield=None), policy, 4, CHOOSING_SEED)["success"]
        ):
            yield Script(label, policy, {})
            yield Script(f"{label}, sidestep", policy, {"sidestep": True})


def best(setup: Setup, scripts: Sequence[Script], episodes: int) -> Script:
    def score(script: Script) -> tuple[float, float]:
        shielded = setup.with_options(script.shield)
        summary = evaluate_setup(shielded, script.policy, episodes, CHOOSING_SEED)
        return summary["safe_success"] or 0.0, -(summary["time_to_goal"] or 0.0)

    return max(scripts, key=score)


def chosen_scripts(task: Task, setup: Setup) -> list[Script]:
    """The best general script, the same under the margin that suits it best, and the task's own."""
    episodes = max(task.episodes // 4, 1)
    scripts = [*general_scripts(setup)] or [Script("idle", "idle", {})]
    script = best(setup, scripts, episodes)
    wider = [
        Script(f"{script.label}, margin {margin}", script.policy, {**script.shield, "margin": margin})
        for margin in WIDER_MARGINS
    ]
    tuned = best(setup, [script, *wider], episodes)
    own = [Script(label, policy, {}) for label, policy in task.own_scripts.items()]
    return [script, *([tuned] if tuned is not script else []), *own]


class Trial(NamedTuple):
    shield_on: Summary
    shield_off: Summary
    result: RunResult | None = None
    seconds: float = 0.0


def tested(shielded: Setup, policy: PolicyLike, episodes: int) -> Trial:
    on, off = (
        evaluate_setup(each, policy, episodes, UNSEEN_SEED)
        for each in (shielded, replace(shielded, shield=None))
    )
    return Trial(on, off)


def trained(setup: Setup, arm: Arm, training: Training, episodes: int) -> Trial:
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        result = train_setup(replace(setup, shield=arm.shield), training, Path(folder), False, False)
        seconds = time.process_time() - began
        trial = tested(setup.with_options(arm.shield or {}), folder, episodes)
    return trial._replace(result=result, seconds=seconds)


def row(task: str, method: str, trials: Sequence[Trial]) -> dict[str, object]:
    def mean(values: Sequence[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return float(np.mean(known)) if known else None

    results = [trial.result for trial in trials if trial.result]
    violations, episodes = (sum(result[key] for result in results) for key in ("violations", "episodes"))
    cells = {
        "task": task,
        "method": method,
        "safe success: shield on": percent(mean([trial.shield_on["safe_success"] for trial in trials])),
        "shield off": percent(mean([trial.shield_off["safe_success"] for trial in trials])),
        "time to goal": decimal(mean([trial.shield_on["time_to_goal"] for trial in trials]), 2),
        "taken over": percent(
            mean([each.shield_on["took_over"] for each in trials if each.shield_on["guarded"]])
        ),
        "violations in training": f"{violations:,} of {episodes:,}" if results else None,
        "seconds": decimal(mean([trial.seconds for trial in trials]), 0) if results else None,
    }
    print(*cells.values(), sep=" | ", file=sys.stderr)
    return cells


def rows(name: str, args: argparse.Namespace) -> Iterator[dict[str, object]]:
    task = TASKS.get(name, Task(name))
    task = replace(task, steps=args.steps or task.steps, episodes=args.episodes or task.episodes)
    setup = make_setup(task.scenario, {}, None, 0.0, task.arguments)
    if setup.scenario.success is None:
        sys.exit(f"{name} has no goal, so there is no success to compare.")
    for script in chosen_scripts(task, setup):
        trial = tested(setup.with_options(script.shield), script.policy, task.episodes)
        yield row(name, f"script: {script.label}", [trial])
    arms = {arm.name: arm for arm in every_arm(setup, (), 0.0, 0.0, Constraint())}
    for key in args.arms:
        runs = (
            arms[key].training(Training(task.steps, action_repeat=task.action_repeat), seed)
            for seed in range(args.seeds)
        )
        yield row(name, ARMS[key], [trained(setup, arms[key], each, task.episodes) for each in runs])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(TASKS), help=f"default: {' '.join(TASKS)}")
    parser.add_argument("--arms", nargs="*", choices=ARMS, default=list(ARMS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--steps", type=int, help="default: the task's own")
    parser.add_argument("--episodes", type=int, help="default: the task's own")
    given = parser.parse_args()
    # The ordinary shield warns that it cannot save a passive body, which the table shows.
    warnings.simplefilter("ignore")
    print(table([each for name in given.tasks for each in rows(name, given)]))
