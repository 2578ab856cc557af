"""Reading a Stable-Baselines3 `.zip` without running the pickles in it.

Beside each pickle, the file's JSON has a readable copy of the object's attributes. Those are enough to build
one of the library's own networks, and PyTorch can read its weights as plain tensors.
"""

import io
import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box

from .._extras import require
from .._files import PathLike

if TYPE_CHECKING:
    from stable_baselines3.common.policies import BasePolicy

# The policy's options that shape its mean action, and those that only matter in training.
_SHAPING = (
    *("net_arch", "use_sde", "full_std", "use_expln", "squash_output", "clip_mean", "log_std_init"),
    *("n_critics", "share_features_extractor", "normalize_images"),
)
_OF_TRAINING = (":type:", ":serialized:", "ortho_init", "optimizer_class", "optimizer_kwargs")


class NeedsPicklesError(ValueError):
    def __init__(self, path: PathLike, what: str) -> None:
        super().__init__(
            f"{path} has {what}, which only its pickles can rebuild, and those can run any code. If you "
            "trust the file, load it in Python, as with PPO.load, and pass the model."
        )


class ModelFile:
    """`data` has the model's attributes, as JSON."""

    def __init__(self, path: PathLike) -> None:
        require("train", "A Stable-Baselines3 model")
        self.path, content = path, Path(path).read_bytes()
        with self.reading():
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            self.data: dict[str, Any] = dict(json.loads(self._archive.read("data")))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Damage surfaces from zipfile, JSON or PyTorch, each in its own way."""
        try:
            yield
        except NeedsPicklesError:
            raise
        except Exception as error:
            raise ValueError(
                f"{self.path} is not a Stable-Baselines3 model of plain tensors, or it is damaged "
                f"({type(error).__name__}). Get a fresh copy."
            ) from error

    def member(self, name: str) -> bytes | None:
        return self._archive.read(name) if name in self._archive.namelist() else None

    def tensors(self, name: str) -> dict[str, Any]:
        import torch

        return torch.load(io.BytesIO(self._archive.read(name)), map_location="cpu", weights_only=True)

    def network(self) -> "BasePolicy":
        """The `MlpPolicy` of PPO, A2C, SAC, TD3 or DDPG."""
        import torch
        from stable_baselines3 import PPO, SAC, TD3

        kinds = [each.policy_aliases["MlpPolicy"] for each in (PPO, SAC, TD3)]
        with self.reading(), torch.random.fork_rng(devices=[]):
            stored = self.data["policy_class"]
            known = [
                kind
                for kind in kinds
                if stored["__module__"] == kind.__module__
                and stored.get("__init__", "").startswith(f"<function {kind.__name__}.__init__ ")
            ]
            if not known:
                raise NeedsPicklesError(self.path, "a policy that is no MlpPolicy of PPO, A2C, SAC or TD3")
            options: dict[str, Any] = self._options() | ({"use_sde": True} if self.data["use_sde"] else {})
            network = known[0](*self._spaces(), lambda progress: 0.0, **options)
            network.load_state_dict(self.tensors("policy.pth"))
        return network

    def _options(self) -> dict[str, object]:
        from torch.nn.modules import activation

        options = {}
        for key, value in self.data["policy_kwargs"].items():
            layer = re.fullmatch(r"<class 'torch\.nn\.modules\.activation\.(\w+)'>", str(value))
            if key == "activation_fn" and layer and layer[1] in activation.__all__:
                options[key] = getattr(activation, layer[1])
            elif key in _SHAPING and not isinstance(value, str):
                options[key] = value
            elif key not in _OF_TRAINING:
                raise NeedsPicklesError(self.path, f"the policy's option {key!r}")
        return options

    def _spaces(self) -> tuple[Box, Box]:
        seen, acted = self.data["observation_space"], self.data["action_space"]
        if not all(each[":type:"] == str(Box) for each in (seen, acted)) or not _is_unit(acted):
            raise NeedsPicklesError(self.path, "spaces that are not those of this package's environments")
        return Box(-np.inf, np.inf, tuple(seen["_shape"])), Box(-1.0, 1.0, tuple(acted["_shape"]))


def _is_unit(box: Mapping[str, object]) -> bool:
    # Unlike the arrays' own text, these do not depend on NumPy's print options.
    return (box["low_repr"], box["high_repr"]) == ("-1.0", "1.0")
