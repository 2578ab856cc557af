"""`vector_env` as a batched TorchRL environment."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from ..._envs import VectorEnv, parts_of
from ...filters._guard import GUARD_NAMES
from ...filters._model import Array, Flags, Singles, count
from ...filters._result import STATUS_NAMES

Columns = dict[str, NDArray[np.generic]]

GROUP = "agents"
_ENDS = ("done", "terminated", "truncated")
_NAMES = {"status": STATUS_NAMES, "guard": GUARD_NAMES}


class TeamTorchEnv(EnvBase):
    """See `make_torchrl_env`.

    `vector_env` resets a copy within the step that ends its episode, while TorchRL asks for that afterwards.
    So a step shows the episode's last moment, and the reset that follows shows the start already drawn.
    """

    def __init__(self, batch: VectorEnv) -> None:
        super().__init__(device="cpu", batch_size=(batch.num_envs,))
        self.batch, self.group_map = batch, {GROUP: list(batch.agents)}
        self._parts = parts_of(batch)
        self._next_seed: int | None = None
        self._just_restarted = np.zeros(batch.num_envs, dtype=bool)
        self._team_shape = torch.Size((batch.num_envs, len(batch.agents)))
        self._shield_actions = ["nominal", "applied"]
        if batch.action_repeat > 1:
            self._shield_actions.append("applied_mean")
        self._declare_specs()

    def _declare_specs(self) -> None:
        batch, team = self.batch, self._team_shape
        blank = self._start(
            np.zeros((*team, *batch.observation_space.shape), np.float32),
            np.zeros((batch.num_envs, len(batch.scenario.system.barrier_names))),
        )
        observed = Composite({GROUP: Composite(shape=team)}, shape=self.batch_size)
        for key, value in blank.exclude(*_ENDS).items(include_nested=True, leaves_only=True):
            if value.dtype == torch.bool:
                observed[key] = Categorical(2, value.shape, dtype=torch.bool)
            elif key in _NAMES:
                observed[key] = Bounded(-1, len(_NAMES[key]) - 1, value.shape, dtype=value.dtype)
            else:
                observed[key] = Unbounded(value.shape, dtype=value.dtype)
        self.observation_spec = observed
        action = Bounded(-1.0, 1.0, (*team, *batch.action_space.shape), dtype=torch.float32)
        reward = Unbounded((*team, 1), dtype=torch.float32)
        self.action_spec = Composite({GROUP: Composite(action=action, shape=team)}, shape=self.batch_size)
        self.reward_spec = Composite({GROUP: Composite(reward=reward, shape=team)}, shape=self.batch_size)
        ends = {key: Categorical(2, (batch.num_envs, 1), dtype=torch.bool) for key in _ENDS}
        self.done_spec = Composite(ends, shape=self.batch_size)

    def _set_seed(self, seed: int | None) -> None:
        # Spreading the seeds keeps runs with seeds 0 and 1 from sharing layouts.
        self._next_seed = None if seed is None else count("seed", seed, least=0) * self.batch.num_envs

    def _reset(
        self,
        tensordict: TensorDictBase | None,
        options: Mapping[str, object] | Sequence[Mapping[str, object] | None] | None = None,
    ) -> TensorDictBase:
        simulation, chosen = self._parts.simulation, _mask(tensordict, "_reset")
        is_new_run = options is not None or self._next_seed is not None
        if chosen is None or not simulation.started or (is_new_run and chosen.all()):
            self.batch.reset(self._next_seed, options)
            self._next_seed = None
            self._just_restarted[:] = False
        elif options is not None:
            raise ValueError("options need a reset of all copies, but '_reset' chooses only some.")
        else:
            # A transform such as StepCounter can end an episode that the batch has not ended.
            if running := np.flatnonzero(chosen & ~self._just_restarted).tolist():
                simulation.restart(running, self._parts.shield)
            self._just_restarted &= ~chosen
        barriers, observations = simulation.look()
        return self._start(observations.reshape(*self._team_shape, -1), barriers)

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        if (stepping := _mask(tensordict, "_step")) is not None:
            done = _mask(tensordict, "done")
            if not (stepping if done is None else stepping | done).all():
                raise ValueError("All copies step together. '_step' may leave out only those that are done.")
        actions = tensordict[GROUP, "action"].numpy(force=True)
        _, rewards, terminated, truncated, info = self.batch.step(actions)
        self._just_restarted = terminated | truncated

        team = self._safety(info["min_barrier"], info["cost_by_agent"], info["barriers"])
        team.update(done=terminated | truncated, terminated=terminated, truncated=truncated)
        team["state"] = info["final_state"]
        agents = {"observation": info["final_observation"], "reward": rewards[..., None]}
        if "is_success" in info:
            team["is_success"] = info["is_success"]
        if report := info.get("shield"):
            team.update(
                {key: (report[key][:, None] == names).argmax(axis=1) for key, names in _NAMES.items()}
            )
            agents.update({key: report[key] for key in self._shield_actions})
            agents["correction"] = report["correction"][..., None]
        after = self._packed(team, agents)
        if stepping is None:
            return after
        return after.where(torch.from_numpy(stepping), self._skip_tensordict(tensordict))

    def _start(self, observations: Array | Singles, barriers: Array) -> TensorDictBase:
        """What a reset gives: every key of a step but the reward."""
        copies, parts = self.batch.num_envs, self._parts
        lowest = parts.episodes.least_by_agent(barriers)
        team = self._safety(lowest.min(axis=1), (lowest < 0).astype(np.float32), barriers)
        team.update({key: np.zeros(copies, dtype=bool) for key in _ENDS}, state=self.batch.state())
        agents: Columns = {"observation": observations}
        if parts.simulation.terminates_on_violation:
            team["is_success"] = np.zeros(copies, dtype=bool)
        if parts.shield is not None:
            team.update({key: np.full(copies, -1) for key in _NAMES})
            shape = (copies, *parts.padding.used.shape)
            agents.update({key: np.zeros(shape, np.float32) for key in self._shield_actions})
            agents["correction"] = np.zeros((*self._team_shape, 1), np.float32)
        return self._packed(team, agents)

    def _safety(self, least: Array, cost_by_agent: Array | Singles, barriers: Array) -> Columns:
        columns: Columns = {
            "cost": (least < 0).astype(np.float32),
            "min_barrier": least,
            "cost_by_agent": cost_by_agent,
        }
        if self._parts.barrier_info:
            columns["barriers"] = barriers
        return columns

    def _packed(self, team: Columns, agents: Columns) -> TensorDictBase:
        group = TensorDict(_tensors(agents), self._team_shape, device=self.device)
        return TensorDict({**_tensors(team), GROUP: group}, self.batch_size, device=self.device)


def _tensors(columns: Columns) -> dict[str, torch.Tensor]:
    """The arrays as TorchRL wants them: floats as float32, and a last axis for one number a copy."""
    tensors = {}
    for key, values in columns.items():
        single = values.astype(np.float32) if values.dtype == np.float64 else values
        tensors[key] = torch.from_numpy(single[:, None] if single.ndim == 1 else single)
    return tensors


def _mask(tensordict: TensorDictBase | None, key: str) -> Flags | None:
    """The flag under `key` for each copy, or None if there is no such key."""
    flags = None if tensordict is None else tensordict.get(key, None)
    return None if flags is None else flags.numpy(force=True).ravel()
