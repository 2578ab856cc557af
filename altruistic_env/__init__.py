"""Coupled multi-agent environments, and a shield with which neighbours save an agent that cannot."""

import gymnasium
import pettingzoo
from gymnasium.envs.registration import WrapperSpec

from ._envs import (
    GymnasiumEnv,
    GymnasiumShield,
    ParallelShield,
    SafetyShield,
    aec_env,
    parallel_env,
    vector_env,
)
from .filters import Agent, PairBarrier, SafetyFilter, System, distance
from .scenarios import Scenario, make_scenario, scenario_names

__version__ = "0.4.0"
__all__ = [
    "Agent",
    "GymnasiumEnv",
    "GymnasiumShield",
    "PairBarrier",
    "ParallelShield",
    "SafetyFilter",
    "SafetyShield",
    "Scenario",
    "System",
    "aec_env",
    "distance",
    "make_scenario",
    "parallel_env",
    "scenario_names",
    "vector_env",
]


def _register() -> None:
    follow = WrapperSpec("FollowTimeLimit", "altruistic_env._envs.gymnasium_view:FollowTimeLimit", {})
    for name in scenario_names():
        identifier, arguments = f"altruistic_env/{name}-v0", {"scenario": f"{name}-v0"}
        pettingzoo.register("parallel", identifier, "altruistic_env:parallel_env", kwargs=arguments)
        pettingzoo.register("aec", identifier, "altruistic_env:aec_env", kwargs=arguments)
        gymnasium.register(
            identifier, "altruistic_env:GymnasiumEnv", kwargs=arguments, additional_wrappers=(follow,)
        )


_register()
