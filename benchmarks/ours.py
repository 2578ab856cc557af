"""This library's side of each comparison."""

import resource
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np
from workloads import SHIELD, escort_calls, seconds, timings, workload

import altruistic_env as ae
from altruistic_env import baselines

Figures = dict[str, float]


def _steps(scenario: ae.Scenario, steps: int, repeats: int, **options: Any) -> Figures:
    """Replays a rollout's actions through the PettingZoo API. Resets are not timed."""
    work = workload(scenario, 1, steps)
    env = ae.SafetyShield(ae.parallel_env(scenario), **SHIELD, **options)
    actions = [
        dict(zip(env.possible_agents, each, strict=True)) for each in work.actions[:, 0].astype(np.float32)
    ]
    samples = []
    for _ in range(repeats):
        env.reset(seed=0)
        for each in actions:
            samples.append(seconds(env.step, each))
            if not env.agents:
                env.reset()
    return timings(samples, work)


def escort_step() -> Figures:
    return _steps(ae.make_scenario("escort"), 10_000, 3)


def escort_filter(batched: bool, threads: int) -> Figures:
    scenario, (calls, work) = ae.make_scenario("escort"), escort_calls(batched)
    shield = ae.SafetyFilter(scenario.system, **scenario.shield, **SHIELD, threads=threads)
    return timings((seconds(shield, x, u, {"obstacles": discs}) for x, u, discs in 5 * calls), work)


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1024)


def formation_step(agents: int, solver: str) -> Figures:
    return _steps(ae.make_scenario("formation", num_agents=agents), 250, 2, solver=solver)


def _run(env: Any, steps: int) -> None:
    rng = np.random.default_rng(0)
    for _ in range(steps):
        if not env.agents:
            env.reset()
        env.step(dict(zip(env.agents, rng.uniform([0, -1], 1, (len(env.agents), 2)), strict=True)))


def formation_memory(agents: int) -> Figures:
    """What building and stepping a team adds to a process that has already run a small one."""
    _run(ae.SafetyShield(ae.parallel_env("formation"), **SHIELD), 10)
    before, start = _peak_megabytes(), time.perf_counter()
    _run(ae.SafetyShield(ae.parallel_env("formation", num_agents=agents), **SHIELD), 10)
    return {"megabytes": _peak_megabytes() - before, "seconds": time.perf_counter() - start}


def long_run() -> Figures:
    # The first fallback imports OSQP, once. That is no growth, so it happens before the count.
    _run(ae.SafetyShield(ae.parallel_env("escort"), **SHIELD, max_rounds=1), 1_000)
    env = ae.SafetyShield(ae.parallel_env("escort"), **SHIELD)
    env.reset(seed=0)
    _run(env, 100_000)
    before = _peak_megabytes()
    _run(env, 1_000_000)
    return {"before": before, "after": _peak_megabytes()}


def first_step() -> Figures:
    program = (
        "import altruistic_env as ae; env = ae.SafetyShield(ae.parallel_env('escort'), 'altruistic'); "
        "env.reset(seed=0); env.step({agent: [1, 0] for agent in env.agents})"
    )
    runs = [seconds(lambda: subprocess.run([sys.executable, "-c", program], check=True)) for _ in range(7)]
    return {"seconds": float(np.median(runs))}


def training_share() -> Figures:
    """The time inside the SB3 adapter's step, against the time that `train` reports."""
    adapter = type(baselines.make_sb3_env("escort", 1))
    step, spent = adapter.step, [0.0]

    def timed(self: Any, actions: Any) -> Any:
        start = time.perf_counter()
        result = step(self, actions)
        spent[0] += time.perf_counter() - start
        return result

    adapter.step = timed
    with tempfile.TemporaryDirectory() as folder:
        result = baselines.train("escort", folder, SHIELD, steps=200_000, action_repeat=5)
        corrected = np.nanmean(np.genfromtxt(f"{folder}/metrics.csv", delimiter=",", names=True)["corrected"])
    return {"env": spent[0], "whole": result["seconds"], "corrected": corrected}
