"""Train on escort under the shield, test the policy, and film the team with and without the shield."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ..baselines._records import make_setup, record_setup, runs, write_video
from ..baselines._studies import UNSEEN_SEED, evaluate_setup, table, task_columns
from ..baselines._training import DEFAULT_STEPS, Training
from .train import train_and_tell

_MINUTES = 2.9
_EPISODES = 200
_FILM_CANDIDATES = 20


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: a new folder under runs/")
    parser.add_argument("--steps", type=int, default=DEFAULT_STEPS, help="agent-steps (default: %(default)s)")


def run(args: Namespace) -> None:
    folder = args.out or runs.free_path("demo")
    shielded = make_setup("escort", {"mode": "collaborative"}, None, 0.0, {})
    bare = replace(shielded, shield=None)
    train_and_tell(shielded, Training(args.steps, minutes=_MINUTES), folder)

    rows = []
    for label, policy in (("go to goal", "nominal"), ("PPO", folder)):
        for setup in (bare, shielded):
            summary = evaluate_setup(setup, policy, _EPISODES, UNSEEN_SEED, progress=True)
            rows.append({"unseen layouts": f"{label}, {setup.mode or 'no'} shield", **task_columns(summary)})
    print(table(rows))

    # The first layout on which the shield makes a difference.
    for seed in range(UNSEEN_SEED, UNSEEN_SEED + _FILM_CANDIDATES):
        unshielded = record_setup(bare, folder, seed)
        if unshielded.meta["episode"]["clearance"] < 0:
            break
    video = folder / "side_by_side.mp4"
    write_video([unshielded, record_setup(shielded, folder, seed)], video, progress=True)
    print(f"Learning curve: {folder / runs.CURVE}\nVideo: {video}")
