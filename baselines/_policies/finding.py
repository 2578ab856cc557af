"""Finding a policy by name, by path or as a function."""

import logging
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..._core import task_of
from ..._envs import VectorEnv, parts_of
from ...filters._model import choice, count
from ...scenarios import Scenario
from .._files import PathLike
from .hostile import HOSTILE, Policy, Rngs, nominal_actions
from .memory import Forgetting, clear
from .models import Model, ModelPolicy, from_model, from_model_file, is_model
from .network import TrainedPolicy, load_policy

PolicyLike = str | PathLike | Policy | Model


def _random(env: VectorEnv, rngs: Rngs) -> Policy:
    return lambda observations: (
        2 * np.array([rng.random(parts_of(env).padding.used.shape) for rng in rngs]) - 1
    )


def _idle(env: VectorEnv, rngs: Rngs) -> Policy:
    task = task_of(env.scenario)
    actions = (
        parts_of(env)
        .padding.spread(np.tile(-task.center / task.half_width, (env.num_envs, 1)))
        .clip(-1.0, 1.0)
    )
    return lambda observations: actions.copy()


_SCRIPTED: dict[str, Callable[[VectorEnv, Rngs], Policy]] = {
    "nominal": lambda env, rngs: lambda observations: nominal_actions(env).clip(-1.0, 1.0),
    "random": _random,
    "idle": _idle,
    **HOSTILE,
}
POLICY_NAMES = ("trained", *_SCRIPTED)


def make_policy(policy: PolicyLike, env: VectorEnv, seed: int = 0) -> Policy:
    """A function from `env`'s observations to its actions.

    Args:
        policy: `"nominal"` (the scenario's controller), `"random"`, `"idle"` (no input), `"trained"` (the
            policy shipped for `escort`), a hostile policy's name, the path of a run or a policy file, or a
            Stable-Baselines3 model or its `.zip`. A model runs behind the wrappers of its training. A
            policy with memory has a `reset` or a recurrent `predict`, and forgets as `env`'s episodes begin.
        env: From `vector_env`.
        seed: Copy k draws from `seed + k`.

    >>> from altruistic_env import vector_env
    >>> env = vector_env("escort", 2, shield={})
    >>> observations, info = env.reset(seed=0)
    >>> make_policy("nominal", env)(observations).shape
    (2, 4, 2)
    """
    first = count("seed", seed, least=0)
    return seeded_policy(policy, env, range(first, first + env.num_envs), first_only=False)


def seeded_policy(
    policy: PolicyLike, env: VectorEnv, seeds: Sequence[int], first_only: bool = True
) -> Policy:
    """As `make_policy`, but with any seed for each copy, and by default for each copy's first episode."""
    found = resolve(policy, env.scenario)
    if isinstance(found, TrainedPolicy) and found.scenario != env.scenario.name:
        warnings.warn(
            f"This policy was trained on {found.scenario!r}, and now runs on {env.scenario.name!r}. It can "
            "only work if their observations and actions mean the same.",
            stacklevel=3,
        )
    if isinstance(found, ModelPolicy):
        found.tell_doubts()
        return Forgetting(found, found.forget, env, first_only)
    if not isinstance(found, str):
        has_memory = callable(getattr(found, "reset", None))
        return Forgetting(found, partial(clear, found), env, first_only) if has_memory else found
    # The second entry keeps these draws apart from the environment's own, which use the same seeds.
    return _SCRIPTED[found](env, [np.random.default_rng([seed, 1]) for seed in seeds])


def resolve(policy: PolicyLike, scenario: Scenario) -> str | Policy:
    """A scripted policy's name, or a function. Stored policies are loaded."""
    if isinstance(policy, Forgetting):
        return policy.policy
    if is_model(policy):
        return from_model(policy, scenario)
    if callable(policy) or (isinstance(policy, str) and policy in _SCRIPTED):
        return policy
    if policy == "trained":
        shipped = shipped_policy(scenario)
        if shipped is None:
            raise ValueError(
                "A trained policy is shipped only for 'escort' with its default arguments. "
                "Train one with `altruistic-env train`, and pass its folder."
            )
        return shipped
    if not isinstance(policy, str | os.PathLike) or not Path(policy).exists():
        choice("policy (it is no run or file either)", policy, POLICY_NAMES)
    assert isinstance(policy, str | os.PathLike)
    if Path(policy).suffix.lower() == ".zip" and Path(policy).is_file():
        return from_model_file(policy, scenario)
    return load_policy(policy)


def repeat_of(policy: str | Policy, given: object = None) -> int:
    """The control periods for which a resolved policy holds an action: as `given`, or as in its training."""
    if given is not None:
        return count("action_repeat", given)
    if (trained := getattr(policy, "action_repeat", 1)) is None:
        logging.getLogger("altruistic_env").warning(
            "note: This model does not tell how long its actions were held in training, so each is held for "
            "one period. --action-repeat, or action_repeat=, changes that."
        )
    return trained or 1


def shipped_policy(scenario: Scenario) -> Policy | None:
    if scenario.name != "escort":
        return None
    policy = load_policy(Path(__file__).parents[1] / "escort-v0.npz")
    return policy if policy.layers[0][0].shape[1] == task_of(scenario).observation_shape[1] else None


def policy_label(policy: PolicyLike) -> str:
    if isinstance(policy, str | os.PathLike):
        return str(policy)
    return getattr(policy, "__name__", type(policy).__name__)
