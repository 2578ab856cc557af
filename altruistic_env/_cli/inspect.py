"""Show how a system was read: relative degrees, helpers, gains, backups, and whether it arrives."""

import warnings
from argparse import ArgumentParser, Namespace

from ..baselines._studies import DEFAULT_STARTS, inspect_setup
from ..filters._model import ReadingWarning
from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help=options.SCENARIO_HELP)
    parser.add_argument(
        "--starts",
        type=int,
        help=f"how many starts to try (default: {DEFAULT_STARTS}, or fewer for a huge team)",
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--all", action="store_true", help="list every barrier and agent of a large team")
    options.add_environment(parser)


def run(args: Namespace) -> None:
    with warnings.catch_warnings():
        # The report has them.
        warnings.simplefilter("ignore", ReadingWarning)
        setup = options.new_setup(args, args.scenario)
    print(inspect_setup(setup, args.starts, args.seed).text(everything=args.all))
