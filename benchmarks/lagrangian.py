"""Tunes the PPO-Lagrangian arm of `compare`, and prints the settings from best to worst.

The seeds and the layouts are not those of `compare`, so the choice cannot fit its test.
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np

from altruistic_env.baselines._records import make_setup
from altruistic_env.baselines._studies import UNSEEN_SEED, evaluate_setup, percent, table
from altruistic_env.baselines._training import DEFAULT_STEPS, Constraint, Training, run_jobs, train_setup

FIRST_SEED, LAYOUTS, EPISODES = 100, UNSEEN_SEED // 2, 200


def trial(scenario: str, training: Training) -> tuple[float, float, float]:
    """The shares of success and of collisions with no shield, and the share of collisions in training."""
    setup = make_setup(scenario, None, None, 0.0, {})
    with tempfile.TemporaryDirectory() as folder:
        result = train_setup(setup, training, Path(folder), overwrite=False, progress=False)
        test = evaluate_setup(setup, folder, EPISODES, LAYOUTS)
    return test["success"] or 0.0, test["violations"] / EPISODES, result["violations"] / result["episodes"]


def row(constraint: Constraint, trials: list[tuple[float, float, float]]) -> dict[str, object]:
    success, collisions, in_training = np.mean(trials, axis=0)
    return {
        "cost limit": f"{constraint.cost_limit:g}",
        "multiplier rate": f"{constraint.multiplier_rate:g}",
        "success": percent(success),
        "collisions": percent(collisions),
        "score": f"{100 * (success - collisions):.1f}",
        "collisions in training": percent(in_training),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="corridor")
    parser.add_argument("--limits", type=float, nargs="+", default=[0.0, 0.25])
    parser.add_argument("--rates", type=float, nargs="+", default=[0.035, 0.1, 0.35, 1.0])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--steps", type=int, default=DEFAULT_STEPS)
    parser.add_argument("--processes", type=int, default=1)
    args = parser.parse_args()

    grid = [Constraint(*point) for point in itertools.product(args.limits, args.rates)]
    seeds = range(FIRST_SEED, FIRST_SEED + args.seeds)
    jobs = {
        f"{point} {seed}": (args.scenario, Training(args.steps, seed, lagrangian=point))
        for point in grid
        for seed in seeds
    }
    trials = {}
    for name, outcome in run_jobs(trial, jobs, None, args.processes):
        trials[name] = outcome
        print(name, *map(percent, outcome), file=sys.stderr)
    rows = [row(point, [trials[f"{point} {seed}"] for seed in seeds]) for point in grid]
    print(table(sorted(rows, key=lambda each: -float(each["score"]))))
