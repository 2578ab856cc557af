"""Prints the tables on crowds in docs/results.md."""

import argparse
import os
import time
from collections.abc import Iterator

import crowd_timing as timing
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from speed import measure
from tqdm import tqdm

import altruistic_env as ae
from altruistic_env.baselines import make_policy
from altruistic_env.baselines._studies import table

# The scenarios' gains were chosen on seed 0.
FIRST_SEED = 20_000
TIMED_STEPS = 200

Row = dict[str, object]


def plain_clearance(places: np.ndarray, discs: np.ndarray, radius: float) -> float:
    """The least of any body's, by a check that shares no code with the shield."""
    between = KDTree(places).query(places, 2)[0][:, 1].min() - 2 * radius
    return min(between, (cdist(places, discs[:, :-1]) - discs[:, -1] - radius).min(initial=np.inf))


def arrival_row(
    dynamics: str, agents: int, layouts: int, side: float | None = None, obstacles: int = 0
) -> Row:
    """An episode ends once every agent has been at its goal, or after 4,096 steps."""
    arguments = {"num_agents": agents, "dynamics": dynamics, "side": side, "num_obstacles": obstacles}
    env = ae.vector_env("crowd", 1, {"sidestep": True}, **arguments)
    reached, least, words, seconds, costs = [], np.inf, [], [], 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + layouts):
        observations, _ = env.reset(seed=seed)
        act, goals, discs = (
            make_policy("nominal", env),
            env.parameters()["goals"][0],
            env.parameters()["obstacles"][0],
        )
        has_reached, is_over = np.zeros(agents, dtype=bool), False
        while not (is_over or has_reached.all()):
            actions, began = act(observations), time.thread_time()
            observations, _, _, truncated, info = env.step(actions)
            seconds.append(time.thread_time() - began)
            places = info["final_state"][0].reshape(agents, -1)[:, : goals.shape[1]]
            has_reached |= np.linalg.norm(places - goals, axis=1) <= 0.1
            least, is_over = min(least, plain_clearance(places, discs, 0.05)), truncated[0]
            words.append(info["shield"]["guard"][0])
            costs += info["cost"][0]
        reached.append(has_reached.mean())
    return {
        "agents": f"{agents:,} {dynamics}s" + f", {obstacles} discs" * bool(obstacles),
        "layouts": layouts,
        "arrive": f"{100 * np.mean(reached):.1f} %",
        "cost": int(costs),
        "least clearance": f"{least:.4f}",
        "steps": f"{len(words) // layouts:,}",
        "taken over": f"{100 * words.count('took_over') / len(words):.1f} %",
        "median ms": f"{1e3 * np.median(seconds):.2f}",
        "99th": f"{1e3 * np.percentile(seconds, 99):,.1f}",
        "slowest": f"{1e3 * max(seconds):,.0f}",
    }


def arrival() -> Iterator[Row]:
    for dynamics in ("point", "car", "drone"):
        for agents, layouts in ((8, 16), (64, 4), (256, 2), (1_024, 1)):
            yield arrival_row(dynamics, agents, layouts)
    yield arrival_row("point", 256, 2, side=16.0, obstacles=128)


def takeovers() -> Iterator[Row]:
    """An agent loses its action if it does not get the input that the filter alone gives in that state."""
    scenario = ae.make_scenario("formation", num_agents=100)
    alone, (lower, upper) = ae.SafetyFilter(scenario.system, **scenario.shield), scenario.system.input_bounds
    for policy in ("bang_bang_80", "ram", "reckless"):
        env, lost = ae.vector_env(scenario, 4, {}), []
        observations, _ = env.reset(seed=FIRST_SEED)
        act = make_policy(policy, env)
        for _ in range(scenario.max_cycles):
            x, parameters, actions = env.state(), env.parameters(), act(observations)
            observations, *_, info = env.step(actions)
            if (is_taken := info["shield"]["guard"] == "took_over").any():
                answers = alone(x, (upper - lower) / 2 * actions.reshape(4, -1), parameters).u / (
                    (upper - lower) / 2
                )
                differs = (
                    np.abs(answers.reshape(actions.shape) - info["shield"]["applied"]).max(axis=2) > 1e-6
                )
                lost += differs[is_taken].sum(axis=1).tolist()
        counts = np.percentile(lost, [50, 90]).round().astype(int).tolist() if lost else ["-", "-"]
        yield {"policy": policy, "takeovers": len(lost), "median agents": counts[0], "90th": counts[1]}


def scaling() -> Iterator[Row]:
    """At a quarter of the benchmark's greatest density, and at that."""
    for sides in ((4.0, 16.0), (2.0, 8.0)):
        few, many = (
            measure(timing.crowd_steps, agents, side, "point", TIMED_STEPS)
            for agents, side in zip((64, 1_024), sides, strict=True)
        )
        yield {
            "sides": f"{sides[0]:g} and {sides[1]:g}",
            "us for each of 64": f"{1e3 * few['median'] / 64:.1f}",
            "of 1,024": f"{1e3 * many['median'] / 1_024:.1f}",
            "times": f"{many['median'] / few['median'] / 16:.2f}",
            "building 1,024": f"{many['build']:.0f} s",
            "peak memory": f"{many['memory']:.0f} MB",
        }


def vmas() -> Iterator[Row]:
    for bodies in (64, 256, 1_024):
        yield {"bodies": bodies, "VMAS's world, ms": f"{measure(timing.vmas_steps, bodies)['median']:,.0f}"}


def main() -> None:
    tables = {part.__name__: part for part in (arrival, takeovers, scaling, vmas)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for name in parser.parse_args().tables:
        print(f"{name}\n\n{table(list(tqdm(tables[name](), name, unit='row')))}\n", flush=True)


if __name__ == "__main__":
    main()
