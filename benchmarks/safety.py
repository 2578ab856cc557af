"""Prints the safety tables of docs/results.md. At full scale they take hours."""

import argparse
import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from joblib import Parallel, delayed

import altruistic_env as ae
from altruistic_env.baselines import evaluate, stress
from altruistic_env.baselines._studies import decimal, percent, table
from altruistic_env.baselines._studies.evaluation import UNSEEN_SEED
from altruistic_env.scenarios import with_euler_plant

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import disturbed_systems
import late_systems
import more_systems
import odd_systems
import user_systems

MODES = ("collaborative", "altruistic")
NO_SHIELD = "none"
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
PLANTS: dict[str, dict[str, float] | None] = {
    "exact": None,
    "Euler": None,
    "weak": {"gain": 0.9},
    "late": {"delay": 1},
    "sensor": {"sensor": 0.005},
    "push": {"push": 0.1},
}
LATE_SYSTEMS = ODD_SYSTEMS = 1_024
# The tests use the seeds below this one.
FIRST_ODD_SEED = 10_000
DISTURBED_SYSTEMS = 12

Figures = dict[str, float]
Row = dict[str, object]


class Trial(NamedTuple):
    """A stress test of so many steps for each adversary. With none, the nominal controller's episodes."""

    case: str
    steps: int = 0
    episodes: int = 0
    mode: str = MODES[0]
    guard: bool = True
    plant: str = "exact"
    noise: float = 0.0
    disturbance: float = 0.0
    seed: int = 0

    def run(self) -> Figures:
        scenario = with_euler_plant(CASES[self.case]()) if self.plant == "Euler" else CASES[self.case]()
        gains = dict.fromkeys(("alpha", "beta", "gamma"), 5.0) if self.case.endswith("gains 5") else {}
        shield = {
            "mode": self.mode,
            "guard": self.guard,
            "threads": 1,
            "disturbance": self.disturbance,
            **gains,
        }
        errors = {"noise": self.noise, "plant": PLANTS[self.plant]}
        if self.steps:
            return dict(
                stress(scenario, shield, steps=self.steps, seed=self.seed, advice=False, **errors).total
            )
        return dict(
            evaluate(
                scenario,
                "nominal",
                None if self.mode == NO_SHIELD else shield,
                episodes=self.episodes,
                seed=UNSEEN_SEED + self.seed,
                **errors,
            )
        )


