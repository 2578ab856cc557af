"""Prints the tables of docs/results.md that set scripts and five ways to train side by side.

The second table runs the best general script and the policies of the collaborative shield, unchanged, on
larger teams and among more obstacles.

Name tasks from the list below, or any scenario that has a goal. Scripts are chosen on other layouts than
those of the test. Seconds are CPU time.
"""

import argparse
import itertools
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from altruistic_env.baselines._policies import PolicyLike, resolve
from altruistic_env.baselines._records import RunResult, Setup, Summary, make_setup
from altruistic_env.baselines._studies import UNSEEN_SEED, decimal, evaluate_setup, percent, table
from altruistic_env.baselines._studies.comparison_arms import Arm, every_arm
from altruistic_env.baselines._training import DEFAULT_REPEAT, Constraint, Training, train_setup

ARMS = {
    "none": "PPO, no shield",
    "lagrangian": "PPO-Lagrangian",
    "independent": "PPO, ordinary shield",
    "collaborative": "PPO, collaborative shield",
    "internalized": "internalized",
}
TRANSFERRED = ("collaborative", "internalized")
CHOOSING_SEED = UNSEEN_SEED // 2
WIDER_MARGINS = (0.1, 0.3)  # in the units of a barrier

Row = dict[str, object]


def detour(observations: np.ndarray) -> np.ndarray:
    """For `escort(nearest=k)`: round the whole field of discs, along y = 1.9, without looking at any."""
    payload = [5.8, 0.0] - 3 * observations[..., :2] + observations[..., 2:4]
    x = payload[..., :1]
    way = np.where(x < 1.0, [1.3, 1.9], np.where(x < 4.6, [5.2, 1.9], [5.8, 0.0])) - payload
    return way / np.abs(way).max(axis=-1, keepdims=True)


class Larger(NamedTuple):
    label: str
    arguments: Mapping[str, object]
    episodes: int
    max_cycles: int | None = None


@dataclass(frozen=True)
class Task:
    scenario: str
    arguments: Mapping[str, object] = field(default_factory=dict)
    own_scripts: Mapping[str, PolicyLike] = field(default_factory=dict)  # written for this task alone
    steps: int = 1_000_000
    action_repeat: int = DEFAULT_REPEAT
    episodes: int = 500
    max_cycles: int | None = None
    larger: Sequence[Larger] = ()
    lookahead: int | None = None  # the guard's horizon in training. Tests have the whole episode's.


TASKS = {
    "escort": Task("escort", {"num_obstacles": 6, "nearest": 2}, {"detour": detour}),
    "porters": Task(
        "porters",
        steps=1_500_000,
        episodes=100,
        lookahead=40,
        larger=[
            Larger("4 teams, 8 discs", {"num_teams": 4}, 10),
            Larger("8 teams, 12 discs", {"num_teams": 8, "num_obstacles": 12}, 4),
        ],
    ),
    "crowd": Task(
        "crowd",
        {"num_agents": 16, "side": 2.0, "num_obstacles": 4},
        steps=300_000,
        action_repeat=1,  # held for five periods, a full force would change a speed by three times its limit
        episodes=40,
        max_cycles=400,
        larger=[
            Larger(
                "1,024 agents, 256 discs", {"num_agents": 1_024, "side": 16.0, "num_obstacles": 256}, 1, 1_600
            )
        ],
    ),
}


class Script(NamedTuple):
    label: str
    policy: PolicyLike
    shield: Mapping[str, object]


def general_scripts(setup: Setup) -> Iterator[Script]:
    """The nominal controller and constant actions, each with and without `sidestep`.

    One that does not arrive even with no shield in its way is left out.
    """
    policies: dict[str, PolicyLike] = {"nominal": "nominal"} if setup.scenario.nominal else {}
    (inputs,) = setup.env(1).action_space.shape
    for action in itertools.product((-1, 0, 1), repeat=inputs if inputs <= 3 else 1):
        policies[f"constant {list(action)}"] = lambda seen, held=action: np.full(
            (*seen.shape[:2], inputs), held
        )
    for label, policy in policies.items():
        if (
            label == "nominal"
            or evaluate_setup(replace(setup, shield=None), policy, 4, CHOOSING_SEED)["success"]
        ):
            yield Script(label, policy, {})
            yield Script(f"{label}, sidestep", policy, {"sidestep": True})


