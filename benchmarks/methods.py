"""Prints the tables of docs/results.md that set scripts and five ways to train side by side.

The second table runs the best scripts and the policies of the collaborative shield, unchanged, on
larger teams and among more obstacles.

Name tasks from the list below, or any scenario that has a goal. Scripts are chosen on other layouts than
those of the test. Seconds are CPU time.

Finished runs and rows are kept under --out, so the same command goes on after an interruption. Delete that
folder to measure anew.
"""

import argparse
import itertools
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import numpy as np

from altruistic_env.baselines._files import read_json, write_json
from altruistic_env.baselines._policies import PolicyLike, resolve
from altruistic_env.baselines._records import Setup, Summary, make_setup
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
OTHER_MARGINS = (0.005, 0.1, 0.3)  # in the units of a barrier

Row = dict[str, object]
Kept = TypeVar("Kept")


def detour(observations: np.ndarray) -> np.ndarray:
    """For `escort(nearest=k)`: round the whole field of discs, along y = 1.9, without looking at any."""
    payload = [5.8, 0.0] - 3 * observations[..., :2] + observations[..., 2:4]
    x = payload[..., :1]
    way = np.where(x < 1.0, [1.3, 1.9], np.where(x < 4.6, [5.2, 1.9], [5.8, 0.0])) - payload
    return way / np.abs(way).max(axis=-1, keepdims=True)


def roundabout(observations: np.ndarray) -> np.ndarray:
    """For `porters` in a yard of radius 3: all teams go one way round its rim, and look at nothing."""
    way = 3 * (observations[..., 23] + 1j * observations[..., 24])
    # Along a circle through the goal that is a little wider than the yard.
    heading = np.angle(way) + np.arcsin(np.abs(way) / 6.1)
    # Any faster, and a load would fall back onto the agent behind it.
    speed = np.minimum(2 * np.abs(way), 0.8)
    return np.stack([speed * np.cos(heading), speed * np.sin(heading)], axis=-1)


class Larger(NamedTuple):
    label: str
    arguments: Mapping[str, object]
    episodes: int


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
    training_cycles: int | None = None  # the length of an episode in training, if it is not `max_cycles`


