"""Prints the table of docs/results.md that sets a script beside shielded PPO on the simpler scenarios."""

import tempfile

from altruistic_env.baselines import evaluate, train
from altruistic_env.baselines._records import Summary
from altruistic_env.baselines._studies import percent, table

SHIELD = {"mode": "collaborative"}
# By scenario, the further options of the shield under which its nominal controller runs.
SCRIPTS = {"corridor": {}, "escort": {"sidestep": True}, "formation": {}, "epidemic": {}, "power_grid": {}}


def mean_return(test: Summary) -> str:
    return f"{test['task_return']:.2f} +- {test['return_error']:.2f}"


def row(scenario: str) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        result = train(scenario, folder, SHIELD)
        learnt, bare = (evaluate(scenario, folder, shield) for shield in (SHIELD, None))
    script = evaluate(scenario, "nominal", {**SHIELD, **SCRIPTS[scenario]})
    return {
        "scenario": scenario,
        "return: script": mean_return(script),
        "return: PPO": mean_return(learnt),
        "success: script": percent(script["success"]),
        "success: PPO": percent(learnt["success"]),
        "PPO's violations: training": f"{result['violations']} of {result['episodes']:,}",
        "test": learnt["violations"],
        "shield off": bare["violations"],
    }


if __name__ == "__main__":
    print(table([row(name) for name in SCRIPTS]))
