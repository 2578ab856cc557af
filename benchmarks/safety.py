"""Prints the safety tables of docs/results.md, in about an hour of CPU, shared between two processes."""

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

# Nothing was tuned on the seeds from here on: the tests and the guard's constants use lower ones.
FIRST_SEED = 30_000
_formation, _crowd = partial(ae.make_scenario, "formation"), partial(ae.make_scenario, "crowd")
SYSTEMS: dict[str, Callable[[], ae.Scenario]] = {
    **{
        name: partial(ae.make_scenario, name)
        for name in ("escort", "formation", "corridor", "epidemic", "power_grid")
    },
    **{
        name: getattr(user_systems, name) for name in ("platoon", "unicycles", "slung_load", "tanks", "swarm")
    },
    **{name: getattr(more_systems, name) for name in more_systems.NAMES},
}
VARIANTS: dict[str, Callable[[], ae.Scenario]] = {
    "formation, altruistic": _formation,
    "formation, moving discs": partial(_formation, obstacle_speed=0.3),
    "formation, half passive": partial(_formation, passive=[1, 3, 5]),
}
BODIES: dict[str, Callable[[], ae.Scenario]] = {
    "formation, 12 solid": partial(_formation, num_agents=12, solid=True),
    "porters, 2 teams": partial(ae.make_scenario, "porters"),
    "crowd, 32 points": partial(_crowd, side=2.5, num_obstacles=8),
    "crowd, 32 cars": partial(_crowd, side=2.5, num_obstacles=8, dynamics="car"),
    "crowd, 32 drones": partial(_crowd, side=1.5, num_obstacles=4, dynamics="drone"),
    "crowd, 256 points": partial(_crowd, num_agents=256, side=4.0),
}
CASES = SYSTEMS | VARIANTS | BODIES
PLANTS: dict[str, dict[str, float] | None] = {
    "exact": None,
    "Euler": None,
    "weak": {"gain": 0.9},
    "late": {"delay": 1},
    "sensor": {"sensor": 0.005},
    "push": {"push": 0.1},
}
NOISE = 0.5
# The episodes that the search gets, and the scripted policies as many. It learns in 16 generations, or from
# every four episodes where there are fewer than 64.
EPISODES, EPISODES_OF_BODIES, EPISODES_OF_MANY, EPISODES_ON_PLANTS = 256, 128, 32, 32
# A crowd's own episodes are ten times as long, and an attack would spend most of that in one jam.
CYCLES_OF_BODIES = 300
NOMINAL_EPISODES = 64
LATE_SYSTEMS, ODD_SYSTEMS, DISTURBED_SYSTEMS = 256, 1_024, 12

Figures = dict[str, float]
Row = dict[str, object]


class Trial(NamedTuple):
    """A system with its shield and its plant, and the two ways to test it."""

    case: str
    seed: int
    guard: bool = True
    plant: str = "exact"
    noise: float = 0.0
    disturbance: float = 0.0

    def attack(self, episodes: int) -> Figures:
        """A stress test with the steps of so many whole episodes for each of its two halves."""
        scenario = self._scenario()
        cycles = CYCLES_OF_BODIES if self.case in BODIES else scenario.max_cycles
        report = stress(
            scenario,
            self._shield(),
            steps=episodes * cycles,
            max_cycles=cycles,
            seed=self.seed,
            advice=False,
            noise=self.noise,
            plant=PLANTS[self.plant],
        )
        return dict(report.total)

    def drive(self, is_shielded: bool = True) -> Figures:
        """Episodes of the nominal controller."""
        summary = evaluate(
            self._scenario(),
            "nominal",
            self._shield() if is_shielded else None,
            episodes=NOMINAL_EPISODES,
            seed=UNSEEN_SEED + self.seed,
            plant=PLANTS[self.plant],
        )
        return dict(summary)

    def _scenario(self) -> ae.Scenario:
        return with_euler_plant(CASES[self.case]()) if self.plant == "Euler" else CASES[self.case]()

    def _shield(self) -> dict[str, object]:
        mode = "altruistic" if self.case.endswith("altruistic") else "collaborative"
        return {"mode": mode, "guard": self.guard, "threads": 1, "disturbance": self.disturbance}


