"""The timed parts of crowds.py. Each runs in a process of its own, and some also on the release."""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from importlib import import_module
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np
from workloads import Figures, workload

import altruistic_env as ae
from altruistic_env._envs import VectorEnv
from altruistic_env.baselines import make_policy

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import user_systems


class Recording(NamedTuple):
    start: np.ndarray
    actions: np.ndarray  # (step, copy, agent, input)


def _timed(function: Callable[..., object], *arguments: object) -> float:
    """In seconds of this thread, which other work on the machine disturbs least."""
    start = time.thread_time()
    function(*arguments)
    return time.thread_time() - start


def _built(scenario: Callable[[], ae.Scenario], start: np.ndarray | None = None) -> tuple[VectorEnv, float]:
    """From nothing to the end of the first step."""
    began = time.thread_time()
    env = ae.vector_env(scenario(), 1, {})
    env.reset(seed=0, options=None if start is None else {"state": start})
    env.step(np.zeros((1, len(env.agents), *env.action_space.shape)))
    return env, time.thread_time() - began


def _figures(samples: list[float], **more: float) -> Figures:
    ms = 1e3 * np.array(samples)
    return {"median": np.median(ms), "mean": ms.mean(), "slowest": ms.max(), **more}


def crowd_steps(agents: int, side: float, dynamics: str, steps: int) -> tuple[Figures, Recording]:
    """The first steps of an episode under the nominal controller, in milliseconds."""
    _built(lambda: ae.make_scenario("crowd", num_agents=2, dynamics=dynamics))  # loads the kernels
    env, seconds = _built(lambda: ae.make_scenario("crowd", num_agents=agents, side=side, dynamics=dynamics))
    observations, _ = env.reset(seed=0)
    act, start, actions, samples = make_policy("nominal", env), env.state()[0], [], []
    for _ in range(steps):
        actions.append(act(observations))
        samples.append(_timed(env.step, actions[-1]))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return _figures(samples, build=seconds, memory=memory), Recording(start, np.array(actions))


def _all_pairs(agents: int, dynamics: str) -> ae.Scenario:
    """`crowd` as the release must have it. It has no goals, since the actions are replayed."""
    kinds = {
        "point": {
            "drift": lambda x, near: [x[2], x[3], 0, 0],
            "input_matrix": lambda x: 10 * np.eye(4, 2, k=-2),
            "input_bounds": (-1, 1),
            "barriers": [lambda x: [0.5 - x[2:], 0.5 + x[2:]]],
        },
        "car": {
            "drift": lambda x, near: [x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), 0, 0],
            "input_matrix": lambda x: np.array([[0, 0], [0, 0], [20.0, 0], [0, 1]]),
            "input_bounds": (-3, 3),
            "barriers": [lambda x: [0.8 - x[3], 0.8 + x[3]]],
        },
    }
    names = [f"agent_{k}" for k in range(agents)]
    pairs = [
        ae.PairBarrier(a, b, lambda p, q: ae.distance(p[:2], q[:2]) - 0.1) for a, b in combinations(names, 2)
    ]
    system = ae.System([ae.Agent(name, 4, **kinds[dynamics]) for name in names], pair_barriers=pairs)
    shield = {"alpha": 12.0, "beta": 12.0, "gamma": 12.0, "margin": 0.01}
    return ae.Scenario(system, np.zeros(4 * agents), period=0.03, max_cycles=4_096, shield=shield)


def all_pairs_steps(dynamics: str, recording: Recording) -> Figures:
    _built(lambda: _all_pairs(2, dynamics), recording.start[:8])
    env, seconds = _built(lambda: _all_pairs(recording.start.size // 4, dynamics), recording.start)
    env.reset(options={"state": recording.start})
    return _figures([_timed(env.step, actions) for actions in recording.actions], build=seconds)


def rammed_steps(name: str) -> Figures:
    """Of a system without bodies. The first replay is warm-up."""
    warnings.simplefilter("ignore", UserWarning)
    scenario = getattr(user_systems, name)() if hasattr(user_systems, name) else ae.make_scenario(name)
    work, env = workload(scenario, 1, 2_000, "ram"), ae.vector_env(scenario, 1, {"mode": "altruistic"})
    for _ in range(2):
        env.reset(seed=0)
        samples = [_timed(env.step, actions) for actions in work.actions]
    return _figures(samples)


def vmas_steps(bodies: int) -> Figures:
    """One world of `simple_spread` with no shield, in which so many agents collide."""
    import torch

    torch.set_num_threads(1)
    # The world alone, since the scenario's rewards and observations would cost far more.
    scenario = import_module("vmas.scenarios.mpe.simple_spread").Scenario()
    world = scenario.env_make_world(1, torch.device("cpu"), n_agents=bodies)
    scenario.env_reset_world_at(None)
    with torch.no_grad():
        return _figures([_timed(world.step) for _ in range(max(256 // bodies, 1))])
