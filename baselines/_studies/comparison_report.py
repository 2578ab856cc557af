"""A finished comparison's table, learning curves and eta sweep."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...scenarios import Scenario
from .._files import read_json, read_numeric_csv, write_csv, write_text
from .._records import CURVES, new_figure, runs, save_figure
from .tables import decimal, percent, table

EVALUATION, TABLE = "evaluation.json", "table.md"
_BINS = 30
_TESTED = ("success", "stalled", "task_return", "corrected", "clearance")


def run_name(arm: str, seed: int) -> str:
    return f"{arm}/seed_{seed}"


def interval(by_seed: Any) -> tuple[Any, Any]:
    """The mean over the first axis, and half of its 95 % Student's t interval (zero for one seed)."""
    from scipy.stats import t

    values = np.asarray(by_seed, dtype=float)
    if len(values) == 1:
        return values[0], 0.0 * values[0]
    return values.mean(axis=0), t.ppf(0.975, len(values) - 1) * values.std(axis=0, ddof=1) / np.sqrt(
        len(values)
    )


def write_report(
    root: Path, scenario: Scenario, arms: Mapping[str, float | None], seeds: int
) -> list[dict[str, Any]]:
    """`arms` maps each arm's name to its eta in the sweep, or to None."""
    folders = {arm: [root / run_name(arm, seed) for seed in range(seeds)] for arm in arms}
    rows = [{"arm": arm, "eta": eta, "seeds": seeds, **_figures(folders[arm])} for arm, eta in arms.items()]
    write_csv(root / "table.csv", rows[0], (row.values() for row in rows))
    write_text(root / TABLE, table([_readable(row) for row in rows]) + "\n")
    main = {arm: each_seed for arm, each_seed in folders.items() if arms[arm] in (None, 1.0)}
    _plot_curves(
        main, f"PPO on {scenario.name}: mean and 95 % band over {seeds} seed(s)", root / "learning_curves.png"
    )
    _plot_sweep(
        [row for row in rows if row["eta"] is not None], str(scenario.favored), root / "eta_sweep.png"
    )
    return rows


def _figures(folders: Sequence[Path]) -> dict[str, Any]:
    tests = [read_json(folder / EVALUATION) for folder in folders]
    results = [read_json(folder / runs.RESULT) for folder in folders]
    row: dict[str, Any] = {}
    for key in _TESTED:
        values = [test[test["as_trained"]][key] for test in tests]
        row[key], row[f"{key}_interval"] = (None, None) if None in values else map(float, interval(values))
    return {
        **row,
        "training_episodes": sum(result["episodes"] for result in results),
        "training_violations": sum(result["violations"] for result in results),
        "test_episodes": sum(test["shield_on"]["episodes"] for test in tests),
        "violations_shield_on": sum(test["shield_on"]["violations"] for test in tests),
        "violations_shield_off": sum(test["shield_off"]["violations"] for test in tests),
    }


def _readable(row: Mapping[str, Any]) -> dict[str, Any]:
    spread = f" +- {row['task_return_interval']:.2f}" if row["seeds"] > 1 else ""
    return {
        "arm": row["arm"],
        "success": percent(row["success"]),
        "stalls": percent(row["stalled"]),
        "return": f"{row['task_return']:.2f}{spread}",
        "collisions: training": f"{row['training_violations']:,} of {row['training_episodes']:,}",
        "test, shield on": f"{row['violations_shield_on']} of {row['test_episodes']}",
        "test, shield off": f"{row['violations_shield_off']} of {row['test_episodes']}",
        "corrected": percent(row["corrected"]),
        "clearance": decimal(row["clearance"]),
    }


def _binned(metrics: Mapping[str, Any], key: str) -> tuple[Any, Any]:
    """Few episodes end in each update, so updates are pooled, weighted by their episodes."""
    ended = np.diff(metrics["episodes"], prepend=0)
    bins = np.array_split(np.arange(ended.size), min(_BINS, ended.size))
    steps = metrics["steps"][[part[-1] for part in bins]]
    if key == "violations":
        return steps, metrics[key][[part[-1] for part in bins]]
    totals = np.where(ended > 0, metrics[key], 0.0) * ended
    return steps, [totals[part].sum() / ended[part].sum() if ended[part].any() else np.nan for part in bins]


def _plot_curves(folders: Mapping[str, Sequence[Path]], title: str, path: Path) -> None:
    metrics = {
        arm: [read_numeric_csv(run / runs.METRICS) for run in each_seed] for arm, each_seed in folders.items()
    }
    figure, axes = new_figure(2, 2, (10, 6.8), sharex=True)
    for each, (key, label) in zip(axes, CURVES.items(), strict=True):
        for k, (arm, each_seed) in enumerate(metrics.items()):
            steps, curves = zip(*(_binned(run, key) for run in each_seed), strict=True)
            mean, half = interval(curves)
            known = np.isfinite(mean)
            thousands, mean, half = steps[0][known] / 1000, mean[known], half[known]
            each.plot(thousands, mean, color=f"C{k}", label=arm, linestyle=("-", "--")[k % 2])
            each.fill_between(thousands, mean - half, mean + half, color=f"C{k}", alpha=0.13, linewidth=0)
        each.set_title(label, fontsize=10)
        if key in ("success", "corrected"):
            each.set_ylim(-0.03, 1.03)
    for each in axes[2:]:
        each.set_xlabel("thousand agent-steps")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(title)
    save_figure(figure, path)


def _plot_sweep(rows: Sequence[Mapping[str, Any]], favored: str, path: Path) -> None:
    figure, (axes,) = new_figure(1, 1, (6.4, 4.2))
    for row in sorted(rows, key=lambda row: row["eta"]):
        errors = {"xerr": row["task_return_interval"], "yerr": row["clearance_interval"]}
        axes.errorbar(
            row["task_return"], row["clearance"], **errors, fmt="o", capsize=3, label=f"eta {row['eta']:g}"
        )
    axes.set(xlabel="task return", ylabel=f"median least clearance of {favored}")
    axes.set_title("Altruistic shield: means and 95 % intervals over seeds", fontsize=11)
    figure.legend(loc="outside right center", frameon=False)
    save_figure(figure, path)
