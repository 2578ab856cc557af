"""Train a team to pass six discs where its controller stalls, then test and film it, shield on and off."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ..baselines._folders import given_or_new
from ..baselines._records import Rollout, Setup, make_setup, record_setup, runs, write_video
from ..baselines._studies import UNSEEN_SEED, evaluate_setup, table, task_columns
from ..baselines._training import Internalizing, Training
from .train import train_and_tell

_STEPS, _MINUTES = 800_000, 2.9
_EPISODES = 200
_FILM_CANDIDATES = 50
_COLUMNS = ("safe success", "time to goal", "stalled", "collisions", "steps corrected", "taken over")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: a new folder under runs/")
    parser.add_argument("--steps", type=int, default=_STEPS, help="agent-steps (default: %(default)s)")


def run(args: Namespace) -> None:
    shielded = make_setup("escort", {"mode": "collaborative"}, None, 0.0, {"num_obstacles": 6, "nearest": 2})
    bare, sidestepping = replace(shielded, shield=None), shielded.with_options({"sidestep": True})
    with given_or_new(args.out, "demo") as folder:
        train_and_tell(shielded, Training(args.steps, minutes=_MINUTES, internalize=Internalizing()), folder)

    rows = []
    for label, setup, policy in (
        ("nominal, no shield", bare, "nominal"),
        ("nominal, shield", shielded, "nominal"),
        ("nominal, shield and sidestep", sidestepping, "nominal"),
        ("trained, shield", shielded, folder),
        ("trained, no shield", bare, folder),
    ):
        columns = task_columns(evaluate_setup(setup, policy, _EPISODES, UNSEEN_SEED, progress=True))
        rows.append({"unseen layouts": label, **{name: columns[name] for name in _COLUMNS}})
    print(table(rows))

    video = folder / "side_by_side.mp4"
    write_video(telling_pair(sidestepping, bare, folder), video, progress=True)
    print(f"Learning curve: {folder / runs.CURVE}")
    print(f"Video, with the nominal controller on the left and the trained policy on the right: {video}")


def telling_pair(scripted: Setup, bare: Setup, policy: Path) -> list[Rollout]:
    """The first layout on which the script stalls and the bare policy arrives safely, if there is one."""
    for seed in range(UNSEEN_SEED, UNSEEN_SEED + _FILM_CANDIDATES):
        if (script := record_setup(scripted, "nominal", seed)).meta["episode"]["stalled"]:
            learnt = record_setup(bare, policy, seed)
            if learnt.meta["episode"]["success"] and not learnt.meta["episode"]["violated"]:
                return [script, learnt]
    return [record_setup(scripted, "nominal", UNSEEN_SEED), record_setup(bare, policy, UNSEEN_SEED)]