class Study(NamedTuple):
    """Measures the rows of the tables. Each table is named after its method."""

    scale: float
    seed: int
    folder: Path | None

    def row(self, name: str, *key: object) -> tuple[Row, float]:
        """One row of a table, and its seconds of CPU. From the folder, if an earlier run left it there."""
        label = "_".join(map(str, (name, *key, self.scale, self.seed))).replace(" ", "")
        path = None if self.folder is None else self.folder / f"{label}.json"
        if path is not None and path.exists():
            return tuple(json.loads(path.read_text()))
        warnings.simplefilter("ignore", UserWarning)
        start = time.process_time()
        result = getattr(self, name)(*key), time.process_time() - start
        if path is not None:
            path.with_suffix(".part").write_text(json.dumps(result))
            path.with_suffix(".part").replace(path)
        return result

    def scaled(self, count: int) -> int:
        return max(round(self.scale * count), 1)

    def attacked(self, trial: Trial, episodes: int) -> Row:
        guarded = trial.attack(self.scaled(episodes))
        alone = trial._replace(guard=False).attack(self.scaled(episodes // 4))
        return {
            "steps": f"{guarded['steps']:,}",
            **_harm(guarded),
            "filter alone: violating": _violations(alone),
        }

    def hostile(self, case: str) -> Row:
        episodes = EPISODES_OF_MANY if "256" in case else EPISODES_OF_BODIES if case in BODIES else EPISODES
        return {"system": case, **self.attacked(Trial(case, self.seed), episodes)}

    def noisy(self, case: str, disturbance: float) -> Row:
        trial = Trial(case, self.seed, noise=NOISE, disturbance=disturbance)
        return {"system": case, "disturbance": disturbance, **self.attacked(trial, EPISODES // 2)}

    def plants(self, case: str, plant: str) -> Row:
        attacked = Trial(case, self.seed, plant=plant).attack(self.scaled(EPISODES_ON_PLANTS))
        return {"system": case, "plant": plant, **_harm(attacked)}

    def nominal(self, case: str, plant: str) -> Row:
        trial = Trial(case, self.seed, plant=plant)
        driven = trial.drive()
        try:
            bare = _success(trial.drive(is_shielded=False))
        except FloatingPointError:
            bare = "diverges"
        return {
            "system": case,
            "plant": plant,
            "success": _success(driven),
            "violating": driven["violations"],
            "taken over": percent(driven["took_over"]),
            "with no shield": bare,
        }

    def late(self, onset: str) -> Row:
        onsets = list(late_systems.ONSETS)
        every = range(self.seed, self.seed + max(self.scaled(LATE_SYSTEMS), len(onsets)))
        seeds = [seed for seed in every if onsets[seed % len(onsets)] == onset]
        totals = map(sum, zip(*map(late_systems.compare_verdicts, seeds), strict=True))
        names = (name.replace("_", " ") for name in late_systems.Verdicts._fields)
        return {"onset": onset, "systems": len(seeds), **dict(zip(names, totals, strict=True))}

    def rounding(self, form: str) -> Row:
        systems = ODD_SYSTEMS if form == "bare filter, single precision" else ODD_SYSTEMS // 8
        seeds = range(self.seed, self.seed + self.scaled(systems))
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
        row: Row = {"system": kind}
        seeds = range(self.seed, self.seed + self.scaled(DISTURBED_SYSTEMS))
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
    names = ["hostile", "plants", "nominal", "rounding", "disturbed", "noisy", "late"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=names, default=names)
    parser.add_argument("--systems", nargs="+", choices=CASES, default=list(CASES), metavar="NAME")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the attacks and the systems")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="the first seed of every table")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder of finished rows, from which a run resumes")
    given = parser.parse_args()
    if given.keep is not None:
        given.keep.mkdir(parents=True, exist_ok=True)
    on_plants = [(case, plant) for case in given.systems if case in SYSTEMS for plant in PLANTS]
    keys = {
        "hostile": [(case,) for case in given.systems],
        "plants": [(case, plant) for case, plant in on_plants if plant != "exact"],
        "nominal": on_plants,
        "rounding": [(form,) for form in odd_systems.FORMS],
        "disturbed": [(kind,) for kind in disturbed_systems.KINDS],
        "noisy": [(case, bound) for case in ("escort", "formation") for bound in (0.0, NOISE)],
        "late": [(onset,) for onset in late_systems.ONSETS],
    }
    measure = delayed(Study(given.scale, given.seed, given.keep).row)
    for name in filter(keys.get, given.tables):
        rows, seconds = zip(
            *Parallel(given.processes)(measure(name, *key) for key in keys[name]), strict=True
        )
        print(f"{name}, in {sum(seconds) / 60:.1f} minutes of CPU\n\n{table(list(rows))}\n", flush=True)


if __name__ == "__main__":
    main()
