"""Prints the safety tables of docs/results.md. All of them take about three hours of one core."""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

import altruistic_env as ae
from altruistic_env.baselines import evaluate, stress
from altruistic_env.baselines._studies import decimal, percent, table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import more_systems
import user_systems

MODES = ("collaborative", "altruistic")
NOISE = 0.5
_formation = partial(ae.make_scenario, "formation")
BUILT_IN = {
    name: partial(ae.make_scenario, name)
    for name in ("escort", "formation", "corridor", "epidemic", "power_grid")
}
CASES: dict[str, Callable[[], ae.Scenario]] = {
    **BUILT_IN,
    "formation, line": partial(_formation, graph="line"),
    "formation, complete": partial(_formation, graph="complete"),
    "formation, moving discs": partial(_formation, obstacle_speed=0.3),
    "formation, half passive": partial(_formation, passive=[1, 3, 5]),
    "formation, gains 5": _formation,
    "formation, 30 agents": partial(_formation, num_agents=30),
    "formation, 100 agents": partial(_formation, num_agents=100),
    **{
        name: getattr(user_systems, name) for name in ("platoon", "unicycles", "slung_load", "tanks", "swarm")
    },
    **{name: getattr(more_systems, name) for name in more_systems.NAMES},
}


def shield_for(case: str, mode: str, guard: bool, **options: Any) -> dict[str, Any]:
    gains = dict.fromkeys(("alpha", "beta", "gamma"), 5.0) if case.endswith("gains 5") else {}
    return {"mode": mode, "guard": guard, "threads": 1, **gains, **options}


def attack(case: str, steps: int, shield: dict[str, Any], noise: float = 0.0) -> dict[str, Any]:
    try:
        return dict(stress(CASES[case](), shield, steps=steps, noise=noise, advice=False).total)
    except FloatingPointError:
        if shield["guard"]:
            raise
        return {"diverges": True}


def nominal(case: str, shield: dict[str, Any], noise: float = 0.0) -> dict[str, Any]:
    return dict(evaluate(CASES[case](), "nominal", shield, noise=noise))


def kept(folder: Path, function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """The function's result, from `folder` if an earlier run left it there."""
    path = folder / ("".join(c if c.isalnum() else "_" for c in f"{function.__name__}{arguments}") + ".json")
    if not path.exists():
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            result = function(*arguments)
        result["seconds"] = time.process_time() - start
        path.with_suffix(".part").write_text(json.dumps(result))
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


def _violations(summary: dict[str, Any]) -> str:
    if "diverges" in summary:
        return "the state diverges"
    return f"{summary['violations']:,} of {summary['episodes']:,}"


def _beside(guarded: dict[str, Any], alone: dict[str, Any]) -> dict[str, Any]:
    return {
        "steps": f"{guarded['steps']:,}",
        "violating": _violations(guarded),
        "least barrier": decimal(guarded["min_barrier"], 4),
        "taken over": percent(guarded["took_over"], 2),
        "unguarded": percent(guarded["unguarded"], 2),
        "filter alone: violating": _violations(alone),
        "its least barrier": decimal(alone.get("min_barrier"), 3),
    }


def hostile_row(run: Any, scale: float, case: str, mode: str) -> dict[str, Any]:
    steps = 1_000_000 if case in BUILT_IN else 300_000
    guarded = run(attack, case, round(scale * steps), shield_for(case, mode, True))
    alone = run(attack, case, round(scale * 100_000), shield_for(case, mode, False))
    return {"system": case, "mode": mode, **_beside(guarded, alone)}


def nominal_row(run: Any, scale: float, case: str, mode: str) -> dict[str, Any]:
    guarded, alone = (run(nominal, case, shield_for(case, mode, guard)) for guard in (True, False))
    return {
        "system": case,
        "mode": mode,
        "success": percent(guarded["success"]) or "no goal",
        "return": decimal(guarded["task_return"], 2),
        "violating": guarded["violations"],
        "taken over": percent(guarded["took_over"], 2),
        "filter alone: success": percent(alone["success"]),
        "its return": decimal(alone["task_return"], 2),
        "its violating": alone["violations"],
    }


def noisy_row(run: Any, scale: float, case: str, bound: float) -> dict[str, Any]:
    shields = [shield_for(case, MODES[0], guard, disturbance=bound) for guard in (True, False)]
    guarded, alone = (run(attack, case, round(scale * 200_000), shield, NOISE) for shield in shields)
    return {"system": case, "disturbance": bound, **_beside(guarded, alone)}


def main() -> None:
    tables = {"hostile": hostile_row, "nominal": nominal_row, "noisy": noisy_row}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--systems", nargs="+", choices=CASES, default=list(CASES), metavar="NAME")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the hostile steps to run")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument(
        "--keep", type=Path, default=Path("runs/safety"), help="results here are not run again"
    )
    given = parser.parse_args()
    given.keep.mkdir(parents=True, exist_ok=True)
    for name in given.tables:
        rows = [(case, mode) for case in given.systems for mode in (MODES if case in BUILT_IN else MODES[:1])]
        if name == "noisy":
            rows = [(case, bound) for case in ("escort", "formation") for bound in (0.0, NOISE)]
        jobs = (delayed(tables[name])(partial(kept, given.keep), given.scale, *row) for row in rows)
        print(f"{name}\n\n{table(Parallel(given.processes)(jobs))}\n", flush=True)


if __name__ == "__main__":
    main()