def chosen_scripts(task: Task, setup: Setup) -> list[Script]:
    """The best general script, and the same under a wider margin if that suits it better."""

    def scored(script: Script) -> tuple[tuple[float, float], Script]:
        shielded = setup.with_options(script.shield)
        summary = evaluate_setup(shielded, script.policy, max(task.episodes // 4, 1), CHOOSING_SEED)
        return (summary["safe_success"] or 0.0, -(summary["time_to_goal"] or 0.0)), script

    scripts = [*general_scripts(setup)] or [Script("idle", "idle", {})]
    best_score, script = max(map(scored, scripts), key=lambda each: each[0])
    chosen = [script]
    for margin in WIDER_MARGINS:
        options = {**script.shield, "margin": margin}
        score, wider = scored(Script(f"{script.label}, margin {margin}", script.policy, options))
        if score > best_score:
            best_score, chosen = score, [script, wider]
        elif score[0] < best_score[0] / 2:
            break  # this margin closes the way, and a wider one would only jam the team
    return chosen


class Entrant(NamedTuple):
    """A script, or the policy of one seed, with the options of the shield that it is tested under."""

    policy: PolicyLike
    shield: Mapping[str, object]
    result: RunResult | None = None
    seconds: float = 0.0


def trained(setup: Setup, arm: Arm, training: Training, lookahead: int | None) -> Entrant:
    shielded = replace(setup, shield=arm.shield)
    if lookahead and shielded.guarded:
        shielded = shielded.with_options({"lookahead": lookahead})
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        result = train_setup(shielded, training, Path(folder), False, False)
        seconds = time.process_time() - began
        return Entrant(resolve(folder, setup.scenario), arm.shield or {}, result, seconds)


def tested(setup: Setup, entrants: Sequence[Entrant], episodes: int) -> tuple[list[Summary], list[Summary]]:
    """Each entrant's summary with the shield on, and with it off."""
    on = [
        evaluate_setup(setup.with_options(each.shield), each.policy, episodes, UNSEEN_SEED)
        for each in entrants
    ]
    off = [
        evaluate_setup(replace(setup, shield=None), each.policy, episodes, UNSEEN_SEED) for each in entrants
    ]
    return on, off


def mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def shown(cells: Row) -> Row:
    print(*cells.values(), sep=" | ", file=sys.stderr)
    return cells


def method_cells(setup: Setup, entrants: Sequence[Entrant], episodes: int) -> Row:
    on, off = tested(setup, entrants, episodes)
    results = [each.result for each in entrants if each.result]
    violations, played = (sum(result[key] for result in results) for key in ("violations", "episodes"))
    return {
        "safe success: shield on": percent(mean(each["safe_success"] for each in on)),
        "shield off": percent(mean(each["safe_success"] for each in off)),
        "time to goal": decimal(mean(each["time_to_goal"] for each in on), 2),
        "taken over": percent(mean(each["took_over"] for each in on if each["guarded"])),
        "violations in training": f"{violations:,} of {played:,}" if results else None,
        "seconds": decimal(mean(each.seconds for each in entrants), 0) if results else None,
    }


def transfer_cells(setup: Setup, entrants: Sequence[Entrant], episodes: int) -> Row:
    on, off = tested(setup, entrants, episodes)
    return {
        "layouts": episodes,
        "safe success": percent(mean(each["safe_success"] for each in on)),
        "agents safe": percent(mean(each["agents_safe"] for each in on)),
        "arrived": percent(mean(each["agents_reached"] for each in on)),
        "taken over": percent(mean(each["took_over"] for each in on)),
        "shield off: agents safe": percent(mean(each["agents_safe"] for each in off)),
        "safe and arrived": percent(mean(each["agents_safe_and_reached"] for each in off)),
    }


def measured(name: str, args: argparse.Namespace) -> tuple[list[Row], list[Row]]:
    """A task's rows of both tables."""
    task = TASKS.get(name, Task(name))
    task = replace(task, steps=args.steps or task.steps, episodes=args.episodes or task.episodes)
    setup = make_setup(task.scenario, {}, task.max_cycles, 0.0, task.arguments)
    if setup.scenario.success is None:
        sys.exit(f"{name} has no goal, so there is no success to compare.")
    methods: list[Row] = []
    transfers: list[Row] = []
    kept: dict[str, Sequence[Entrant]] = {}

    def enter(method: str, entrants: Sequence[Entrant], is_transferred: bool) -> None:
        methods.append(
            shown({"task": name, "method": method, **method_cells(setup, entrants, task.episodes)})
        )
        if is_transferred:
            kept[method] = entrants

    general = chosen_scripts(task, setup)
    for script in [*general, *(Script(label, policy, {}) for label, policy in task.own_scripts.items())]:
        enter(f"script: {script.label}", [Entrant(script.policy, script.shield)], script is general[-1])
    arms = {arm.name: arm for arm in every_arm(setup, (), 0.0, 0.0, Constraint())}
    shared = Training(task.steps, action_repeat=task.action_repeat)
    for key in args.arms:
        arm = arms[key]
        runs = [trained(setup, arm, arm.training(shared, seed), task.lookahead) for seed in range(args.seeds)]
        enter(ARMS[key], runs, key in TRANSFERRED)
    for larger in task.larger:
        large = make_setup(task.scenario, {}, larger.max_cycles, 0.0, larger.arguments)
        for method, entrants in kept.items():
            cells = transfer_cells(large, entrants, larger.episodes)
            transfers.append(shown({"task": f"{name}: {larger.label}", "method": method, **cells}))
    return methods, transfers


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(TASKS), help=f"default: {' '.join(TASKS)}")
    parser.add_argument("--arms", nargs="*", choices=ARMS, default=list(ARMS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--steps", type=int, help="default: the task's own")
    parser.add_argument("--episodes", type=int, help="default: the task's own")
    given = parser.parse_args()
    # The ordinary shield warns that it cannot save a passive body, which the table shows.
    warnings.simplefilter("ignore")
    for by_task in zip(*(measured(name, given) for name in given.tasks), strict=True):
        if rows := list(itertools.chain(*by_task)):
            print(table(rows), end="\n\n")