class Study(NamedTuple):
    folder: Path
    scale: float
    seed: int

    def run(self, trial: Trial) -> Figures:
        """From the folder, if an earlier run left the result there."""
        trial = trial._replace(steps=round(self.scale * trial.steps), seed=self.seed)
        path = self.folder / ("_".join(map(str, trial)).replace(" ", "") + ".json")
        if not path.exists():
            start = time.process_time()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                result = {**trial.run(), "seconds": time.process_time() - start}
            path.with_suffix(".part").write_text(json.dumps(result))
            path.with_suffix(".part").replace(path)
        return json.loads(path.read_text())

    def attacked(self, trial: Trial, steps_alone: int) -> Row:
        guarded, alone = self.run(trial), self.run(trial._replace(steps=steps_alone, guard=False))
        return {
            "steps": f"{guarded['steps']:,}",
            **_harm(guarded),
            "filter alone: violating": _violations(alone),
            "its least barrier": decimal(alone["min_barrier"], 3),
        }

    def hostile(self, case: str, mode: str) -> Row:
        trial = Trial(case, 1_000_000 if case in BUILT_IN else 300_000, mode=mode)
        return {"system": case, "mode": mode, **self.attacked(trial, 100_000)}

    def nominal(self, case: str, mode: str) -> Row:
        guarded, alone = (
            self.run(Trial(case, episodes=200, mode=mode, guard=guard)) for guard in (True, False)
        )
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

    def noisy(self, case: str, disturbance: float) -> Row:
        trial = Trial(case, 200_000, noise=NOISE, disturbance=disturbance)
        return {"system": case, "disturbance": disturbance, **self.attacked(trial, trial.steps)}

    def plants(self, case: str, plant: str) -> Row:
        attacked, driven = (self.run(Trial(case, *size, plant=plant)) for size in ((10_000, 0), (0, 64)))
        try:
            bare = _success(self.run(Trial(case, episodes=64, mode=NO_SHIELD, plant=plant)))
        except FloatingPointError:
            bare = "diverges"
        return {
            "system": case,
            "plant": plant,
            **_harm(attacked),
            "nominal: success": _success(driven),
            "its violating": driven["violations"],
            "its taken over": percent(driven["took_over"]),
            "with no shield": bare,
        }

    def late(self, onset: str) -> Row:
        onsets = list(late_systems.ONSETS)
        seeds = range(onsets.index(onset), LATE_SYSTEMS, len(onsets))
        totals = map(sum, zip(*map(late_systems.compare_verdicts, seeds), strict=True))
        names = (name.replace("_", " ") for name in late_systems.Verdicts._fields)
        return {"onset": onset, "systems": len(seeds), **dict(zip(names, totals, strict=True))}

    def rounding(self, form: str) -> Row:
        warnings.simplefilter("ignore", UserWarning)
        systems = (
            ODD_SYSTEMS if form in ("our environment", "bare filter, single precision") else ODD_SYSTEMS // 8
        )
        seeds = range(FIRST_ODD_SEED, FIRST_ODD_SEED + round(self.scale * systems))
        total = odd_systems.total(odd_systems.attack(seed, form) for seed in seeds)
        return {
            "form": form,
            "systems": len(seeds),
            "episodes with a plan": f"{total.planned:,} of {total.episodes:,}",
            "violating after one": total.violating,
            "plans lost": total.lost,
            "taken over": percent(total.took_over / total.steps),
        }

    def disturbed(self, kind: str) -> Row:
        warnings.simplefilter("ignore", UserWarning)
        first, row = FIRST_ODD_SEED + self.seed, dict[str, object](system=kind)
        seeds = range(first, first + max(round(self.scale * DISTURBED_SYSTEMS), 1))
        for name, is_declared in (("declared", True), ("not declared", False)):
            total = disturbed_systems.total(disturbed_systems.attack(s, kind, is_declared) for s in seeds)
            row |= {
                f"{name}: violating": f"{total.violating} of {total.episodes}",
                f"{name}: taken over": percent(total.took_over / total.steps),
                f"{name}: arrive": percent(total.arrived / total.episodes),
            }
        return row


def _violations(summary: Figures) -> str:
    return f"{summary['violations']:,} of {summary['episodes']:,}"


def _success(summary: Figures) -> str:
    return percent(summary["success"]) or f"return {summary['task_return']:.2f}"


def _harm(summary: Figures) -> Row:
    return {
        "violating": _violations(summary),
        "least barrier": decimal(summary["min_barrier"], 4),
        "taken over": percent(summary["took_over"]),
        "unguarded": percent(summary["unguarded"]),
    }


def main() -> None:
    names = ["hostile", "nominal", "late", "rounding", "plants", "disturbed", "noisy"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=names, default=names)
    parser.add_argument("--systems", nargs="+", choices=CASES, default=list(CASES), metavar="NAME")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the hostile steps to run")
    parser.add_argument("--seed", type=int, default=0, help="moves the seeds of attacks and of episodes")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument(
        "--keep", type=Path, default=Path("runs/safety"), help="results here are not run again"
    )
    given = parser.parse_args()
    given.keep.mkdir(parents=True, exist_ok=True)
    by_mode = [(case, mode) for case in given.systems for mode in (MODES if case in BUILT_IN else MODES[:1])]
    rows = {
        "hostile": by_mode,
        "nominal": by_mode,
        "late": [(onset,) for onset in late_systems.ONSETS],
        "rounding": [(form,) for form in odd_systems.FORMS],
        "plants": [(case, plant) for case in given.systems if "," not in case for plant in PLANTS],
        "disturbed": [(kind,) for kind in disturbed_systems.KINDS],
        "noisy": [(case, bound) for case in ("escort", "formation") for bound in (0.0, NOISE)],
    }
    for name in given.tables:
        measure = delayed(getattr(Study(given.keep, given.scale, given.seed), name))
        print(
            f"{name}\n\n{table(Parallel(given.processes)(measure(*row) for row in rows[name]))}\n", flush=True
        )


if __name__ == "__main__":
    main()
