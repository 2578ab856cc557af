"""A scenario as a Gymnasium environment: one policy for the whole team."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from .._core import check_options, task_of
from .._drawing import RENDER_MODES
from ..filters._model import Array, Singles, Thawing, count, floats
from ..scenarios import Scenario
from .infos import team_info
from .parallel import Observations, parallel_env
from .wrapper import SafetyShield


class GymnasiumEnv(gymnasium.Env, Thawing):
    """A team as one Gymnasium agent: observations and actions are joined, and the reward is the mean.

    The info is that of `parallel_env`, for the team: `nominal` and `applied` are joined, and `correction`
    is the norm of their difference. `shield` is as for `vector_env`, and the rest as for `parallel_env`.

    >>> env = gymnasium.make("altruistic_env/escort-v0", shield={"mode": "altruistic"})
    >>> env.action_space.shape
    (8,)
    """

    metadata: dict[str, Any] = {"render_modes": list(RENDER_MODES)}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Scenario = "escort",
        shield: Mapping[str, object] | None = None,
        **arguments: object,
    ) -> None:
        team = self._bare = parallel_env(scenario, **arguments)  # type: ignore[arg-type]
        self.scenario, self.render_mode = team.scenario, team.render_mode
        self._team = team if shield is None else SafetyShield(team, **check_options(shield))
        self.metadata = {**self.metadata, "render_fps": team.metadata["render_fps"]}
        bound, size = team.scenario.observation_bound, sum(task_of(team.scenario).observation_sizes)
        self.observation_space = Box(-bound, bound, (size,), np.float32)
        self.action_space = Box(-1.0, 1.0, (team.scenario.system.input_dim,), np.float32)
        self.state_space = team.state_space

    @property
    def max_cycles(self) -> int:
        return self._bare.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._bare.max_cycles = steps

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the starts, the noise and the plant's errors."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._bare.np_random = generator
        self._np_random, self._np_random_seed = generator, -1  # Gymnasium's mark for an unknown seed

    def state(self) -> Array | Singles:
        """Every agent's true state, joined in order. With `global_state`, the parameters follow."""
        return self._bare.state()

    def parameters(self) -> dict[str, Array]:
        """The system's parameters by name, such as this episode's layout."""
        return self._bare.parameters()

    def set_parameters(self, **values: ArrayLike) -> None:
        """Change parameters from the next step until the next reset."""
        self._bare.set_parameters(**values)

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        super().reset(seed=None if seed is None else count("seed", seed, least=0))
        self._bare.np_random = self.np_random
        observations, infos = self._team.reset(None, options)
        info = team_info(infos)
        # Gymnasium's vector envs would mix a reset's report in with the other copies' steps.
        info.pop("shield", None)
        return _joined(observations), info

    def step(self, action: ArrayLike) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        joined = floats("The action", action)
        if joined.shape != self.action_space.shape:
            raise ValueError(f"The action must have shape {self.action_space.shape}, got {joined.shape}.")
        actions = {agent: joined[where] for agent, where in self.scenario.system.input_slices.items()}
        observations, rewards, terminated, truncated, infos = self._team.step(actions)
        reward = sum(rewards.values()) / len(rewards)
        return (
            _joined(observations),
            reward,
            any(terminated.values()),
            any(truncated.values()),
            team_info(infos),
        )

    def render(self) -> NDArray[np.uint8] | None:  # type: ignore[override]
        return None if self.render_mode is None else self._bare.render()

    def close(self) -> None:
        self._team.close()


class FollowTimeLimit(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Makes `gymnasium.make`'s `max_episode_steps` the episode's length, unless `max_cycles` is given.

    `gymnasium.make` puts this outside its `TimeLimit`, which the environment cannot see from within.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        if (spec := env.spec) and spec.max_episode_steps and spec.kwargs.get("max_cycles") is None:
            env.set_wrapper_attr("max_cycles", spec.max_episode_steps)


def _joined(observations: Observations) -> Singles:
    return np.concatenate(list(observations.values()))
