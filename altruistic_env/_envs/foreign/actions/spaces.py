"""What kind of actions a Gymnasium space holds, and a finite space's actions as vectors of whole numbers."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from gymnasium import spaces
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete, Space

from ....filters._model import Counts, floats

_ARRAYS = Box | Discrete | MultiBinary | MultiDiscrete


def leaves(space: Space) -> list[Space]:
    """The spaces inside any nesting of `Dict` and `Tuple`, in order."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        parts = space.spaces.values() if isinstance(space, spaces.Dict) else space.spaces
        return [leaf for part in parts for leaf in leaves(part)]
    return [space]


def is_continuous(leaf: Space) -> bool:
    return isinstance(leaf, Box) and leaf.low.dtype.kind == "f"


def is_finite(leaf: Space) -> bool:
    return isinstance(leaf, _ARRAYS) and not is_continuous(leaf)


def digit_ranges(space: Space) -> Counts:
    """The least and the greatest value of each whole number in a finite space's action: (2, digits)."""
    ranges = []
    for leaf in leaves(space):
        if isinstance(leaf, Box):
            least, most = leaf.low, leaf.high
        elif isinstance(leaf, Discrete | MultiDiscrete):
            least = np.asarray(leaf.start)
            most = least + (leaf.n if isinstance(leaf, Discrete) else leaf.nvec) - 1
        else:
            least, most = np.zeros(leaf.shape or ()), np.ones(leaf.shape or ())
        ranges.append(np.array([least.ravel(), most.ravel()], dtype=np.int64))
    return np.hstack(ranges)


def digits_of(space: Space, action: object) -> list[float]:
    """An action's numbers as a flat list. Raises ValueError if it has another form than the space's."""
    if isinstance(space, spaces.Dict) and isinstance(action, Mapping) and set(action) == set(space.spaces):
        return [digit for key, part in space.spaces.items() for digit in digits_of(part, action[key])]
    if isinstance(space, spaces.Tuple) and isinstance(action, Sequence | np.ndarray):
        pairs = zip(space.spaces, action, strict=True)
        return [digit for part, given in pairs for digit in digits_of(part, given)]
    if space.shape is None:
        raise ValueError
    return floats("The action", action).reshape(space.shape).ravel().tolist()


def action_from(space: Space, digits: Iterator[int]) -> object:
    """The action that takes its numbers from `digits`, or None in a space that holds no numbers."""
    if isinstance(space, spaces.Dict):
        return {key: action_from(part, digits) for key, part in space.spaces.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(action_from(part, digits) for part in space.spaces)
    if isinstance(space, Discrete):
        return np.int64(next(digits))
    if not isinstance(space, _ARRAYS):
        return None
    return np.fromiter(digits, space.dtype, math.prod(space.shape or ())).reshape(space.shape)


def conformed(space: Space, action: object) -> object:
    """An action of the shield's making, with each part in its space's own dtype, and floats in bounds."""
    if isinstance(space, spaces.Dict) and isinstance(action, Mapping):
        return {key: conformed(space.spaces.get(key, Space()), value) for key, value in action.items()}
    if isinstance(space, spaces.Tuple) and isinstance(action, Sequence) and len(action) == len(space):
        return tuple(conformed(part, value) for part, value in zip(space.spaces, action, strict=True))
    if not isinstance(space, _ARRAYS) or np.size(array := np.asarray(action)) != math.prod(space.shape or ()):
        return action
    array = array.reshape(space.shape or ())
    if isinstance(space, Box):
        array = np.asarray(array.clip(space.low, space.high))
    array = array.astype(space.dtype)
    return array[()] if isinstance(space, Discrete) else array


def for_info(space: Space, action: object) -> object:
    """A copy of an action in the space's own shape, so that all infos' entries stack."""
    if isinstance(space, spaces.Dict) and isinstance(action, Mapping):
        return {key: for_info(space.spaces.get(key, Space()), value) for key, value in action.items()}
    if isinstance(space, spaces.Tuple) and isinstance(action, Sequence) and len(action) == len(space):
        return tuple(for_info(part, value) for part, value in zip(space.spaces, action, strict=True))
    if not isinstance(space, _ARRAYS) or action is None:
        return action
    array = np.array(action)
    if not (is_continuous(space) and array.dtype.kind == "f"):
        array = array.astype(space.dtype)
    return (
        array
        if array.shape == space.shape or array.size != math.prod(space.shape or ())
        else array.reshape(space.shape)
    )
