"""A finished comparison's figures, and the tables and plots that show them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np

from ...scenarios import Scenario
from .._files import Columns, read_numeric_csv, write_csv, write_text
from .._records import CURVES, RunResult, RunTests, Summary, runs
from .._training import write_despite_lock
from .comparison_arms import Arm
from .comparison_plots import interval, plot_curves, plot_sweep
from .tables import decimal, percent, table

TABLE = "table.md"
_TESTED = ("success", "stalled", "task_return", "corrected", "clearance")
_TESTS: Final = ("shield_on", "shield_off")
_TARGET, _WINDOW = 0.9, 100
_PERIODS: Final = ("periods", "periods_taken_over", "periods_unguarded")
_FIRST_RELEASE = (
    "Later runs keep the first release's gains. But `altruistic` mode has changed since: its weights divide "
    "by the true barrier, and eta decides which constraints yield. In that mode old and new runs differ."
)


def run_name(arm: str, seed: int) -> str:
    return f"{arm}/seed_{seed}"


def write_report(root: Path, scenario: Scenario, arms: Sequence[Arm], seeds: int) -> list[dict[str, Any]]:
    rows = []
    curves: dict[str, list[Columns]] = {}
    swept: dict[str, list[Columns]] = {}
    for arm in arms:
        folders = [root / run_name(arm.name, seed) for seed in range(seeds)]
        metrics = [
            read_numeric_csv(folder / runs.METRICS, ("steps", "seconds", "episodes", *CURVES))
            for folder in folders
        ]
        row = {"arm": arm.name, "eta": arm.eta, "seeds": seeds, **_figures(folders, metrics)}
        rows.append(row)
        shown = curves if arm.eta in (None, 1.0) else swept
        shown[arm.name if arm.shield is None else _marked(row)] = metrics
    _write_tables(root, rows)
    title = f"PPO on {scenario.name}: mean and 95 % band over {seeds} seed(s)"
    write_despite_lock(root / "learning_curves.png", lambda path: plot_curves(curves or swept, title, path))
    if sweep := [row for row in rows if row["eta"] is not None]:
        write_despite_lock(
            root / "eta_sweep.png", lambda path: plot_sweep(sweep, str(scenario.favored), path)
        )
    return rows


def steps_to_target(metrics: Columns) -> int | None:
    """The first update by which 90 % of the latest episodes had succeeded: whole updates, and 100 or more."""
    ended = np.concatenate([[0], metrics["episodes"]])
    won = np.concatenate([[0], np.cumsum(np.rint(np.nan_to_num(metrics["success"]) * np.diff(ended)))])
    for update, steps in enumerate(metrics["steps"], start=1):
        since = np.searchsorted(ended, ended[update] - _WINDOW, side="right") - 1
        if since >= 0 and (won[update] - won[since]) / (ended[update] - ended[since]) >= _TARGET:
            return int(steps)
    return None


def _figures(folders: Sequence[Path], metrics: Sequence[Columns]) -> dict[str, Any]:
    tests = [runs.read_evaluation(folder) for folder in folders]
    results = [runs.read_result(folder) for folder in folders]
    row: dict[str, Any] = {}
    for key in _TESTED:
        values = [dict(_as_trained(test))[key] for test in tests]
        row[key], row[f"{key}_interval"] = (
            (None, None) if None in values else map(float, interval(np.array(values)))
        )
    reached = [(steps, each) for each in metrics if (steps := steps_to_target(each)) is not None]
    seconds = [np.interp(steps, each["steps"], each["seconds"]) for steps, each in reached]
    safe = [_as_trained(test)["safe_success"] for test in tests]
    times = [time for test in tests if (time := _as_trained(test)["time_to_goal"]) is not None]
    return {
        **row,
        "training_episodes": sum(result["episodes"] for result in results),
        "training_violations": sum(result["violations"] for result in results),
        "test_episodes": sum(test["shield_on"]["episodes"] for test in tests),
        **{f"violations_{key}": sum(test[key]["violations"] for test in tests) for key in _TESTS},
        "steps_to_90": float(np.mean([steps for steps, _ in reached])) if reached else None,
        "seeds_at_90": None if row["success"] is None else len(reached),
        **_guard_figures(tests, results, folders[0].parent),
        "seeds_from_first_release": sum(
            runs.read_settings(folder).get("migrated_from") == 1 for folder in folders
        ),
        "safe_success": None if None in safe else float(np.mean(np.array(safe))),
        "seconds_to_90": float(np.mean(seconds)) if reached else None,
        "training_seconds": float(np.mean([each["seconds"][-1] for each in metrics])),
        "violations_by_agent": _by_agent(tests),
        "time_to_goal": float(np.mean(times)) if times else None,
        "seeds_diverged": sum(result.get("ended_by") == "diverged" for result in results),
    }


def _as_trained(tests: RunTests) -> Summary:
    return tests["shield_on"] if tests["as_trained"] == "shield_on" else tests["shield_off"]


def _guard_figures(
    tests: Sequence[RunTests], results: Sequence[RunResult], arm: Path
) -> dict[str, int | None]:
    """Counts of control periods, in training and in the test with the shield on. None with no guard."""
    guarded = {test["guard"] for test in tests}
    if len(guarded) > 1:
        raise ValueError(
            f"Some runs in {arm} had the guard and some had none, so they cannot share a row. Remove "
            "those that came from another comparison."
        )
    guard = guarded.pop()
    tested = [
        dict(zip(_PERIODS, (n, round(n * each["took_over"]), round(n * each["unguarded"])), strict=True))
        for each, n in ((test["shield_on"], test["shield_on"]["steps"]) for test in tests if guard)
    ]
    figures: dict[str, int | None] = {"guard": guard}
    phases: dict[str, Sequence[Mapping[str, Any]]] = {"training": results, "test": tested}
    for phase, counts in phases.items():
        known = counts and all(type(each.get(key)) is int for each in counts for key in _PERIODS)
        figures |= {
            f"{phase}_{key}": sum(each[key] for each in counts) if known else None for key in _PERIODS
        }
    return figures


def _by_agent(tests: Sequence[RunTests]) -> dict[str, dict[str, int]] | None:
    """None if some run was stored without these counts."""
    if not all(test[key].get("violations_by_agent") for test in tests for key in _TESTS):
        return None
    return {
        agent: {key: sum(test[key]["violations_by_agent"][agent] for test in tests) for key in _TESTS}
        for agent in tests[0]["shield_on"]["violations_by_agent"]
    }


def _write_tables(root: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = [key for key in rows[0] if key != "violations_by_agent"]
    cells = [[row[key] for key in columns] for row in rows]
    write_despite_lock(root / "table.csv", lambda path: write_csv(path, columns, cells))
    parts = [table([_readable(row) for row in rows])]
    if not all(row["guard"] for row in rows):
        parts.append("Where the guard is off, the shield was the filter alone.")
    if 0 < sum(row["seeds_from_first_release"] for row in rows) < sum(row["seeds"] for row in rows):
        parts.append(_FIRST_RELEASE)
    if guarded := [_takeovers(row) for row in rows if row["guard"]]:
        parts += ["Control periods in which the guard took over, or had no plan:", table(guarded)]
    by_arm = {row["arm"]: row["violations_by_agent"] for row in rows if row["violations_by_agent"]}
    if by_arm:
        header = ("arm", "guard", "agent", *_TESTS)
        counts = [
            (row["arm"], row["guard"], agent, *each.values())
            for row in rows
            for agent, each in by_arm.get(row["arm"], {}).items()
        ]
        write_despite_lock(root / "violations_by_agent.csv", lambda path: write_csv(path, header, counts))
        parts += ["Test episodes in which each agent had a violation, with the shield on / off:", _harm(rows)]
    write_text(root / TABLE, "\n\n".join(parts) + "\n")


def _takeovers(row: Mapping[str, Any]) -> dict[str, str | None]:
    def cell(phase: str, key: str) -> str | None:
        periods = row[f"{phase}_periods"]
        return None if periods is None else f"{row[f'{phase}_periods_{key}']:,} of {periods:,}"

    return {
        "arm": row["arm"],
        **{
            f"{label}: {phase}": cell(phase, key)
            for key, label in (("taken_over", "taken over"), ("unguarded", "no plan"))
            for phase in ("training", "test")
        },
    }


def _harm(rows: Sequence[Mapping[str, Any]]) -> str:
    counts = {_marked(row): row["violations_by_agent"] for row in rows}
    agents = next(each for each in counts.values() if each)

    def cell(each: Mapping[str, Mapping[str, int]] | None, agent: str) -> str:
        return "{shield_on} / {shield_off}".format(**each[agent]) if each else "not stored"

    return table(
        [{"agent": name, **{arm: cell(each, name) for arm, each in counts.items()}} for name in agents]
    )


def _marked(row: Mapping[str, object]) -> str:
    return str(row["arm"]) if row["guard"] else f"{row['arm']}, no guard"


def _readable(row: Mapping[str, Any]) -> dict[str, Any]:
    old, diverged = row["seeds_from_first_release"], row["seeds_diverged"]
    spread = f" +- {row['task_return_interval']:.2f}" if row["seeds"] > 1 else ""
    return {
        "arm": row["arm"],
        "success": percent(row["success"]),
        "safe success": percent(row["safe_success"]),
        "time to goal": decimal(row["time_to_goal"], 2),
        "stalls": percent(row["stalled"]),
        "return": f"{row['task_return']:.2f}{spread}",
        "steps to 90 %": _readable_steps(row),
        "seconds to 90 %": decimal(row["seconds_to_90"], 1),
        "seconds in all": decimal(row["training_seconds"], 0),
        "collisions: training": f"{row['training_violations']:,} of {row['training_episodes']:,}",
        "test, shield on": f"{row['violations_shield_on']} of {row['test_episodes']}",
        "test, shield off": f"{row['violations_shield_off']} of {row['test_episodes']}",
        "corrected": percent(row["corrected"]),
        "clearance": decimal(row["clearance"]),
        "guard": "off" if not row["guard"] else "on" if row["training_periods"] else "test only",
        "first release": f"{old} of {row['seeds']} seeds" if old else None,
        "diverged": f"{diverged} of {row['seeds']} seeds" if diverged else None,
    }


def _readable_steps(row: Mapping[str, Any]) -> str | None:
    if not (seeds := row["seeds_at_90"]):
        return None if seeds is None else "not reached"
    some = f" ({seeds} of {row['seeds']} seeds)" if seeds < row["seeds"] else ""
    return f"{round(row['steps_to_90'], -3):,.0f}{some}"
