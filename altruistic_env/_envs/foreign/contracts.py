"""Checks that an environment follows today's Gymnasium or PettingZoo API, and says what to do if not."""

import re
from collections.abc import Callable, Sequence

import gymnasium
from pettingzoo import AECEnv, ParallelEnv

_OLD_STYLE = (
    "Wrap an environment of the old Gym in shimmy.GymV21CompatibilityV0(env=env), or in "
    "GymV26CompatibilityV0 if it is of Gym 0.26. In your own, let reset(seed=None, options=None) return "
    "(observation, info), and step return (observation, reward, terminated, truncated, info)."
)
_TURN_BASED = (
    "This one is turn-based. Give ParallelShield the module's parallel_env(), or "
    "pettingzoo.utils.aec_to_parallel(env), and use parallel_to_aec on the shield to get turns back. A game "
    "whose state moves after each agent's turn cannot be shielded."
)


def remedy(env: object) -> str:
    """What to do with an environment that a shield has refused."""
    if isinstance(env, AECEnv):
        return _TURN_BASED
    if isinstance(env, ParallelEnv):
        return "For a PettingZoo one, use ParallelShield."
    if isinstance(env, gymnasium.Env):
        return "For a Gymnasium one, use GymnasiumShield."
    if hasattr(env, "num_envs"):
        return "Wrap each member of a vector env."
    if any(kind.__module__.partition(".")[0] == "gym" for kind in type(env).__mro__):
        return _OLD_STYLE
    return (
        "GymnasiumShield takes an instance of gymnasium.Env, and ParallelShield one of "
        f"pettingzoo.ParallelEnv. {_OLD_STYLE}"
    )


def checked_reset(reset: Callable[..., object], seed: int | None, options: object) -> Sequence:
    """The observation and the info from an environment's `reset`."""
    try:
        outcome = reset(seed=seed, options=options)
    except TypeError as error:
        if re.search(r"reset\(\) got an unexpected keyword argument '(seed|options)'", str(error)):
            raise ValueError(f"The environment's {error}. {_OLD_STYLE}") from error
        raise
    if not isinstance(outcome, tuple | list) or len(outcome) != 2:
        raise ValueError(f"The environment's reset did not return an observation and an info. {_OLD_STYLE}")
    return outcome


def checked_step(outcome: Sequence) -> Sequence:
    """A step's five values, or six with Safety-Gymnasium's cost after the reward."""
    if len(outcome) not in (5, 6):
        raise ValueError(
            f"The environment's step returned {len(outcome)} values, and not five, or six with a cost. "
            f"{_OLD_STYLE}"
        )
    return outcome
