"""Each escort agent filters its own input in its own process, and talks only to its peers, over pipes."""

import multiprocessing

import numpy as np

import altruistic_env as ae

ROUNDS, STEPS = 20, 120


def robot(node, world, peers):
    """`node` is all that this process knows of the system."""
    while (sensed := world.recv()) is not None:
        outbox = node.begin(*sensed)
        for _ in range(ROUNDS - 1):
            for name, pipe in peers.items():
                pipe.send(outbox[name])
            outbox = node.step({name: pipe.recv() for name, pipe in peers.items()})
        world.send(node.u)


def start_robots(nodes):
    """Returns a pipe to each robot."""
    context = multiprocessing.get_context("spawn")
    ends, pipes = {node.name: {} for node in nodes}, {}
    for node in nodes:
        for peer in set(node.peers) - ends[node.name].keys():
            ends[node.name][peer], ends[peer][node.name] = context.Pipe()
        pipes[node.name], theirs = context.Pipe()
        context.Process(target=robot, args=(node, theirs, ends[node.name]), daemon=True).start()
    return pipes


def main():
    env = ae.parallel_env("escort")
    env.reset(seed=0, options={"obstacles": [[1.5, 0.1, 0.4]]})
    system = env.scenario.system
    shield = ae.SafetyFilter(system, "altruistic", **env.scenario.shield, max_rounds=ROUNDS, fallback=False)
    nodes = [shield.node(name) for name in env.agents]
    pipes = start_robots(nodes)

    full_ahead, gap, correction = np.array([2.0, 0.0]), 0.0, 0.0
    for _ in range(STEPS):
        x, layout = env.state(), env.parameters()
        for node in nodes:
            states = {name: x[system.state_slices[name]] for name in node.reads}
            pipes[node.name].send((states, full_ahead, layout))
        inputs = {name: pipe.recv() for name, pipe in pipes.items()}
        joined, nominal = np.concatenate(list(inputs.values())), np.tile(full_ahead, len(nodes))
        gap = max(gap, np.abs(joined - shield(x, nominal, layout).u).max())
        correction = max(correction, np.abs(joined - nominal).max())
        env.step({name: u / 2.0 for name, u in inputs.items()})
    for pipe in pipes.values():
        pipe.send(None)
    print(f"largest correction: {correction:.3f}")
    print(f"largest gap to the in-process solver: {gap:.1e}")


if __name__ == "__main__":
    main()
