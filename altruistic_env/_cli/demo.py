"""Train on corridor under the shield, test the policy, and film the team with and without the shield."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ..baselines._folders import given_or_new
from ..baselines._records import Rollout, Setup, make_setup, record_setup, runs, write_video
from ..baselines._studies import UNSEEN_SEED, evaluate_setup, table, task_columns
from ..baselines._training import Training
from .train import train_and_tell

_STEPS, _MINUTES = 160_000, 2.9
_EPISODES = 200
_FILM_CANDIDATES = 50


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: a new folder under runs/")
    parser.add_argument("--steps", type=int, default=_STEPS, help="agent-steps (default: %(default)s)")


def run(args: Namespace) -> None:
    shielded = make_setup("corridor", {"mode": "collaborative"}, None, 0.0, {})
    bare = replace(shielded, shield=None)
    with given_or_new(args.out, "demo") as folder:
        train_and_tell(shielded, Training(args.steps, minutes=_MINUTES), folder)

    rows = []
    for label, policy in (("nominal", "nominal"), ("PPO", folder)):
        for setup in (bare, shielded):
            summary = evaluate_setup(setup, policy, _EPISODES, UNSEEN_SEED, progress=True)
            rows.append({"unseen layouts": f"{label}, {setup.mode or 'no'} shield", **task_columns(summary)})
    print(table(rows))

    video = folder / "side_by_side.mp4"
    write_video(_telling_pair(bare, shielded, folder), video, progress=True)
    print(f"Learning curve: {folder / runs.CURVE}\nVideo: {video}")


def _telling_pair(bare: Setup, shielded: Setup, policy: Path) -> list[Rollout]:
    """The first layout on which the team collides without the shield and arrives with it, if there is one."""
    for seed in range(UNSEEN_SEED, UNSEEN_SEED + _FILM_CANDIDATES):
        if (without := record_setup(bare, policy, seed)).meta["episode"]["violated"]:
            pair = [without, record_setup(shielded, policy, seed)]
            if pair[1].meta["episode"]["success"]:
                return pair
    return [record_setup(setup, policy, UNSEEN_SEED) for setup in (bare, shielded)]
