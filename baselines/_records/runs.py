"""The folder of one training run."""

import shutil
from pathlib import Path
from typing import Any

from .._files import PathLike, check_stamp, read_json
from .._policies import POLICY_FILE

SETTINGS, METRICS, MODEL, CURVE = "settings.json", "metrics.csv", "model.zip", "learning_curve.png"
RESULT, TENSORBOARD = "result.json", "tensorboard"


def read_settings(folder: PathLike, kind: str = "run") -> dict[str, Any]:
    path = Path(folder) / SETTINGS
    if not path.is_file():
        raise ValueError(f"{folder} is not an altruistic-env {kind}: it has no {SETTINGS}.")
    return check_stamp(kind, read_json(path), path)


def is_taken(folder: Path) -> bool:
    return folder.exists() and (not folder.is_dir() or any(folder.iterdir()))


def check_free(folder: Path, overwrite: bool) -> None:
    if is_taken(folder):
        if not overwrite:
            raise FileExistsError(
                f"{folder} is not empty. Choose another folder, or ask to overwrite it (--overwrite)."
            )
        read_settings(folder)


def clear(folder: Path) -> None:
    """Remove what a run wrote, and leave anything else."""
    for name in (RESULT, METRICS, MODEL, CURVE, POLICY_FILE):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / TENSORBOARD, ignore_errors=True)


def free_path(stem: str, suffix: str = "") -> Path:
    """`runs/<stem>`, or the first of `runs/<stem>-2`, `-3` and so on that is free."""
    path, number = Path("runs", stem + suffix), 1
    while is_taken(path):
        number += 1
        path = Path("runs", f"{stem}-{number}{suffix}")
    return path
