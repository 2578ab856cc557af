"""Train PPO with one policy shared by all agents."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..baselines._records import Setup, runs
from ..baselines._training import Training, train_setup
from . import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help=options.SCENARIO_HELP)
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier run in that folder")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    options.add_training(parser)
    parser.add_argument("--minutes", type=float, help="stop after this long, even if steps are left")
    parser.add_argument(
        "--collision-penalty", type=float, default=0.0, help="taken off rewards in a violating step"
    )
    options.add_environment(parser)


def run(args: Namespace) -> None:
    training = Training(args.steps, args.seed, args.action_repeat, args.collision_penalty, args.minutes)
    setup = options.new_setup(args, args.scenario)
    folder = args.out or runs.free_path(f"{setup.scenario.name}-{setup.mode or 'none'}")
    train_and_tell(setup, training, folder, args.overwrite)
    print(f"Next: {options.command_line('evaluate', folder)}")


def train_and_tell(setup: Setup, training: Training, folder: Path, overwrite: bool = False) -> None:
    try:
        result = train_setup(setup, training, folder, overwrite, progress=True)
    except KeyboardInterrupt:
        saved = (folder / runs.MODEL).is_file()
        raise KeyboardInterrupt(f"A checkpoint is in {folder}." if saved else "") from None
    guard = ""
    if setup.guarded:
        guard = f"Control periods taken over by the guard: {result['periods_taken_over']:,}"
        guard += f" of {result['periods']:,}. With no plan: {result['periods_unguarded']:,}.\n"
    print(
        f"{options.describe(setup)}: trained {result['steps']:,} agent-steps in {result['seconds']:.0f} s.\n"
        f"{guard}"
        f"Episodes with a collision: {result['violations']:,} of {result['episodes']:,}. Saved in {folder}."
    )
