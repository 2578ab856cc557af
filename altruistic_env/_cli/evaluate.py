"""Test a policy on episodes that training never drew."""

from argparse import ArgumentParser, Namespace

from ..baselines._files import to_json
from ..baselines._studies import UNSEEN_SEED, evaluate_setup, table, task_columns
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
    summary = evaluate_setup(setup, policy, args.episodes, args.seed, progress=True)
    row = {options.describe(setup): policy, **task_columns(summary)}
    print(to_json(summary, indent=2) if args.json else table([row]))
