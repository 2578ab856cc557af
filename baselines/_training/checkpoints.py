"""A run's model.zip: Stable-Baselines3's own file, with what else it takes to go on from there.

It is one file and is replaced whole, so its parts agree whenever the process is killed.
"""

import io
import json
import logging
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from .._files import Kind, atomic, check_keys, read_numeric_csv, to_json
from .._policies import POLICY_FILE, ModelFile
from .._records import runs
from .methods.lagrangian import Lagrangian

# Stable-Baselines3 would load a member that ends in .pth into the model.
_PROGRESS, _LAGRANGIAN = "progress.json", "lagrangian.pt"
PERIOD_TOTALS = ("periods", "periods_taken_over", "periods_unguarded")
_KEYS: dict[str, Kind] = {
    **dict.fromkeys(("episodes", "unfinished", "violations"), int),
    "seconds": int | float,
    "periods": dict.fromkeys(PERIOD_TOTALS, int | None),
    "curve": list,
}

Metrics = dict[str, float | None]


@dataclass(frozen=True)
class Progress:
    """A run's totals so far, and its metrics after each update."""

    seconds: float = 0.0
    episodes: int = 0  # that ended
    unfinished: int = 0  # episodes that were under way when training stopped
    violations: int = 0
    periods: dict[str, int | None] = field(default_factory=lambda: dict.fromkeys(PERIOD_TOTALS, 0))
    curve: list[Metrics] = field(default_factory=list)


def save_checkpoint(
    path: Path, model: BaseAlgorithm, progress: Progress, lagrangian: Lagrangian | None
) -> None:
    # In memory first: PyTorch would report a full disk as an internal error.
    model.save(content := io.BytesIO())
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(_PROGRESS, to_json(asdict(progress)))
        if lagrangian is not None:
            torch.save(lagrangian.state(), tensors := io.BytesIO())
            archive.writestr(_LAGRANGIAN, tensors.getvalue())
    with atomic(path) as temporary:
        temporary.write_bytes(content.getvalue())


class Checkpoint:
    """A run's latest, read without its pickles."""

    def __init__(self, path: Path) -> None:
        self._file = file = ModelFile(path)
        with file.reading():
            self.steps, self._updates = int(file.data["num_timesteps"]), int(file.data["_n_updates"])
            stored = file.member(_PROGRESS)
            progress = None if stored is None else json.loads(stored)
        if progress is None:
            self.progress = _progress_beside(path.parent, self.steps)
            return
        check_keys(progress, _KEYS, path)
        for metrics in progress["curve"]:
            check_keys(metrics, {"steps": int}, path, "curve.")
            check_keys(metrics, dict.fromkeys(metrics, int | float | None), path, "curve.")
        self.progress = Progress(**{key: progress[key] for key in _KEYS})

    def restore(self, model: BaseAlgorithm, lagrangian: Lagrangian | None) -> None:
        file = self._file
        with file.reading():
            weights, optimizer = file.tensors("policy.pth"), file.tensors("policy.optimizer.pth")
        try:
            model.policy.load_state_dict(weights)
        except RuntimeError as error:
            raise ValueError(
                f"The network in {file.path} does not fit the scenario as it is now. Put the scenario's "
                "observations and inputs back as they were, or train anew."
            ) from error
        with file.reading():
            model.policy.optimizer.load_state_dict(optimizer)
            model.num_timesteps = self.steps
            vars(model)["_n_updates"] = self._updates
            if lagrangian is None:
                return
            if file.member(_LAGRANGIAN) is not None:
                lagrangian.restore(file.tensors(_LAGRANGIAN))
                return
        curve = self.progress.curve
        lagrangian.multiplier.value = (curve[-1].get("multiplier") if curve else None) or 0.0
        logging.getLogger("altruistic_env").warning(
            "note: This run's release did not store the cost's critic, so it is learnt anew. The multiplier "
            "goes on from %.3g.",
            lagrangian.multiplier.value,
        )


def latest_checkpoint(folder: Path) -> Checkpoint | None:
    """None for a run that was killed before its first."""
    path = folder / runs.MODEL
    found = [Checkpoint(each) for each in (path, runs.spare_of(path)) if each.is_file()]
    if not found and (folder / POLICY_FILE).exists():
        raise ValueError(
            f"{folder} has no {runs.MODEL}, which holds the critic and the optimiser. Train anew."
        )
    return max(found, key=lambda each: each.steps, default=None)


def _progress_beside(folder: Path, steps: int) -> Progress:
    """For a model.zip that holds no progress, as those of versions 1 and 2."""
    if not (folder / runs.METRICS).is_file():
        return Progress()
    columns = read_numeric_csv(folder / runs.METRICS) | read_numeric_csv(folder / runs.METRICS, ["steps"])
    curve: list[Metrics] = [
        {key: _number(column[k]) for key, column in columns.items()}
        for k in np.flatnonzero(columns["steps"] <= steps)
    ]
    last = curve[-1] if curve else {}
    episodes, violations = (int(last.get(key) or 0) for key in ("episodes", "violations"))
    begun = runs.read_result(folder)["episodes"] if (folder / runs.RESULT).is_file() else episodes
    periods = {key: None if (total := last.get(key)) is None else int(total) for key in PERIOD_TOTALS}
    return Progress(
        last.get("seconds") or 0.0, episodes, max(begun - episodes, 0), violations, periods, curve
    )


def _number(value: float) -> float | None:
    return None if np.isnan(value) else int(value) if float(value).is_integer() else float(value)
