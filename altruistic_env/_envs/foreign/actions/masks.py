"""Finding an environment's action masks, and reading them in Gymnasium's and sb3-contrib's forms."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.spaces import Space

from ....filters._model import Flags
from .spaces import digit_ranges

_KEY, _METHOD = "action_mask", "action_masks"


class MaskFinder:
    """Collects the masks for the next actions: from the last observation and info, and `action_masks()`."""

    def __init__(self) -> None:
        self._given: dict[str, list[object]] | None = None

    def note(self, by_key: Mapping[str, tuple[object, object]]) -> None:
        """Take each action's observation and info, after a reset or a step."""
        self._given = {
            key: [deepcopy(each[_KEY]) for each in pair if isinstance(each, Mapping) and _KEY in each]
            for key, pair in by_key.items()
        }

    def masks(self, env: object, keys: Collection[str]) -> dict[str, list[object]]:
        """Every mask that there is now for each of these actions. Before the first reset there are none."""
        if self._given is None:
            return {}
        asked = _asked(env, keys)
        found = {key: [*self._given.get(key, ()), asked.get(key)] for key in keys}
        return {key: [mask for mask in masks if mask is not None] for key, masks in found.items()}


def _asked(env: object, keys: Collection[str]) -> Mapping[str, object]:
    """What `action_masks()` says. In PettingZoo it takes an agent, or returns a dict by agent."""
    if isinstance(env, gymnasium.Env):
        method = env.get_wrapper_attr(_METHOD) if env.has_wrapper_attr(_METHOD) else None
        return dict.fromkeys(keys, method()) if callable(method) else {}
    method = getattr(env, _METHOD, None) or getattr(getattr(env, "unwrapped", None), _METHOD, None)
    if not callable(method):
        return {}
    if inspect.signature(method).parameters:
        return {key: method(key) for key in keys}
    masks = method()
    if isinstance(masks, Mapping):
        return masks
    agents = getattr(env, "possible_agents", ())
    if np.ndim(masks) == 2 and len(masks) == len(agents):
        return dict(zip(agents, masks, strict=True))
    return dict.fromkeys(keys, masks)


def allowed_values(space: Space, mask: object) -> list[Flags]:
    """For each whole number in a finite space's action, which of its values `mask` allows.

    Raises ValueError or TypeError if the mask does not fit the space.
    """
    least, most = digit_ranges(space)
    sizes = most - least + 1
    if mask is None:
        return [np.ones(size, dtype=bool) for size in sizes]
    if isinstance(space, spaces.Dict) and isinstance(mask, Mapping) and mask.keys() <= space.spaces.keys():
        return [flags for key, part in space.spaces.items() for flags in allowed_values(part, mask.get(key))]
    if isinstance(space, spaces.Tuple) and isinstance(mask, Sequence) and len(mask) == len(space):
        pairs = zip(space.spaces, mask, strict=True)
        return [flags for part, given in pairs for flags in allowed_values(part, given)]
    flat = _flat(mask)
    if isinstance(space, spaces.MultiBinary) and flat.size == sizes.size and flat.dtype == np.int8:
        # Gymnasium's form: 0 or 1 fixes a bit, and 2 leaves it free.
        return list(np.stack([flat != 1, flat != 0], axis=1))
    if flat.size != sizes.sum() or not ((flat == 0) | (flat == 1)).all():
        raise ValueError
    return np.split(flat.astype(bool), np.cumsum(sizes)[:-1])


def _flat(mask: object) -> np.ndarray:
    """The numbers of an array, or of nested sequences of arrays that differ in length."""
    if isinstance(mask, list | tuple) or (isinstance(mask, np.ndarray) and mask.dtype == object):
        return np.concatenate([_flat(each) for each in mask])
    return np.asarray(mask).ravel()
