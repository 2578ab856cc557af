"""Prints the speed tables of docs/results.md. Run it on an idle machine with two or more cores."""

import argparse
import multiprocessing
import os
import platform
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import TypeVar

import footprint
from workloads import BATCH, Figures

from altruistic_env.baselines._studies import table

Result = TypeVar("Result")
Pair = tuple[Figures, Figures]


def _pinned(cores: int, function: Callable[..., Result], *arguments: object) -> Result:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    return function(*arguments)


def measure(function: Callable[..., Result], *arguments: object, cores: int = 1) -> Result:
    """In a new process, so that no measurement inherits another's threads or memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_pinned, cores, function, *arguments).result()


def middle(runs: list[Figures]) -> Figures:
    return {key: median(run[key] for run in runs) for key in runs[0]}


def comparison(work: str, beside: str, runs: list[Pair]) -> dict[str, str]:
    mine, theirs = (middle(list(side)) for side in zip(*runs, strict=True))
    ratios = [other["median"] / own["median"] for own, other in runs]
    return {
        "work": work,
        "median": f"{mine['median']:,.1f}",
        "p99": f"{mine['p99']:,.0f}",
        "corrected": f"{100 * mine['corrected']:.0f} %",
        "beside": beside,
        "its median": f"{theirs['median']:,.1f}",
        "its p99": f"{theirs['p99']:,.0f}",
        "times faster": f"{median(ratios):.3g}",
        "range": f"{min(ratios):.3g} to {max(ratios):.3g}",
        "by means": f"{median(other['mean'] / own['mean'] for own, other in runs):.3g}",
    }


def ratios(runs: int) -> list[dict[str, str]]:
    import ours
    import peers

    pairs: dict[tuple[str, str], Callable[[], Pair]] = {
        ("`escort` step", "MPE2, 5 agents"): lambda: (
            measure(ours.step, "escort", 10_000, 3, {}),
            measure(peers.mpe_step, 5),
        ),
        ("`formation` step", "MPE2, 6 agents"): lambda: (
            measure(ours.step, "formation", 6_000, 3, {}),
            measure(peers.mpe_step, 6),
        ),
        ("filter call, no guard", "CBFpy"): lambda: (
            measure(ours.escort_filter, False),
            measure(peers.cbfpy_filter, False),
        ),
        (f"batch of {BATCH}, no guard", "CBFpy, `vmap`"): lambda: (
            measure(ours.escort_filter, True),
            measure(peers.cbfpy_filter, True),
        ),
        **{
            (f"batch of {copies:,}, `{name}`, two cores", "one core"): partial(
                measure, ours.batched_steps, name, copies, cores=2
            )
            for name, copies in (("escort", BATCH), ("formation", BATCH), ("escort", 8 * BATCH))
        },
    }
    return [comparison(*names, [pair() for _ in range(runs)]) for names, pair in pairs.items()]


def batches(runs: int) -> list[dict[str, str]]:
    import ours
    import peers

    rows = []
    for name, agents in (("escort", 5), ("formation", 6)):
        sides = {
            "ours, shielded": (ours.batch_step, name, True),
            "ours, no shield": (ours.batch_step, name, False),
            "VMAS": (peers.vmas_step, agents),
            "JaxMARL": (peers.jaxmarl_step, agents),
        }
        results = [{label: measure(*side)["mean"] for label, side in sides.items()} for _ in range(runs)]
        rows.append({"agents": f"{agents}, `{name}`", **{k: f"{v:,.0f}" for k, v in middle(results).items()}})
    return rows


def _team(agents: int) -> tuple[object, ...]:
    return "formation", 250, 6 if agents < 1000 else 2, {"num_agents": agents}


def teams(runs: int) -> list[dict[str, str]]:
    import ours

    sizes = (30, 100, 300, 1000)
    results = [{str(n): measure(ours.step, *_team(n))["median"] for n in sizes} for _ in range(runs)]
    times = middle(results)
    return [
        {"agents": "a step", **{n: f"{time:,.0f}" for n, time in times.items()}},
        {"agents": "for each agent", **{n: f"{time / int(n):.1f}" for n, time in times.items()}},
    ]


def attacked(runs: int) -> list[dict[str, str]]:
    import ours

    row = {"step": "under the search, mean"}
    for name in ("escort", "formation", "platoon", "swarm"):
        attacks = measure(ours.searched_attacks, name)
        row[name] = f"{median(measure(ours.attacked_step, name, attacks)['mean'] for _ in range(runs)):,.0f}"
    return [row]


def users(runs: int) -> list[dict[str, str]]:
    import ours

    rows = []
    for name in ours.USERS:
        figures = middle([measure(ours.users_step, name) for _ in range(runs)])
        rows.append(
            {
                "system": name,
                "corrected": f"{100 * figures['corrected']:.0f} %",
                "median": f"{figures['median']:,.0f}",
                "p99": f"{figures['p99']:,.0f}",
                "plan steps": f"{figures['plan steps']:,.0f}",
                "no guard: median": f"{figures['bare median']:,.0f}",
                "its p99": f"{figures['bare p99']:,.0f}",
            }
        )
    return rows


def plants(runs: int) -> list[dict[str, str]]:
    import ours

    rows = []
    for name in ("escort", "formation"):
        results = [measure(ours.steps_on_plants, name) for _ in range(runs)]
        for kind in ("median", "mean"):
            times = {label: median(result[label][kind] for result in results) for label in ours.PLANTS}
            exact = times.pop("exact")
            cells = {label: f"{time / exact:.2f} times" for label, time in times.items()}
            rows.append({"step": f"`{name}`, {kind}", "exact": f"{exact:.0f}", **cells})
    return rows


def others(runs: int) -> list[dict[str, str]]:
    import ours

    share = middle([measure(ours.training_share, cores=2) for _ in range(runs)])
    peaks, start = measure(footprint.growth), measure(footprint.later_start)
    built, first = measure(footprint.building, 1000), measure(footprint.first_start)
    figures = {
        "env and shield in PPO on `escort`": (
            f"{100 * share['share']:.1f} % of {share['seconds']:.0f} s, "
            f"with {100 * share['corrected']:.0f} % of steps corrected"
        ),
        "a new process, to its first guarded step and exit": f"{start['seconds']:.2f} s",
        "the same after an install, which compiles the kernels": f"{first['seconds']:.0f} s",
        "building `formation` with 1,000 agents": f"{built['seconds']:.0f} s and {built['megabytes']:.0f} MB",
        "peak memory before and after a million steps": f"{peaks['warm']:.1f} and {peaks['steps']:.1f} MB",
        "after 100 and after 1,000 environments, built and dropped": (
            f"{peaks['100 envs']:.1f} and {peaks['1000 envs']:.1f} MB"
        ),
    }
    return [{"figure": name, "measured": value} for name, value in figures.items()]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].partition(": ")[2] if names else platform.processor()


def main() -> None:
    tables = {part.__name__: part for part in (ratios, batches, teams, attacked, plants, users, others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--runs", type=int, default=3, help="a figure is the median of so many")
    given = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    names = ("numba", "mpe2", "vmas", "jaxmarl", "cbfpy", "jax", "stable-baselines3")
    packages = [f"{name} {version(name)}" for name in names]
    print(processor(), f"{os.cpu_count()} cores", f"Python {platform.python_version()}", *packages, sep=", ")
    print("Times are in microseconds unless they have a unit.\n", flush=True)
    for name in given.tables:
        print(f"{table(tables[name](given.runs))}\n", flush=True)


if __name__ == "__main__":
    main()
