"""`vector_env` as a Stable-Baselines3 VecEnv, with one slot for each agent of each copy."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import tile_images

from ..._drawing import frames_per_second
from ..._envs import VectorEnv, parts_of
from ...filters._model import Array, Flags, Singles, Thawing, count, floats, number
from .._policies import REPEAT_NOTE, note_training
from .filming import Screens
from .slots import SlotIndices, Slots

# Methods that change nothing, so that they are safe to call for only some slots.
_READERS = ("state", "parameters")
# A recorder keeps every frame in memory.
_MOST_TILES = 4


class TeamVecEnv(VecEnv, Thawing):
    """Slot `copy * agents + agent`. Teammates share their copy's seed, options, parameters and episode.

    Attributes and methods are those of the whole batch. A call for some slots changes their copies alone,
    or is refused.
    """

    def __init__(
        self, env: VectorEnv, collision_penalty: float, lean: bool = False, screens: Screens | None = None
    ) -> None:
        """`lean` leaves the environment's own keys out of the infos, for one who reads `last_info`."""
        self.env, self._penalty, self._lean = env, number("collision_penalty", collision_penalty), lean
        self._slots = Slots(env.num_envs, len(env.agents))
        self._by_slot: dict[str, dict[int, object]] = {}  # what `set_attr` gave to only some slots
        self._batch_attributes = frozenset(dir(env))
        self._screens, self.render_mode = screens, None if screens is None else "rgb_array"
        action_space = deepcopy(env.action_space)
        setattr(action_space, REPEAT_NOTE, env.action_repeat)
        super().__init__(self._slots.total, env.observation_space, action_space)
        rate = max(round(frames_per_second(env.scenario) / env.action_repeat), 10)
        self.metadata: dict[str, Any] = {**self.metadata, "render_fps": rate}
        self._returns = np.zeros((env.num_envs, len(env.agents)))
        self._lengths = np.zeros(env.num_envs, dtype=np.int64)
        self._next_options: Any = None
        self.last_info: dict[str, Any] = {}  # as `vector_env` gave it

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Returns each slot's seed for the next reset. With it, `parallel_env` draws the same episode."""
        seed = secrets.randbits(32) if seed is None else count("seed", seed, least=0)
        # Spreading the seeds keeps runs with seeds 0 and 1 from sharing layouts.
        self._seeds = [seed * self.env.num_envs + self._slots.copy_of(k) for k in range(self.num_envs)]
        return self._seeds

    def set_options(
        self, options: Mapping[str, object] | Sequence[Mapping[str, object] | None] | None = None
    ) -> None:
        """For the next reset: a dict as for `vector_env`, or a list with a dict for each slot."""
        shared = options is None or isinstance(options, Mapping)
        self._next_options = deepcopy(options if shared else self._slots.options_by_copy(options))

    def reset(self) -> Singles:
        observations, _ = self._reset(self._seeds[:: len(self.env.agents)], self._next_options)
        self._reset_seeds()
        self._next_options = None
        return observations.reshape(self.num_envs, -1)

    def _reset(
        self, seed: int | Sequence[int | None] | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Singles, Mapping[str, object]]:
        outcome = self.env.reset(seed, options)
        self._begin(list(range(self.env.num_envs)))
        return outcome

    def _begin(self, copies: list[int]) -> None:
        self._returns[copies], self._lengths[copies] = 0.0, 0
        if self._screens is not None:
            self._screens.begin(copies)
        if self._lean:
            return
        parts = parts_of(self.env)
        barriers = parts.simulation.look(copies)[0]
        lowest = parts.episodes.least_by_agent(barriers)
        for copy, values, least, costs in zip(
            copies, barriers, lowest.min(axis=1).tolist(), self._named(lowest < 0), strict=True
        ):
            for slot in self._slots.of_copy(copy):
                self.reset_infos[slot] = {
                    "cost": float(least < 0),
                    "min_barrier": least,
                    "cost_by_agent": costs,
                }
                if parts.barrier_info:
                    self.reset_infos[slot]["barriers"] = values

    def _named(self, costs: Array | Flags) -> NDArray[np.object_]:
        """An array of dicts by agent, from one of (copy, agent)."""
        names = self.env.scenario.system.agent_names
        return np.array([dict(zip(names, team, strict=True)) for team in costs.astype(float).tolist()])

    def step_async(self, actions: ArrayLike) -> None:
        given = floats("actions", actions)
        if given.shape != (shape := (self.num_envs, *self.env.action_space.shape)):
            raise ValueError(f"actions must have shape {shape}, for (slot, input); got {given.shape}.")
        self._actions = given.reshape(*self._returns.shape, -1)

    def step_wait(self) -> tuple[Singles, Singles, Flags, list[dict[str, object]]]:
        if not self._lengths[0]:  # once in an episode is often enough
            note_training(self, self.env.action_repeat)
        observations, rewards, terminated, truncated, info = self.env.step(self._actions)
        self.last_info = info
        if self._screens is not None:
            # A global state goes on with the parameters, which a picture takes apart from the state.
            states = info["final_state"][:, : self.env.scenario.system.state_dim]
            self._screens.add(self._actions, {**info, "final_state": states})
        rewards -= self._penalty * info["cost"][:, None]
        self._returns += rewards
        self._lengths += 1
        infos = self._slots.split({"TimeLimit.truncated": truncated})
        if not self._lean:
            self._describe(infos)
        for copy in info["episodes"]:
            for agent, slot in enumerate(self._slots.of_copy(copy)):
                infos[slot]["terminal_observation"] = info["final_observation"][copy, agent]
                infos[slot]["episode"] = {
                    "r": self._returns[copy, agent].item(),
                    "l": self._lengths[copy].item(),
                }
                if self.env.scenario.success is not None:
                    infos[slot]["is_success"] = info["episodes"][copy]["success"]
        if info["episodes"]:
            self._begin(list(info["episodes"]))
        dones = (terminated | truncated).repeat(len(self.env.agents))
        return observations.reshape(self.num_envs, -1), rewards.astype(np.float32).ravel(), dones, infos

    def _describe(self, infos: list[dict[str, object]]) -> None:
        info = self.last_info
        costs = self._named(info["cost_by_agent"])
        columns = {"cost": info["cost"], "min_barrier": info["min_barrier"], "cost_by_agent": costs}
        if parts_of(self.env).barrier_info:
            barriers = info["barriers"].copy()
            for slot, each in enumerate(infos):
                each["barriers"] = barriers[self._slots.copy_of(slot)]
        if "shield" in info:
            columns["shield"] = np.array(self._slots.split(info["shield"])).reshape(self._returns.shape)
        for each, more in zip(infos, self._slots.split(columns), strict=True):
            each.update(more)

    def close(self) -> None:
        """The batch holds no windows, files or processes."""

    def get_images(self) -> Sequence[np.ndarray | None]:
        """A picture for each slot, or None without `render_mode`. Teammates share theirs."""
        if self._screens is None:
            return [None] * self.num_envs
        pictures = [self._screens.picture(copy) for copy in range(self.env.num_envs)]
        return [pictures[self._slots.copy_of(slot)] for slot in range(self.num_envs)]

    def render(self, mode: str | None = None) -> np.ndarray | None:
        """The first few copies as tiles, each once."""
        if self._screens is None or mode not in (None, "rgb_array"):
            return super().render(mode)
        return tile_images([self._screens.picture(k) for k in range(min(self.env.num_envs, _MOST_TILES))])

    def get_attr(self, attr_name: str, indices: SlotIndices = None) -> list[object]:
        given = self._by_slot.get(attr_name, {})
        owner = self if attr_name == "render_mode" else self.env
        return [given[k] if k in given else getattr(owner, attr_name) for k in self._slots.chosen(indices)]

    def set_attr(self, attr_name: str, value: object, indices: SlotIndices = None) -> None:
        slots = self._slots.chosen(indices)
        if len(set(slots)) == self.num_envs:
            setattr(self.env, attr_name, value)
            self._by_slot.pop(attr_name, None)
        elif attr_name in self._batch_attributes:
            raise ValueError(f"All copies share {attr_name!r}. Set it without `indices`.")
        else:
            self._by_slot.setdefault(attr_name, {}).update(dict.fromkeys(slots, value))

    def env_method(
        self, method_name: str, *arguments: object, indices: SlotIndices = None, **keywords: object
    ) -> list[object]:
        method: Callable[..., object] = (
            self._reset if method_name == "reset" else getattr(self.env, method_name)
        )
        slots = self._slots.chosen(indices)
        copies = sorted({self._slots.copy_of(slot) for slot in slots})
        if not slots:
            return []
        if len(copies) == self.env.num_envs or method_name in _READERS:
            return [method(*arguments, **keywords)] * len(slots)
        if method_name != "set_parameters" or arguments:
            raise ValueError(
                f"{method_name!r} acts on all copies at once. Call it without `indices`. Only "
                "set_parameters(name=value) can change some copies alone."
            )
        parts_of(self.env).simulation.set_parameters(keywords, copies)
        return [None] * len(slots)

    def env_is_wrapped(self, wrapper_class: type, indices: SlotIndices = None) -> list[bool]:
        return [False for _ in self._slots.chosen(indices)]
