"""Prints the safety tables of docs/results.md."""

from typing import Any

from altruistic_env.baselines import evaluate, stress
from altruistic_env.baselines._studies import decimal, percent, safety_columns, table, task_columns

SCENARIOS = ("escort", "formation", "epidemic", "power_grid")
MODES = ("independent", "collaborative", "altruistic")
STEPS = 1_000_000
NOISE = 0.5


def hostile_steps() -> list[dict[str, Any]]:
    return [
        {"scenario": name, "mode": mode, **safety_columns(stress(name, {"mode": mode}, steps=STEPS).total)}
        for name in SCENARIOS
        for mode in MODES
    ]


def noisy_steps() -> list[dict[str, Any]]:
    rows = []
    for mode in MODES[1:]:
        for bound in (0.0, NOISE):
            shield = {"mode": mode, "disturbance": bound}
            total = stress("escort", shield, steps=STEPS, noise=NOISE).total
            success = evaluate("escort", "nominal", shield, noise=NOISE)["success"]
            rows.append(
                {
                    "mode": mode,
                    "disturbance": bound,
                    **safety_columns(total),
                    "nominal succeeds": percent(success),
                }
            )
    return rows


def nominal_progress() -> list[dict[str, Any]]:
    def figure(name: str, policy: str, mode: str | None) -> str:
        summary = evaluate(name, policy, None if mode is None else {"mode": mode})
        success = "" if summary["success"] is None else f" ({percent(summary['success'], 0)})"
        return f"{decimal(summary['task_return'], 2)}{success}"

    return [
        {
            "scenario": name,
            "idle, collaborative": figure(name, "idle", "collaborative"),
            **{
                f"nominal, {mode or 'no shield'}": figure(name, "nominal", mode)
                for mode in (None, *MODES[1:])
            },
        }
        for name in SCENARIOS
    ]


def escort_layouts() -> list[dict[str, Any]]:
    shields: dict[str, dict[str, Any]] = {mode: {"mode": mode} for mode in MODES}
    shields["altruistic, payload's eta 30"] = {"mode": "altruistic", "eta": {"payload": 30}}
    return [
        {"policy": policy, "shield": label, **task_columns(evaluate("escort", policy, shield, episodes=300))}
        for policy in ("reckless", "greedy")
        for label, shield in shields.items()
    ]


if __name__ == "__main__":
    for rows in (hostile_steps, noisy_steps, nominal_progress, escort_layouts):
        print(f"{rows.__name__}\n\n{table(rows())}\n", flush=True)
