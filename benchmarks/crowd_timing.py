"""The timed parts of crowds.py. Each runs in a process of its own."""

import resource
import time
from collections.abc import Callable
from importlib import import_module

import numpy as np
from workloads import Figures

import altruistic_env as ae
from altruistic_env._envs import VectorEnv
from altruistic_env.baselines import make_policy


def _timed(function: Callable[..., object], *arguments: object) -> float:
    """In seconds of this thread, which other work on the machine disturbs least."""
    start = time.thread_time()
    function(*arguments)
    return time.thread_time() - start


def _built(scenario: Callable[[], ae.Scenario]) -> tuple[VectorEnv, float]:
    """From nothing to the end of the first step."""
    began = time.thread_time()
    env = ae.vector_env(scenario(), 1, {})
    env.reset(seed=0)
    env.step(np.zeros((1, len(env.agents), *env.action_space.shape)))
    return env, time.thread_time() - began


def _figures(samples: list[float], **more: float) -> Figures:
    ms = 1e3 * np.array(samples)
    return {"median": np.median(ms), "mean": ms.mean(), "slowest": ms.max(), **more}


def crowd_steps(agents: int, side: float, dynamics: str, steps: int) -> Figures:
    """The first steps of an episode under the nominal controller, in milliseconds."""
    _built(lambda: ae.make_scenario("crowd", num_agents=2, dynamics=dynamics))  # loads the kernels
    env, seconds = _built(lambda: ae.make_scenario("crowd", num_agents=agents, side=side, dynamics=dynamics))
    observations, _ = env.reset(seed=0)
    act, samples = make_policy("nominal", env), []
    for _ in range(steps):
        samples.append(_timed(env.step, act(observations)))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return _figures(samples, build=seconds, memory=memory)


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
