"""Converting between the actions of one space and the inputs that they stand for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Space

from ....filters._model import Array, finite, warn

# One action to its input, or back. The action's type is the user's business.
Conversion = Callable[..., object]
# Inputs that differ by less than this share of their range are the same, but for single precision.
_SAME = 1e-5


class Move(NamedTuple):
    """An action as the environment will get it, and the input that it stands for."""

    action: object
    u: Array


class Actions:
    """The base class for converting one space's actions to inputs, and back.

    `what` names the action in errors. `bounds` are those of its inputs: (2, inputs).
    """

    def __init__(self, what: str, space: Space, bounds: Array, to_input: Conversion | None) -> None:
        self.what, self.space, self.bounds, self._to_input = what, space, bounds, to_input
        self.tolerance: Array = _SAME * (bounds[1] - bounds[0]) + 1e-6 * np.abs(bounds).max(axis=0)
        self._told: set[str] = set()

    def begin(self) -> None:
        """Try the user's conversions, at the start of an episode."""
        raise NotImplementedError

    def read(self, action: object) -> Move:
        """Check a policy's action, and return it with the input that it stands for."""
        raise NotImplementedError

    def nearest(self, u: Array, nominal: Move | None) -> Move:
        """The action for `u`. Where the input leaves a choice, it stays with the nominal action."""
        raise NotImplementedError

    def allow(self, masks: Sequence[object]) -> None:
        """Take the masks for the next action. One is allowed if all of them allow it."""
        if masks:
            self._tell(
                f"lies in {self.space}, and the shield obeys masks only where all actions are discrete. It "
                "may choose one that is masked. Leave those out of the system's bounds, or of to_action."
            )

    def is_allowed(self, move: Move) -> bool:
        return True

    def _tell(self, words: str) -> None:
        """Warn about this action, once for each message."""
        if words not in self._told:
            self._told.add(words)
            warn(f"{self.what} {words}")

    def _input(self, action: object) -> Array:
        what = self.what if self._to_input is None else f"{self.what}, after to_input,"
        u = finite(what, action if self._to_input is None else self._to_input(action)).ravel()
        if u.size != self.bounds.shape[1]:
            raise ValueError(f"{what} must hold {self.bounds.shape[1]} inputs, got {u.size}.")
        return u
