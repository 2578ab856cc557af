"""PPO that also learns the shield's corrections, so that the policy comes to need none.

Wherever the shield changed an action, the loss gains `pull / sigma * |mean - target|^2`, with

    target = clip(the mean that chose the action) + (applied action - sampled action)

The mean moves by the correction. Moving it to the applied action would teach it the exploration's noise.
PPO's own gradient grows as that noise, `sigma`, falls. So must the pull, or the policy would lean on the
shield again late in training.
"""

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from ..sb3 import TeamVecEnv

# A smaller change of an action is the solver's rounding.
_LEAST_CORRECTION = 1e-4
# The weight that holds the mean within the actions' bounds. Beyond them no sample would explore.
_OVERSHOOT = 0.1


class Corrections(BaseCallback):
    """Records how the shield changed each action of a rollout, as `changes` of shape (step, slot, input)."""

    model: PPO

    def __init__(self, env: TeamVecEnv, steps: int) -> None:
        super().__init__()
        self._env = env
        self.changes = np.zeros((steps, env.num_envs, *env.env.action_space.shape), dtype=np.float32)

    def _on_step(self) -> bool:
        shield = self._env.last_info["shield"]
        change = shield["applied_mean"] - shield["nominal"]
        self.changes[self.model.rollout_buffer.pos] = change.reshape(self.changes.shape[1:])
        return True


class InternalizingPPO(PPO):
    """Set `pull` and `corrections`, and give `learn` the latter as a callback. Its file loads as a PPO's."""

    pull: float
    corrections: Corrections

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "pull", "corrections"]

    def train(self) -> None:
        policy, rollout = self.policy, self.rollout_buffer
        self._update_learning_rate(policy.optimizer)
        observations, actions, old_log_probs, returns, advantages, changes = (
            torch.as_tensor(each, dtype=torch.float32).flatten(0, 1)
            for each in (
                rollout.observations,
                rollout.actions,
                rollout.log_probs,
                rollout.returns,
                rollout.advantages,
                self.corrections.changes,
            )
        )
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        is_corrected = changes.norm(dim=1) > _LEAST_CORRECTION
        with torch.no_grad():
            targets = self._means(observations).clamp(-1, 1) + changes
        clip = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        pull, losses = self.pull / policy.log_std.exp().mean().item(), []
        for _ in range(self.n_epochs):
            for batch in torch.randperm(len(returns)).split(self.batch_size):
                seen, advantage = observations[batch], advantages[batch]
                means = self._means(seen)
                sampler = torch.distributions.Normal(means, policy.log_std.exp(), validate_args=False)
                ratio = (sampler.log_prob(actions[batch]).sum(dim=1) - old_log_probs[batch]).exp()
                gain = torch.min(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage).mean()
                value_loss = (policy.predict_values(seen)[:, 0] - returns[batch]).square().mean()
                pull_loss = (is_corrected[batch] * (means - targets[batch]).square().sum(dim=1)).mean()
                overshoot = (means.abs() - 1).relu().square().mean()
                loss = -gain + self.vf_coef * value_loss + pull * pull_loss + _OVERSHOOT * overshoot
                policy.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(policy.parameters(), self.max_grad_norm)
                policy.optimizer.step()
                losses.append((-gain.item(), value_loss.item(), pull_loss.item()))
            self._n_updates += 1
        names = "policy_gradient_loss", "value_loss", "pull_loss"
        for name, value in zip(names, np.mean(losses, axis=0), strict=True):
            self.logger.record(f"train/{name}", value)
        self.logger.record("train/std", policy.log_std.exp().mean().item())

    def _means(self, observations: torch.Tensor) -> torch.Tensor:
        return self.policy.action_net(self.policy.mlp_extractor.forward_actor(observations))
