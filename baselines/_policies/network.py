"""A trained policy as plain arrays, which needs neither PyTorch nor pickle."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._files import PathLike, read_arrays, write_arrays

POLICY_FILE = "policy.npz"


@dataclass(frozen=True, eq=False)
class TrainedPolicy:
    """Maps observations of any leading shape to mean actions, through layers joined by tanh.

    Attributes:
        layers: `(weights, bias)` pairs, with weights of shape (outputs, inputs).
        action_repeat: The control periods for which each action was held in training.
        scenario: The name of the scenario that it was trained on.
    """

    layers: list[tuple[Any, Any]]
    action_repeat: int
    scenario: str

    def __call__(self, observations: Any) -> Any:
        values = np.asarray(observations, dtype=np.float64)
        if values.shape[-1:] != (expected := self.layers[0][0].shape[1:]):
            raise ValueError(
                f"This policy was trained on {self.scenario!r} and reads {expected[0]} values per agent, "
                f"but got the shape {values.shape}. Use the scenario and the arguments of its training."
            )
        for k, (weights, bias) in enumerate(self.layers):
            values = (np.tanh(values) if k else values) @ weights.T + bias
        return values.clip(-1.0, 1.0)

    def save(self, path: PathLike) -> None:
        arrays = {}
        for k, (weights, bias) in enumerate(self.layers):
            arrays[f"weights_{k}"], arrays[f"bias_{k}"] = weights, bias
        write_arrays(path, "policy", {"action_repeat": self.action_repeat, "scenario": self.scenario}, arrays)


def load_policy(path: PathLike) -> TrainedPolicy:
    """The policy in a run's folder, or in a `policy.npz` file."""
    meta, arrays = read_arrays(Path(path) / POLICY_FILE if Path(path).is_dir() else path, "policy")
    layers = [(arrays[f"weights_{k}"], arrays[f"bias_{k}"]) for k in range(len(arrays) // 2)]
    return TrainedPolicy(layers, meta["action_repeat"], meta["scenario"])
