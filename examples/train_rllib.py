"""RLlib's PPO with a policy for each agent, and two env runners. Needs the `ray` extra."""

import argparse

import altruistic_env as ae
from altruistic_env.baselines import local_ray


def make_env(config):
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv

    return ParallelPettingZooEnv(ae.SafetyShield(ae.parallel_env("escort"), mode="altruistic"))


def count_violations(*, episode, metrics_logger, **_):
    costs = [info["cost"] for info in episode.get_infos(agent_ids="agent_0")["agent_0"]]
    metrics_logger.log_value("violations", float(any(costs)), reduce="lifetime_sum")


def train(iterations, batch):
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.tune.registry import register_env

    register_env("escort", make_env)
    agents = ae.parallel_env("escort").possible_agents
    algorithm = (
        PPOConfig()
        .environment("escort")
        .env_runners(num_env_runners=2)
        .multi_agent(policies=set(agents), policy_mapping_fn=lambda agent, *_, **__: agent)
        .rl_module(model_config={"fcnet_hiddens": [64, 64]})
        .training(
            lr=1e-3,
            gamma=0.98,
            lambda_=0.9,
            train_batch_size_per_learner=batch,
            minibatch_size=400,
            num_epochs=5,
        )
        .callbacks(on_episode_end=count_violations)
        .debugging(seed=0)
        .build_algo()
    )
    for iteration in range(1, iterations + 1):
        figures = algorithm.train()["env_runners"]
        mean = figures["episode_return_mean"] / len(agents)
        print(f"iteration {iteration}: return {mean:.2f}, violations so far: {figures['violations']:.0f}")
    algorithm.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=10)
    parser.add_argument("--batch", type=int, default=4000, help="steps in each iteration, at least 800")
    args = parser.parse_args()
    # Ray is imported inside: see `local_ray`. For a cluster, call `ray.init(address)` instead.
    with local_ray(num_cpus=3):
        train(args.iterations, args.batch)
