"""Attack a shield with hostile policies. Exits with 1 if a barrier is violated."""

from argparse import ArgumentParser, Namespace

from ..baselines._records import runs
from ..baselines._studies import ADVERSARIES, safety_columns, stress_setup, table
from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help=options.SCENARIO_HELP)
    steps = "control periods for the scripted policies, and as many for the search (default: %(default)s)"
    parser.add_argument("--steps", type=int, default=200_000, help=steps)
    parser.add_argument("--adversary", choices=ADVERSARIES, default="both", help="default: both")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    worst = "the .npz for the worst episode (default: a new file under runs/, and only after a violation)"
    parser.add_argument("--save", metavar="FILE", help=worst)
    options.add_environment(parser)


def run(args: Namespace) -> int:
    options.check_save(args.save)
    setup = options.new_setup(args, args.scenario)
    report = stress_setup(setup, args.steps, args.seed, progress=True, adversary=args.adversary)
    summaries = {**report.by_policy, "all": report.total}
    print(options.describe(setup))
    print(table([{"policy": name, **safety_columns(summary)} for name, summary in summaries.items()]))
    print("No violation." if report.cause is None else f"VIOLATED. Likely cause: {report.cause}")
    if args.save or report.cause:
        path = args.save or runs.free_path(f"{setup.scenario.name}-worst", ".npz")
        report.worst.save(path)
        print(f"Replay the worst episode: altruistic-env rollout {path} --video worst.gif --plot worst.png")
    return int(report.cause is not None)
