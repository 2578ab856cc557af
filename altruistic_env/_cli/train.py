"""Train PPO with one policy shared by all agents."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

from ..baselines._folders import given_or_new
from ..baselines._records import RunResult, Setup, reopened, runs
from ..baselines._training import INTERNALIZING_STEPS, Training, new_training, resume_setup, train_setup
from ..filters._model import listing
from . import options

_RESUME_FLAGS = ("--resume", "--steps", "--minutes", "--out", "--scenario", "--arg")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", metavar="SCENARIO", help=options.SCENARIO_HELP)
    resume = "go on with this run, under its own settings, until it has --steps in all (default: its own)"
    parser.add_argument("--resume", type=Path, metavar="RUN", help=resume)
    trusted = "with --resume: the scenario's file to run, for a run from someone else, or if it has moved"
    parser.add_argument("--scenario", dest="trusted", metavar="FILE.py:NAME", help=trusted)
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier run in that folder")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    options.add_training(parser)
    internalize = (
        "also learn the shield's corrections, so that the policy is seldom unsafe without it; --steps is "
        f"then {INTERNALIZING_STEPS} by default"
    )
    parser.add_argument("--internalize", action="store_true", help=internalize)
    parser.add_argument("--minutes", type=float, help="stop after this long, even if steps are left")
    parser.add_argument(
        "--collision-penalty", type=float, default=0.0, help="taken off rewards in a violating step"
    )
    options.add_environment(parser)


def run(args: Namespace) -> None:
    folder = _begin(args) if args.resume is None else _resume(args)
    print(f"Next: {options.command_line('evaluate', folder)}")


def _begin(args: Namespace) -> Path:
    if args.scenario is None or args.trusted:
        raise ValueError(
            "Name a scenario after the command, or a run with --resume. --scenario is for a run."
        )
    training = new_training(
        _given_steps(args),
        args.seed,
        args.action_repeat,
        args.collision_penalty,
        args.minutes,
        args.internalize,
    )
    setup = options.new_setup(args, args.scenario)
    with given_or_new(args.out, f"{setup.scenario.name}-{setup.mode or 'none'}") as folder:
        train_and_tell(setup, training, folder, args.overwrite)
    return folder


def _resume(args: Namespace) -> Path:
    if extra := [*filter(None, [args.scenario]), *options.given_flags(args, but=_RESUME_FLAGS)]:
        raise ValueError(f"A run goes on with its own scenario and settings. Leave out {listing(extra)}.")
    stored = runs.read_setup(args.resume)
    # A stored argument that names a file must be confirmed by giving it again.
    confirmed = options.scenario_arguments(args, stored["arguments"])
    if runs.first_difference({"given": stored["arguments"]}, {"given": {**stored["arguments"], **confirmed}}):
        raise ValueError(
            f"A run goes on with its own arguments, {stored['arguments']!r}. --arg can only repeat them."
        )
    with options.naming_the_command(args):
        setup = reopened(stored, args.resume, args.trusted, confirmed, {})
    options.tell_of_earlier_defaults(stored, setup, {})
    steps = _given_steps(args)
    folder = args.out or args.resume
    _tell(
        setup, folder, lambda: resume_setup(setup, args.resume, steps, args.minutes, args.out, progress=True)
    )
    return folder


def _given_steps(args: Namespace) -> int | None:
    return args.steps if "--steps" in options.given_flags(args, but=()) else None


def train_and_tell(setup: Setup, training: Training, folder: Path, overwrite: bool = False) -> None:
    _tell(setup, folder, lambda: train_setup(setup, training, folder, overwrite, progress=True))


def _tell(setup: Setup, folder: Path, train: Callable[[], RunResult]) -> None:
    try:
        result = train()
    except KeyboardInterrupt:
        hint = f"A checkpoint is in {folder}. To go on: {options.command_line('train', '--resume', folder)}"
        raise KeyboardInterrupt(hint if (folder / runs.MODEL).is_file() else "") from None
    guard = ""
    if result.get("periods_taken_over") is not None:
        guard = f"Control periods taken over by the guard: {result['periods_taken_over']:,}"
        guard += f" of {result['periods']:,}. With no plan: {result['periods_unguarded']:,}.\n"
    print(
        f"{options.describe(setup)}: trained {result['steps']:,} agent-steps in {result['seconds']:.0f} s.\n"
        f"{guard}"
        f"Episodes with a collision: {result['violations']:,} of {result['episodes']:,}. Saved in {folder}."
    )
