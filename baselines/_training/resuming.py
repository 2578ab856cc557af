"""Going on with a run that has finished, was interrupted or was killed."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...scenarios import Scenario
from .._files import PathLike
from .._folders import held
from .._records import RunResult, Setup, reopened, runs
from .ppo import check_trainable, run_ppo
from .settings import Training, stored_training


def resume(
    run: PathLike,
    *,
    steps: int | None = None,
    minutes: float | None = None,
    folder: PathLike | None = None,
    scenario: str | Scenario | None = None,
    shield: Mapping[str, object] | None = None,
    progress: bool = False,
) -> RunResult:
    """Train on from a run's last checkpoint, with its settings, its optimiser, its multiplier and its curve.

    Edits of its settings.json take effect.

    Args:
        steps: The agent-steps that the run should have in all. By default, those that it was begun with.
        folder: Go on in a copy of the run there, and leave `run` as it is.
        scenario: The run's scenario, if it was an object, has moved, or is in a file from someone else.
        shield: Options that could not be stored, such as a `backup` function.
        minutes, progress: As for `train`.

    Returns:
        As `train`, for the whole run.
    """
    setup = reopened(runs.read_setup(run), Path(run), scenario, {}, shield or {})
    return resume_setup(setup, Path(run), steps, minutes, None if folder is None else Path(folder), progress)


def resume_setup(
    setup: Setup, run: Path, steps: int | None, minutes: float | None, folder: Path | None, progress: bool
) -> RunResult:
    check_trainable(setup.scenario)
    from .checkpoints import latest_checkpoint

    is_in_place = folder is None or folder.resolve() == run.resolve()
    if is_in_place and runs.is_in_a_comparison(run):
        raise ValueError(
            f"{run} belongs to a comparison, whose runs must stay alike. Go on in a copy: "
            "give --out, or folder= in Python."
        )
    setup = _with_the_stored_guard(setup, run)
    with ExitStack() as locks:
        if is_in_place:
            locks.enter_context(held(run))
        begun, checkpoint = stored_training(run), latest_checkpoint(run)
        training = _going_on(begun, steps, minutes)
        if checkpoint is not None and checkpoint.steps >= training.steps:
            more = f"{run} has {checkpoint.steps:,} agent-steps. To train on, give --steps a larger total."
            if training.steps < begun.steps:
                raise ValueError(more)
            _note(more)
            # Without its result it was killed at the very end, and its last files are still to be written.
            if is_in_place and (run / runs.RESULT).is_file():
                return runs.read_result(run)
        if is_in_place or folder is None:
            return run_ppo(setup, training, run, progress, checkpoint, lambda: runs.clear_leftovers(run))

        def copy_and_hold() -> None:
            runs.copy(run, folder)
            locks.enter_context(held(folder))

        return run_ppo(setup, training, folder, progress, checkpoint, copy_and_hold)


def _with_the_stored_guard(setup: Setup, run: Path) -> Setup:
    was_guarded = runs.read_setup(run)["guard"]
    if was_guarded and not setup.guarded:
        _note(f'{run} records guard=True, but goes on without it. Set "guard" within "shield" to turn it on.')
    return setup.with_options({"guard": False}) if setup.guarded and not was_guarded else setup


def _going_on(begun: Training, steps: int | None, minutes: float | None) -> Training:
    if begun.minutes is not None and minutes is None:
        _note(f"The stored limit, minutes={begun.minutes:g}, does not carry over. Give --minutes to set one.")
    return replace(begun, steps=begun.steps if steps is None else steps, minutes=minutes)


def _note(text: str) -> None:
    logging.getLogger("altruistic_env").warning("note: %s", text)
