"""PPO-Lagrangian (Ray, Achiam and Amodei, 2019), as a callback on Stable-Baselines3's PPO.

It seeks the most return with `J <= limit`, where J is an episode's mean count of steps with a violation.
After each rollout:

    multiplier  takes one step of Adam up the slope `J - limit`, and is kept at or above zero
    A_cost      comes by GAE from a critic of its own, which is then fitted to the cost's returns
    PPO's loss  gets the advantage `(A - multiplier * A_cost) / (1 + multiplier)`

A is standardised. A_cost is only centred, so that it fades as violations become rare.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import create_mlp

from ..sb3 import TeamVecEnv

# The hidden layers of the reward's critic.
_CRITIC = [64, 64]


class Multiplier:
    def __init__(self, limit: float, rate: float) -> None:
        self._limit = limit
        self._value = torch.zeros((), requires_grad=True)
        self.optimizer = torch.optim.Adam([self._value], lr=rate, maximize=True)

    @property
    def value(self) -> float:
        return self._value.item()

    @value.setter
    def value(self, value: float) -> None:
        self._value.data.fill_(value)

    def update(self, episode_cost: float) -> None:
        self._value.grad = torch.tensor(episode_cost - self._limit)
        self.optimizer.step()
        self._value.data.clamp_(min=0.0)


class Lagrangian(BaseCallback):
    """The model stays a plain PPO, so its checkpoint loads as any other."""

    model: PPO

    def __init__(self, model: PPO, env: TeamVecEnv, limit: float, rate: float) -> None:
        super().__init__()
        self._env, self.multiplier = env, Multiplier(limit, rate)
        self._running = np.zeros(env.env.num_envs)
        self._ended: deque[float] = deque(maxlen=env.env.num_envs)
        layers = create_mlp(env.env.observation_space.shape[0], 1, _CRITIC, torch.nn.Tanh)
        self.critic = torch.nn.Sequential(*layers)
        self._optimizer = torch.optim.Adam(self.critic.parameters())
        spaces = env.observation_space, env.action_space
        self.costs = RolloutBuffer(model.n_steps, *spaces, "cpu", model.gae_lambda, model.gamma, env.num_envs)

    def figures(self) -> dict[str, float | None]:
        cost = float(np.mean(self._ended)) if self._ended else None
        return {"multiplier": self.multiplier.value, "episode_cost": cost}

    def state(self) -> dict[str, object]:
        return {
            "multiplier": self.multiplier.value,
            "multiplier_optimizer": self.multiplier.optimizer.state_dict(),
            "critic": self.critic.state_dict(),
            "critic_optimizer": self._optimizer.state_dict(),
            "episode_costs": [float(cost) for cost in self._ended],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.multiplier.value = float(state["multiplier"])
        self.multiplier.optimizer.load_state_dict(state["multiplier_optimizer"])
        # The rate is a setting, and may have been edited since.
        self.multiplier.optimizer.param_groups[0]["lr"] = self.multiplier.optimizer.defaults["lr"]
        self.critic.load_state_dict(state["critic"])
        self._optimizer.load_state_dict(state["critic_optimizer"])
        self._ended.clear()
        self._ended.extend(map(float, state["episode_costs"]))

    def _on_rollout_start(self) -> None:
        self.costs.reset()

    def _on_step(self) -> bool:
        info = self._env.last_info
        self._running += info["cost"]
        for copy in info["episodes"]:
            self._ended.append(self._running[copy])
            self._running[copy] = 0.0
        costs = info["cost"].repeat(len(self._env.env.agents))
        # An episode that the clock cut short would have gone on costing.
        if cut := [slot for slot, each in enumerate(self.locals["infos"]) if each["TimeLimit.truncated"]]:
            final = info["final_observation"].reshape(costs.size, -1)[cut]
            costs[cut] += self.model.gamma * self._predict(final).numpy()
        self.costs.rewards[self.model.rollout_buffer.pos] = costs
        return True

    def _on_rollout_end(self) -> None:
        rollout, costs = self.model.rollout_buffer, self.costs
        costs.episode_starts[:] = rollout.episode_starts
        costs.values[:] = self._predict(rollout.observations).numpy()
        costs.compute_returns_and_advantage(self._predict(self.locals["new_obs"]), self.locals["dones"])
        if self._ended:
            self.multiplier.update(float(np.mean(self._ended)))
        gain = (rollout.advantages - rollout.advantages.mean()) / (rollout.advantages.std() + 1e-8)
        weight = self.multiplier.value
        rollout.advantages = (gain - weight * (costs.advantages - costs.advantages.mean())) / (1 + weight)
        self._fit(torch.as_tensor(rollout.observations).flatten(0, 1), torch.as_tensor(costs.returns).ravel())

    def _predict(self, observations: np.ndarray) -> torch.Tensor:
        with torch.no_grad():
            return self.critic(torch.as_tensor(observations))[..., 0]

    def _fit(self, observations: torch.Tensor, returns: torch.Tensor) -> None:
        """With the epochs, batches and learning rate of the reward's critic."""
        model = self.model
        self._optimizer.param_groups[0]["lr"] = model.policy.optimizer.param_groups[0]["lr"]
        for _ in range(model.n_epochs):
            for batch in torch.randperm(len(returns)).split(model.batch_size):
                loss = torch.nn.functional.mse_loss(self.critic(observations[batch])[:, 0], returns[batch])
                self._optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.critic.parameters(), model.max_grad_norm)
                self._optimizer.step()
