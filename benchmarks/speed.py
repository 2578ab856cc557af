"""Prints the speed tables of docs/results.md. Run it on an idle machine with two or more cores."""

import multiprocessing
import os
import platform
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

import ours
import peers
from workloads import BATCH

from altruistic_env.baselines._studies import decimal, percent, table


def _pinned(cores: int, function: Callable[..., Any], *arguments: Any) -> Any:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-cores:])
    return function(*arguments)


def measure(function: Callable[..., Any], *arguments: Any, cores: int = 1) -> dict[str, float]:
    """In a new process, so that no measurement inherits another's threads or memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_pinned, cores, function, *arguments).result()


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return names[0].partition(": ")[2] if names else platform.processor()


def comparison(
    work: str, mine: dict[str, float], beside: str, theirs: dict[str, float], aim: str
) -> dict[str, Any]:
    return {
        "work": work,
        "median": f"{mine['median']:,.1f}",
        "p99": f"{mine['p99']:,.0f}",
        "rounds": decimal(mine["rounds"], 1),
        "corrected": percent(mine["corrected"], 0),
        "beside": beside,
        "its median": f"{theirs['median']:,.1f}",
        "its p99": f"{theirs['p99']:,.0f}",
        "times faster": f"{theirs['median'] / mine['median']:.3g}",
        "by means": f"{theirs['mean'] / mine['mean']:.3g}",
        "needed / goal": aim,
    }


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    packages = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "mpe2", "cbfpy", "jax", "stable-baselines3")
    )
    print(
        f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}\n", flush=True
    )
    start = measure(ours.first_step)
    batch, two_cores = (measure(ours.escort_filter, True, n, cores=n) for n in (1, 2))
    small, large = (measure(ours.formation_step, agents, "distributed") for agents in (100, 1000))
    rows = [
        comparison(
            "shielded `escort` step",
            measure(ours.escort_step),
            "MPE2 step",
            measure(peers.mpe_step),
            "5 / 15",
        ),
        comparison(
            "filter call",
            measure(ours.escort_filter, False, 1),
            "CBFpy",
            measure(peers.cbfpy_filter, False),
            "3 / 10",
        ),
        comparison(
            f"batch of {BATCH}, one core", batch, "CBFpy, `vmap`", measure(peers.cbfpy_filter, True), "4 / 20"
        ),
        comparison("that batch, two cores", two_cores, "one core", batch, "1.6 / 1.9"),
        comparison(
            "`formation` step, 1,000",
            large,
            "`centralized`",
            measure(ours.formation_step, 1000, "centralized"),
            "2 / 10",
        ),
        comparison("`formation` step, 100", small, "1,000 agents", large, "at most 13 / 10"),
    ]
    print(f"Times in microseconds.\n\n{table(rows)}\n", flush=True)

    share, run = measure(ours.training_share, cores=2), measure(ours.long_run)
    sizes = [measure(ours.formation_memory, agents) for agents in (100, 300, 1000)]
    others = {
        "env and shield in PPO training (at most 30 %, goal 5 %)": (
            f"{share['env'] / share['whole']:.1%} of {share['whole']:.0f} s, "
            f"{share['corrected']:.0%} of steps corrected"
        ),
        "memory of `formation` with 100, 300 and 1,000 agents": ", ".join(
            f"{s['megabytes']:.0f}" for s in sizes
        )
        + " MB",
        "time to build them": ", ".join(f"{size['seconds']:.1f}" for size in sizes) + " s",
        "a new process, to its first shielded step and exit": f"{start['seconds']:.2f} s",
        "peak memory before and after a million steps": f"{run['before']:.1f} and {run['after']:.1f} MB",
    }
    print(table([{"figure": name, "measured": value} for name, value in others.items()]))


if __name__ == "__main__":
    main()
