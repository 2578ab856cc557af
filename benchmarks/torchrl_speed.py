"""Prints the cost of a team's step through TorchRL, beside `vector_env`. Needs the `torchrl` extra."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np
import torch
from workloads import BATCH, SHIELD, workload

import altruistic_env as ae
from altruistic_env.baselines import make_torchrl_env
from altruistic_env.baselines._studies import table

STEPS, RUNS = 1_000, 3
# The two environments take turns of so many steps, so that a slow spell hits both.
TURN = 50

Stepper = Callable[[np.ndarray], object]


def plain_stepper(name: str, shield: dict[str, object] | None) -> Stepper:
    env = ae.vector_env(name, BATCH, shield, global_state=True)
    env.reset(seed=0)
    return env.step


def torchrl_stepper(name: str, shield: dict[str, object] | None) -> Stepper:
    """Steps as a collector does, with the resets."""
    env = make_torchrl_env(name, BATCH, shield, global_state=True)
    env.set_seed(0)
    now = env.reset()

    def step(actions: np.ndarray) -> None:
        nonlocal now
        now = env.step_and_maybe_reset(now.set(("agents", "action"), torch.from_numpy(actions)))[1]

    return step


def microseconds(steppers: list[Stepper], actions: np.ndarray) -> np.ndarray:
    """Each stepper's mean process time for one team's step."""
    spent = np.zeros(len(steppers))
    for first in range(0, len(actions), TURN):
        for k, step in enumerate(steppers):
            start = time.process_time()
            for each in actions[first : first + TURN]:
                step(each)
            spent[k] += time.process_time() - start
    return 1e6 * spent / (len(actions) * BATCH)


def main() -> None:
    torch.set_num_threads(1)
    rows = []
    for name in ("escort", "formation"):
        actions = workload(ae.make_scenario(name), BATCH, STEPS).actions.astype(np.float32)
        for label, shield in (("shielded", {**SHIELD, "threads": 1}), ("no shield", None)):
            # The first run is warm-up, in which the tapes are compiled.
            runs = [
                microseconds([plain_stepper(name, shield), torchrl_stepper(name, shield)], actions)
                for _ in range(RUNS + 1)
            ][1:]
            plain, wrapped = np.median(runs, axis=0)
            ratio = median(run[1] / run[0] for run in runs)
            figures = {"`vector_env`": f"{plain:.1f}", "TorchRL": f"{wrapped:.1f}", "times": f"{ratio:.2f}"}
            rows.append({"us a team's step": f"`{name}`, {label}", **figures})
    print(table(rows))


if __name__ == "__main__":
    main()
