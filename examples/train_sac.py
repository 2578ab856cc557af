"""SAC with one policy for the whole team, through the Gymnasium view. Needs the `train` extra."""

import argparse

import gymnasium
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import altruistic_env  # noqa: F401  (registers the environments)


class CountViolations(gymnasium.Wrapper):
    violations = 0

    def step(self, action):
        *outcome, info = self.env.step(action)
        self.violations += int(info["cost"])
        return *outcome, info


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=10_000)
steps = parser.parse_args().steps

# On a busy machine, PyTorch's threads slow small networks down badly.
torch.set_num_threads(1)
counted = CountViolations(gymnasium.make("altruistic_env/epidemic-v0", shield={"mode": "altruistic"}))
env = Monitor(counted)
model = SAC("MlpPolicy", env, 1e-3, gamma=0.95, policy_kwargs={"net_arch": [64, 64]}, seed=0, device="cpu")
before, _ = evaluate_policy(model, env, n_eval_episodes=3)
model.learn(steps)
after, _ = evaluate_policy(model, env, n_eval_episodes=3)
print(f"return before training: {before:.2f}, after: {after:.2f}, violations: {counted.violations}")
