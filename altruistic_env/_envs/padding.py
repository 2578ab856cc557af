"""Converts actions between the padded form, (copy, agent, input), and the joined one, (copy, input)."""

import numpy as np
from numpy.typing import ArrayLike

from .._core import Task
from ..filters._model import Array, floats


class Padding:
    """Pads and joins a batch's actions, for agents whose numbers of inputs may differ."""

    def __init__(self, task: Task, copies: int) -> None:
        self._agents, self._copies = task.agents, copies
        self.used = task.action_mask  # (agent, input)
        self._padded = not self.used.all()

    def spread(self, joined: Array) -> Array:
        """From joined actions to padded ones, with zeros in the padding."""
        if not self._padded:
            return joined.reshape(self._copies, *self.used.shape)
        spread = np.zeros((self._copies, *self.used.shape))
        spread[:, self.used] = joined
        return spread

    def join(self, actions: ArrayLike) -> Array:
        """From a user's padded actions to joined ones, checked and clipped to [-1, 1]."""
        given = floats("actions", actions)
        if given.shape != (shape := (self._copies, *self.used.shape)):
            raise ValueError(f"actions must have shape {shape}, for (copy, agent, input); got {given.shape}.")
        if not np.isfinite(given).all():
            copy, agent, _ = np.argwhere(~np.isfinite(given))[0]
            raise ValueError(
                f"The action of {self._agents[agent]!r} in copy {copy} is {given[copy, agent].tolist()}. "
                "It must be finite, not NaN or infinite."
            )
        joined = (
            np.ascontiguousarray(given[:, self.used]) if self._padded else given.reshape(self._copies, -1)
        )
        return joined.clip(-1.0, 1.0)