TASKS = {
    "escort": Task("escort", {"num_obstacles": 6, "nearest": 2}, {"detour": detour}),
    "porters": Task(
        "porters",
        own_scripts={"roundabout": roundabout},
        steps=1_500_000,
        episodes=400,
        larger=[
            Larger("4 teams, 8 discs", {"num_teams": 4}, 20),
            Larger("8 teams, 12 discs", {"num_teams": 8, "num_obstacles": 12}, 5),
        ],
    ),
    "crowd": Task(
        "crowd",
        {"num_agents": 16, "side": 2.0, "num_obstacles": 4, "within": 0.14},
        steps=3_000_000,
        action_repeat=1,  # held for five periods, a full force would change a speed by three times its limit
        episodes=200,
        max_cycles=800,
        training_cycles=300,  # later, nearly all agents only wait at their goals
        larger=[
            Larger("1,024 agents, 256 discs", {"num_agents": 1_024, "side": 16.0, "num_obstacles": 256}, 1)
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


def kept(path: Path, measure: Callable[[], Kept]) -> Kept:
    """What `measure` gives, or what it gave in an earlier call for this path."""
    if not path.exists():
        write_json(path, measure())
    return cast(Kept, read_json(path))


def chosen_scripts(task: Task, setup: Setup, folder: Path) -> list[Script]:
    """The best general script, and the same under another margin if that suits it better."""

    def score_of(script: Script) -> list[float]:
        def measure() -> list[float]:
            shielded = setup.with_options(script.shield)
            summary = evaluate_setup(shielded, script.policy, max(task.episodes // 2, 1), CHOOSING_SEED)
            return [summary["safe_success"] or 0.0, -(summary["time_to_goal"] or 0.0)]

        return kept(folder / file_name("choice", script.label), measure)

    script = max([*general_scripts(setup)] or [Script("idle", "idle", {})], key=score_of)
    chosen = [script]
    for margin in OTHER_MARGINS:
        other = Script(f"{script.label}, margin {margin}", script.policy, {**script.shield, "margin": margin})
        if score_of(other) > score_of(chosen[-1]):
            chosen = [script, other]
        elif margin > OTHER_MARGINS[0] and score_of(other)[0] < score_of(script)[0]:
            break  # this margin begins to close the way, and a wider one would only jam the team
    return chosen


def file_name(*words: object) -> str:
    return "_".join(re.findall(r"[\w.-]+", " ".join(map(str, words)))) + ".json"


class Entrant(NamedTuple):
    """A script, or the policy of one seed, with the options of the shield that it is tested under."""

    policy: PolicyLike
    shield: Mapping[str, object]
    training: Mapping[str, float] | None = None  # its violations, episodes and seconds


def trained(setup: Setup, arm: Arm, training: Training, folder: Path) -> Entrant:
    run = folder / arm.name / f"seed_{training.seed}"

    def measure() -> dict[str, float]:
        began = time.process_time()
        result = train_setup(replace(setup, shield=arm.shield), training, run, True, False)
        seconds = time.process_time() - began
        return {"violations": result["violations"], "episodes": result["episodes"], "seconds": seconds}

    counts = kept(run.with_suffix(".json"), measure)
    return Entrant(resolve(run, setup.scenario), arm.shield or {}, counts)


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
    results = [each.training for each in entrants if each.training]
    violations, played = (sum(result[key] for result in results) for key in ("violations", "episodes"))
    return {
        "safe success: shield on": percent(mean(each["safe_success"] for each in on)),
        "shield off": percent(mean(each["safe_success"] for each in off)),
        "off: collide": percent(mean(each["violations"] / episodes for each in off)),
        "time to goal": decimal(mean(each["time_to_goal"] for each in on), 2),
        "taken over": percent(mean(each["took_over"] for each in on if each["guarded"])),
        "violations in training": f"{violations:,} of {played:,}" if results else None,
        "seconds": decimal(mean(result["seconds"] for result in results), 0),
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
    folder = args.out / Path(file_name(name, task.steps, "steps")).stem
    tests = folder / f"{task.episodes}_layouts"
    methods: list[Row] = []
    transfers: list[Row] = []
    transferred: dict[str, Sequence[Entrant]] = {}

    def row(label: str, method: str, cells: Callable[[], Row], seeds: int) -> Row:
        path = tests / file_name(label, method, seeds)
        return shown({"task": label, "method": method, **kept(path, cells)})

    def enter(method: str, entrants: Sequence[Entrant], is_transferred: bool) -> None:
        cells = partial(method_cells, setup, entrants, task.episodes)
        methods.append(row(name, method, cells, len(entrants)))
        if is_transferred:
            transferred[method] = entrants

    general = chosen_scripts(task, setup, tests)
    own = [Script(label, policy, {}) for label, policy in task.own_scripts.items()]
    for script in [*general, *own]:
        enter(f"script: {script.label}", [Entrant(script.policy, script.shield)], script not in general[:-1])
    arms = {arm.name: arm for arm in every_arm(setup, (), 0.0, 0.0, Constraint())}
    shared = Training(task.steps, action_repeat=task.action_repeat)
    school = replace(setup, max_cycles=task.training_cycles or task.max_cycles)
    for key in args.arms:
        runs = [trained(school, arms[key], arms[key].training(shared, k), folder) for k in range(args.seeds)]
        enter(ARMS[key], runs, key in TRANSFERRED)
    for larger in task.larger:
        large = make_setup(task.scenario, {}, None, 0.0, {**task.arguments, **larger.arguments})
        for method, entrants in transferred.items():
            cells = partial(transfer_cells, large, entrants, min(larger.episodes, task.episodes))
            transfers.append(row(f"{name}: {larger.label}", method, cells, len(entrants)))
    return methods, transfers


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=list(TASKS), help=f"default: {' '.join(TASKS)}")
    parser.add_argument("--arms", nargs="*", choices=ARMS, default=list(ARMS))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--steps", type=int, help="default: the task's own")
    parser.add_argument("--episodes", type=int, help="default: the task's own")
    parser.add_argument("--out", type=Path, default=Path("runs/methods"), help="default: %(default)s")
    given = parser.parse_args()
    # The ordinary shield warns that it cannot save a passive body, which the table shows.
    warnings.simplefilter("ignore")
    for by_task in zip(*(measured(name, given) for name in given.tasks), strict=True):
        if rows := list(itertools.chain(*by_task)):
            print(table(rows), end="\n\n")
