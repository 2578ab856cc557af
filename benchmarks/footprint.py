"""Memory, and the time to build and to start."""

import gc
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from workloads import SHIELD, Figures, seconds

import altruistic_env as ae


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1024)


def _run(name: str, steps: int, options: dict[str, object], **arguments: object) -> ae.SafetyShield:
    env = ae.SafetyShield(ae.parallel_env(name, **arguments), **SHIELD, **options)
    env.reset(seed=0)
    return _go_on(env, steps)


def _go_on(env: ae.SafetyShield, steps: int) -> ae.SafetyShield:
    rng = np.random.default_rng(0)
    for _ in range(steps):
        if not env.agents:
            env.reset()
        env.step(dict(zip(env.agents, rng.uniform([0, -1], 1, (len(env.agents), 2)), strict=True)))
    return env


def building(agents: int) -> Figures:
    """What a team adds, up to its first step, to a process that has already run a small one."""
    _run("formation", 1, {})
    before, start = _peak_megabytes(), time.perf_counter()
    _run("formation", 1, {}, num_agents=agents)
    return {"megabytes": _peak_megabytes() - before, "seconds": time.perf_counter() - start}


def growth() -> Figures:
    """Peak memory after a warm-up, after a million steps more, and after a thousand environments more."""
    # The first fallback imports OSQP, once. That is no growth, so it happens before the count.
    _run("escort", 1_000, {"max_rounds": 1})
    env = _run("escort", 100_000, {})
    peaks = {"warm": _peak_megabytes()}
    _go_on(env, 1_000_000)
    peaks["steps"] = _peak_megabytes()
    for built in range(1, 1_001):
        # Every tenth runs long enough to get machine code.
        _run("escort", 5 if built % 10 else 700, {})
        gc.collect()
        if built in (100, 1_000):
            peaks[f"{built} envs"] = _peak_megabytes()
    return peaks


def _start(**environment: str) -> float:
    """The seconds that a new process takes to its first guarded step and its exit."""
    program = (
        "import altruistic_env as ae; env = ae.SafetyShield(ae.parallel_env('escort'), 'altruistic'); "
        "env.reset(seed=0); env.step({agent: [1, 0] for agent in env.agents})"
    )
    # From the package's own folder, so that it is the version that this process has.
    run = {"cwd": Path(ae.__file__).parents[1], "env": {**os.environ, **environment}, "capture_output": True}
    return seconds(lambda: subprocess.run([sys.executable, "-c", program], check=True, **run))


def later_start() -> Figures:
    return {"seconds": float(np.median([_start() for _ in range(5)]))}


def first_start() -> Figures:
    with tempfile.TemporaryDirectory() as empty:
        return {"seconds": _start(NUMBA_CACHE_DIR=empty)}
