"""Prints the tables on crowds in docs/results.md."""

import argparse
import os
import time
import warnings
from collections.abc import Iterator

import crowd_timing as timing
import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from speed import measure, measure_in, unpacked
from tqdm import tqdm

import altruistic_env as ae
from altruistic_env.baselines import make_policy, stress

RELEASE = "b8c43f6"
# The scenarios' gains were chosen on seed 0.
FIRST_SEED = 100
TIMED_STEPS = 200
ATTACKED = {
    "`crowd`, 32 points, 8 discs": ("crowd", {"side": 2.5, "num_obstacles": 8}),
    "`crowd`, 32 cars, 8 discs": ("crowd", {"side": 2.5, "num_obstacles": 8, "dynamics": "car"}),
    "`crowd`, 32 drones, 4 balls": ("crowd", {"side": 1.5, "num_obstacles": 4, "dynamics": "drone"}),
    "`porters`, 2 teams": ("porters", {}),
    "`formation`, 12 solid": ("formation", {"num_agents": 12, "solid": True}),
}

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


def attacks() -> Iterator[Row]:
    warnings.simplefilter("ignore", UserWarning)
    for label, (name, arguments) in ATTACKED.items():
        guarded, alone = (
            stress(
                name,
                {"guard": guard},
                steps=15_000,
                max_cycles=300,
                seed=FIRST_SEED,
                advice=False,
                **arguments,
            ).total
            for guard in (True, False)
        )
        yield {
            "system": label,
            "steps": f"{guarded['steps']:,}",
            "violating": f"{guarded['violations']} of {guarded['episodes']}",
            "least barrier": f"{guarded['min_barrier']:.4f}",
            "taken over": f"{100 * guarded['took_over']:.1f} %",
            "unguarded": f"{100 * guarded['unguarded']:.1f} %",
            "filter alone: violating": f"{alone['violations']} of {alone['episodes']}",
        }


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
            measure(timing.crowd_steps, agents, side, "point", TIMED_STEPS)[0]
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


def release() -> Iterator[Row]:
    def row(work: str, ours: float, theirs: float) -> Row:
        return {
            "work": work,
            "now": f"{ours:.3g}",
            "released": f"{theirs:.3g}",
            "times as fast": f"{theirs / ours:.3g}",
        }

    with unpacked(RELEASE) as folder:
        for agents, dynamics in ((128, "point"), (64, "car")):
            ours, recording = measure(timing.crowd_steps, agents, 8.0, dynamics, TIMED_STEPS)
            theirs = measure_in(folder, timing.all_pairs_steps, dynamics, recording)
            yield row(f"a step of {agents} {dynamics}s, ms", ours["median"], theirs["median"])
            yield row("building them, s", ours["build"], theirs["build"])
        for name in ("unicycles", "platoon", "slung_load", "tanks", "swarm", "escort", "formation"):
            ours, theirs = measure(timing.rammed_steps, name), measure_in(folder, timing.rammed_steps, name)
            yield row(f"a step of `{name}`, ms", ours["median"], theirs["median"])


def vmas() -> Iterator[Row]:
    for bodies in (64, 256, 1_024):
        yield {"bodies": bodies, "VMAS's world, ms": f"{measure(timing.vmas_steps, bodies)['median']:,.0f}"}


def main() -> None:
    # Workers import this file, and those that measure the release lack today's private modules.
    from altruistic_env.baselines._studies import table

    tables = {part.__name__: part for part in (arrival, attacks, takeovers, scaling, release, vmas)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for name in parser.parse_args().tables:
        print(f"{name}\n\n{table(list(tqdm(tables[name](), name, unit='row')))}\n", flush=True)


if __name__ == "__main__":
    main()
