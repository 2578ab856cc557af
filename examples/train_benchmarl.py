"""A BenchMARL task, and its MAPPO with a central critic.

BenchMARL 1.5.2 needs TorchRL 0.10 or 0.11, which is older than the `torchrl` extra's. So make a virtual
environment for it, and in a clone run: pip install . benchmarl==1.5.2
"""

import argparse
from functools import partial
from pathlib import Path

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments import TaskClass
from benchmarl.experiment import Callback, Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from torchrl.data import Composite

from altruistic_env.baselines import make_torchrl_env


class ShieldedTask(TaskClass):
    """Its name is a scenario, and its config holds the other arguments of `make_torchrl_env`."""

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return partial(self._make, num_envs, seed, device)

    def _make(self, num_envs, seed, device):
        env = make_torchrl_env(self.name, num_envs, global_state=True, **self.config)
        env.set_seed(seed)
        return env.to(device)

    def supports_continuous_actions(self):
        return True

    def supports_discrete_actions(self):
        return False

    def has_render(self, env):
        return False

    def max_steps(self, env):
        return -(-env.batch.max_cycles // env.batch.action_repeat)

    def group_map(self, env):
        return env.group_map

    def observation_spec(self, env):
        group = env.full_observation_spec_unbatched["agents"]
        return Composite(agents=Composite(observation=group["observation"], shape=group.shape))

    def state_spec(self, env):
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env):
        return env.full_action_spec_unbatched

    def info_spec(self, env):
        return None

    def action_mask_spec(self, env):
        return None

    @staticmethod
    def env_name():
        return "altruistic_env"

    @staticmethod
    def log_info(batch):
        return {"collection/violations": batch["next", "cost"].sum().item()}


class Progress(Callback):
    def on_batch_collected(self, batch):
        after = batch["next"]
        print(
            f"reward per step {after['agents', 'reward'].mean():.4f}, arrivals: {after['terminated'].sum()} "
            f"of {after['done'].sum()}, violations: {after['cost'].sum():.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="corridor")
    parser.add_argument("--iterations", type=int, default=20)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarl"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)

    # On a busy machine, PyTorch's threads slow small networks down badly.
    torch.set_num_threads(1)
    config = ExperimentConfig.get_from_yaml()
    config.max_n_iters, config.max_n_frames = args.iterations, None
    config.on_policy_n_envs_per_worker, config.on_policy_collected_frames_per_batch = 64, 4_096
    config.on_policy_n_minibatch_iters, config.on_policy_minibatch_size = 4, 512
    config.lr, config.gamma = 1e-3, 0.95
    config.evaluation_interval, config.render = 10 * config.on_policy_collected_frames_per_batch, False
    config.loggers, config.save_folder = ["csv"], str(args.out)
    network = MlpConfig(num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)
    task = ShieldedTask(args.scenario, {"shield": {}, "action_repeat": 5})
    Experiment(
        task, MappoConfig.get_from_yaml(), network, seed=0, config=config, callbacks=[Progress()]
    ).run()
