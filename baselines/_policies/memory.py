"""Clearing a policy's memory of a copy whenever that copy begins an episode."""

import inspect
import warnings
from collections.abc import Callable

import numpy as np

from ..._envs import VectorEnv, parts_of
from ...filters._model import Array, Flags, Singles
from .hostile import Policy

# The names under which a `reset` takes flags for the copies to clear.
_FLAGS = ("episode_start", "dones")


def can_take(function: Callable[..., object], *arguments: object, **keywords: object) -> bool:
    """Whether `function` has parameters for these arguments, whatever else it needs."""
    try:
        inspect.signature(function).bind_partial(*arguments, **keywords)
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        return True
    return True


def clear(owner: object, starts: Flags) -> bool:
    """Call `owner.reset`, if there is one. Returns False if it cannot clear just the entries in `starts`."""
    if not callable(reset := getattr(owner, "reset", None)):
        return True
    try:
        parameters = inspect.signature(reset).parameters
    except ValueError:  # compiled code may have no signature
        parameters = inspect.Signature().parameters
    if name := next((each for each in _FLAGS if each in parameters), None):
        reset(**{name: starts.copy()})
    elif not starts.all():
        return False
    elif any(map(_is_required, parameters.values())):
        warnings.warn(
            f"{type(owner).__name__}.reset needs arguments, so it is not called and the policy keeps its "
            "memory between episodes. Define it as reset(episode_start), which gets a flag for each copy.",
            stacklevel=2,
        )
    else:
        reset()
    return True


def _is_required(parameter: inspect.Parameter) -> bool:
    gathers = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not gathers


class Forgetting:
    """A policy with a `reset`, tied to the environment whose episodes decide when that is called.

    Args:
        forget: Clears the flagged copies, and returns whether it could do so and spare the others.
        first_only: Whether only each copy's first episode counts, so that later ones may keep memories.
    """

    def __init__(
        self, policy: Policy, forget: Callable[[Flags], bool], env: VectorEnv, first_only: bool
    ) -> None:
        self.policy, self._forget, self._episodes = policy, forget, parts_of(env).episodes
        self._first_only = first_only
        self._ages = np.full(env.num_envs, np.inf)

    def __call__(self, observations: Singles) -> Array:
        ages = self._episodes.steps
        # One who holds an action for several steps may never ask at an episode's very start.
        starts = (ages == 0) | (ages < self._ages)
        self._ages = ages.astype(float)
        if starts.any() and not self._forget(starts) and not self._first_only:
            warnings.warn(
                "Some copies began an episode while others went on, and this policy can only clear all its "
                "memory at once, so it kept it. Let its reset, or its predict, take `episode_start`.",
                stacklevel=2,
            )
        return self.policy(observations)

    def __getattr__(self, name: str) -> object:
        if name == "policy":  # not yet there while it is copied or unpickled
            raise AttributeError(name)
        return getattr(self.policy, name)
