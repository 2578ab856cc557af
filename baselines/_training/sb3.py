"""`vector_env` as a Stable-Baselines3 VecEnv, with one slot for each agent of each copy."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from ..._faces import VectorEnv
from ...filters._model import floats, number


class TeamVecEnv(VecEnv):
    """Slot `copy * agents + agent`. Attributes and methods are those of the whole batch, for every slot."""

    render_mode = None

    def __init__(self, env: VectorEnv, collision_penalty: float) -> None:
        self.env, self._penalty = env, number("collision_penalty", collision_penalty)
        self._team_size = len(env.agents)
        super().__init__(env.num_envs * self._team_size, env.observation_space, env.action_space)
        self._returns = np.zeros((env.num_envs, self._team_size))
        self._lengths = np.zeros(env.num_envs, dtype=np.int64)
        self.last_info: dict[str, Any] = {}  # as `vector_env` gave it

    def reset(self) -> Any:
        seed = self._seeds[0]
        # Copy k takes `seed + k`. Spreading the seeds keeps runs with seeds 0 and 1 from sharing layouts.
        observations, _ = self.env.reset(
            None if seed is None else int(seed) * self.env.num_envs, self._options[0]
        )
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0.0, 0
        return observations.reshape(self.num_envs, -1)

    def step_async(self, actions: Any) -> None:
        given = floats("actions", actions)
        if given.shape != (shape := (self.num_envs, *self.env.action_space.shape)):
            raise ValueError(f"actions must have shape {shape}, for (slot, input); got {given.shape}.")
        self._actions = given.reshape(self.env.num_envs, self._team_size, -1)

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        self.last_info = info
        rewards -= self._penalty * info["cost"][:, None]
        self._returns += rewards
        self._lengths += 1
        infos = self._by_slot(info)
        for copy in info["episodes"]:
            for agent in range(self._team_size):
                infos[copy * self._team_size + agent].update(
                    {
                        "terminal_observation": info["final_observation"][copy, agent],
                        "TimeLimit.truncated": bool(truncated[copy]),
                        "episode": {"r": float(self._returns[copy, agent]), "l": int(self._lengths[copy])},
                    }
                )
            self._returns[copy], self._lengths[copy] = 0.0, 0
        dones = (terminated | truncated).repeat(self._team_size)
        return observations.reshape(self.num_envs, -1), rewards.astype(np.float32).ravel(), dones, infos

    def _by_slot(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        def shared(values: Any) -> list[Any]:
            return values.repeat(self._team_size).tolist()

        safety = zip(shared(info["cost"]), shared(info["min_barrier"]), strict=True)
        infos: list[dict[str, Any]] = [{"cost": cost, "min_barrier": least} for cost, least in safety]
        if shield := info.get("shield"):
            columns = (
                *(shared(shield[key]) for key in ("status", "rounds", "fallback")),
                *(shield[key].ravel().tolist() for key in ("intervened", "correction")),
                *(shield[key].reshape(self.num_envs, -1) for key in ("nominal", "applied")),
            )
            for each, status, rounds, fallback, intervened, correction, nominal, applied in zip(
                infos, *columns, strict=True
            ):
                each["shield"] = {
                    "status": status,
                    "intervened": intervened,
                    "nominal": nominal,
                    "applied": applied,
                    "correction": correction,
                    "rounds": rounds,
                    "fallback": fallback,
                }
        return infos

    def close(self) -> None:
        """The batch holds no windows, files or processes."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        value = None if attr_name == "render_mode" else getattr(self.env, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any
    ) -> list[Any]:
        result = getattr(self.env, method_name)(*arguments, **keywords)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
