"""Trains the policy that is shipped for `escort`, and writes it to baselines/escort-v0.npz.

`reset` takes fewer discs, in any order, so some of its training episodes have such layouts.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import altruistic_env as ae
from altruistic_env.baselines import evaluate, load_policy, train
from altruistic_env.scenarios._builtin.discs import PARKED

ESCORT = ae.make_scenario("escort")
STEPS, SHARE_CHANGED = 3_000_000, 0.5


def varied_start(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, object]]:
    state, parameters = ESCORT.start(rng)
    discs = parameters["obstacles"]
    if rng.random() < SHARE_CHANGED:
        discs = rng.permutation(discs)
        discs[rng.integers(len(discs) + 1) :] = PARKED
    return state, {"obstacles": discs}


if __name__ == "__main__":
    varied = replace(ESCORT, start=varied_start)
    with tempfile.TemporaryDirectory() as folder:
        train(varied, folder, {}, steps=STEPS, progress=True)
        policy = load_policy(folder)
    policy.save(Path(__file__).parents[1] / "baselines" / "escort-v0.npz")
    for label, scenario in (("three discs", ESCORT), ("as in training", varied)):
        print(f"{label}: {evaluate(scenario, policy, {}, episodes=1000)['success']:.1%} arrive")
