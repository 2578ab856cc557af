"""The shield as a PettingZoo wrapper."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo.utils import BaseParallelWrapper

from .._core import Shield
from ..filters._model import Thawing
from .infos import Infos
from .parallel import Observations, StepResult, TeamEnv


class SafetyShield(BaseParallelWrapper, Thawing):
    """Filters the team's actions in every control period, before they reach the dynamics.

    Each agent's info gains `shield`, a dict of `status`, `guard`, `intervened`, `nominal` and `applied`
    (both in action units), `correction` (the norm of their difference), `rounds` and `fallback`. At a reset
    its numbers are zero, `status` says whether the filter's guarantee holds at the start, and `guard` whether
    the guard has a plan from there.

    Args:
        env: An environment from `parallel_env`. Other wrappers go outside the shield.
        mode: `"independent"`, `"collaborative"` or `"altruistic"`. None takes the scenario's default,
            which is `"collaborative"` unless it sets another.
        options: Any of `SafetyFilter`'s, over the scenario's defaults; a partial dict merges with them.
            `guard` is on unless the mode is `"independent"`, and its horizon is an episode's length.
            Also `correction_penalty`: each reward loses this times the agent's `correction`.

    >>> import altruistic_env as ae
    >>> env = ae.SafetyShield(ae.parallel_env("escort"), mode="altruistic", eta={"payload": 30})
    >>> observations, infos = env.reset(seed=0)
    >>> infos = env.step({agent: [0.0, 0.0] for agent in env.agents})[-1]
    >>> infos["agent_0"]["shield"]["status"]
    'safe'
    """

    env: TeamEnv

    def __init__(self, env: TeamEnv, mode: str | None = None, **options: object) -> None:
        if not isinstance(env, TeamEnv):
            raise ValueError(
                f"SafetyShield must wrap the result of parallel_env() directly, got {type(env).__name__}. "
                "Put other wrappers outside it, where they cannot change an action after its check."
            )
        self._shield = Shield(env.scenario, options if mode is None else {"mode": mode, **options})
        super().__init__(env)

    @property
    def agents(self) -> list[str]:  # type: ignore[override]
        return self.env.agents

    @property
    def max_cycles(self) -> int:
        return self.env.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self.env.max_cycles = steps

    @property
    def np_random(self) -> np.random.Generator:
        return self.env.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.env.np_random = generator

    def reset(
        self, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Observations, Infos]:
        return self.env._reset(seed, options, self._shield)  # noqa: SLF001  (only a shield may pass itself in)

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        return self.env._step(actions, self._shield)  # noqa: SLF001  (as in reset)
