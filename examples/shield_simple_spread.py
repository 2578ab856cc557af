"""Shield MPE2's simple_spread against collisions. It needs `pip install mpe2`.

python examples/shield_simple_spread.py
"""

import argparse
from itertools import combinations

import numpy as np
from mpe2 import simple_spread_v4

import altruistic_env as ae

NAMES = ["agent_0", "agent_1", "agent_2"]
PERIOD, DIAMETER, MARGIN = 0.1, 0.3, 0.06

bodies = [
    ae.Agent(
        name,
        state_dim=4,
        state_names=["x", "y", "vx", "vy"],
        drift=lambda x, near: [x[2], x[3], -2.5 * x[2], -2.5 * x[3]],
        input_matrix=lambda x: [[0, 0], [0, 0], [1, 0], [0, 1]],
        input_bounds=(-5, 5),
    )
    for name in NAMES
]
apart = [
    ae.PairBarrier(a, b, lambda p, q: ae.distance(p[:2], q[:2]) - DIAMETER) for a, b in combinations(NAMES, 2)
]


def state(env):
    return {body.name: [*body.state.p_pos, *body.state.p_vel] for body in env.unwrapped.world.agents}


def to_force(action):
    """An action is [nothing, left, right, down, up], each from 0 to 1."""
    return [5 * (action[2] - action[1]), 5 * (action[4] - action[3])]


def to_action(force):
    return (np.array([0, -force[0], force[0], -force[1], force[1]]) / 5).clip(0, 1).astype(np.float32)


def rush(observation, place):
    """Head for the landmark with the agent's own number, blind to the others."""
    return to_action(8 * observation[4 + 2 * place : 6 + 2 * place] - 2 * observation[:2])


def gap(env):
    places = [body.state.p_pos for body in env.unwrapped.world.agents]
    return min(np.linalg.norm(p - q) for p, q in combinations(places, 2)) - DIAMETER


def run(env, seeds):
    """The steps that end in a collision, and the team's mean return."""
    collisions, total = 0, 0.0
    for seed in seeds:
        observations, _ = env.reset(seed=seed)
        while env.agents:
            actions = {name: rush(observations[name], place) for place, name in enumerate(NAMES)}
            observations, rewards, *_ = env.step(actions)
            collisions += gap(env) < 0
            total += np.mean(list(rewards.values()))
    return f"{collisions} collisions, return {total / len(seeds):.1f}"


def starts_apart(env, episodes):
    """Seeds for that many episodes. simple_spread may start with an overlap, which no shield can undo."""
    seeds, seed = [], 0
    while len(seeds) < episodes:
        env.reset(seed=seed)
        seeds += [seed] * bool(gap(env) > 0)
        seed += 1
    return seeds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=200)
    bare = simple_spread_v4.parallel_env(continuous_actions=True)
    seeds = starts_apart(bare, parser.parse_args().episodes)
    print("without the shield:", run(bare, seeds))
    # simple_spread moves a body before it applies the force. The margin covers that lag.
    system = ae.System(bodies, pair_barriers=apart)
    shielded = ae.ParallelShield(
        bare, system, state, PERIOD, to_input=to_force, to_action=to_action, margin=MARGIN
    )
    print("with the shield:", run(shielded, seeds))
