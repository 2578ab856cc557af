"""Attack a shield with hostile policies and a search. Exits with 1 if a barrier is violated."""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from ..baselines._folders import given_or_new
from ..baselines._records import Setup
from ..baselines._studies import (
    ADVERSARIES,
    StressReport,
    harmed,
    safety_columns,
    stress_setup,
    table,
    tolerance_table,
)
from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help=options.SCENARIO_HELP)
    steps = "control periods for the scripted policies, and as many for the search (default: %(default)s)"
    parser.add_argument("--steps", type=int, default=200_000, help=steps)
    parser.add_argument("--adversary", choices=ADVERSARIES, default="both", help="default: both")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    worst = "the .npz for the worst episode (default: a new file under runs/, and only after a violation)"
    parser.add_argument("--save", metavar="FILE", help=worst)
    parser.add_argument("--no-advice", action="store_true", help="try no other options, and no bolder gains")
    largest = (
        "also find the largest delay, gain, sensor noise and push of the plant that the shield holds under"
    )
    parser.add_argument("--withstands", action="store_true", help=largest)
    parser.add_argument("--policy", help=f"also play this one: {options.POLICY_HELP}")
    options.add_policy_repeat(parser)
    options.add_environment(parser)


def run(args: Namespace) -> int:
    options.check_save(args.save)
    setup = options.new_setup(args, args.scenario)
    show = partial(_show_and_save, setup, args.save)
    more = {"policy": args.policy, "action_repeat": args.action_repeat, "withstands": args.withstands}
    report = stress_setup(
        setup, args.steps, args.seed, True, args.adversary, not args.no_advice, show, **more
    )
    if report.withstands:
        print(f"\nWhat it withstands, one error at a time:\n{tolerance_table(report.withstands)}\n")
    if advice := report.advice or (report.bolder and report.bolder.text):
        print(f"\n{advice}\n")
    print("No violation." if report.cause is None else f"VIOLATED. Likely cause: {report.cause}")
    return int(report.cause is not None)


def _show_and_save(setup: Setup, path: str | None, report: StressReport) -> None:
    """Before the advice, which may take long enough to be interrupted."""
    summaries = {**report.by_policy, "all": report.total}
    print(options.describe(setup))
    print(table([{"policy": name, **safety_columns(summary)} for name, summary in summaries.items()]))
    if names := harmed(report.total):
        print(f"Violating episodes by agent: {names}")
    if report.diverged:
        print(f"Episodes that diverged, and count as violating: {report.diverged:,}")
    if path or report.cause:
        with given_or_new(Path(path) if path else None, f"{setup.scenario.name}-worst", ".npz") as file:
            report.worst.save(file)
        replay = options.command_line("rollout", path or file, "--video", "worst.gif", "--plot", "worst.png")
        print(f"Replay the worst episode: {replay}")
    sys.stdout.flush()
