"""Test a policy on episodes that training never drew."""

import sys
from argparse import ArgumentParser, Namespace

from .._core import merged_options
from ..baselines._files import to_json
from ..baselines._studies import UNSEEN_SEED, agent_shares, evaluate_setup, table, task_columns
from . import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_run_or_scenario(parser)
    parser.add_argument("--episodes", type=int, default=200, help="default: %(default)s")
    parser.add_argument(
        "--seed", type=int, default=UNSEEN_SEED, help="the first episode's (default: %(default)s)"
    )
    parser.add_argument("--json", action="store_true", help="print every figure as JSON")
    options.add_environment(parser)


def run(args: Namespace) -> None:
    setup, policy = options.setup_and_policy(args)
    summary = evaluate_setup(setup, policy, args.episodes, args.seed, args.action_repeat, progress=True)
    row = {options.describe(setup): policy, **task_columns(summary)}
    print(to_json(summary, indent=2) if args.json else table([row]))
    if not args.json and (setup.scenario.reached is not None or setup.scenario.system.radii):
        print(f"\n{agent_shares(summary)}")
    if (
        summary["stalled"]
        and setup.shield is not None
        and not merged_options(setup.scenario, setup.shield).get("sidestep")
    ):
        print(
            "note: Some episodes stalled. --option sidestep=True lets the shield steer round a deadlock.",
            file=sys.stderr,
        )
