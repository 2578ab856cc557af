"""Spaces whose actions can give any input within the bounds."""

import numpy as np
from gymnasium.spaces import Box, Space

from ....filters._model import Array, finite
from .base import Actions, Conversion, Move
from .spaces import conformed, is_continuous, leaves


class ContinuousActions(Actions):
    """The actions of a `Box` of floats, or of a `Dict` or `Tuple` with one in it."""

    def __init__(
        self,
        what: str,
        space: Space,
        bounds: Array,
        to_input: Conversion | None,
        to_action: Conversion | None,
    ) -> None:
        super().__init__(what, space, bounds, to_input)
        self._to_action, self._may_round = to_action, not all(map(is_continuous, leaves(space)))
        if to_input is not None or to_action is not None:
            if not callable(to_input) or not callable(to_action):
                raise ValueError(f"{what} needs both to_input and to_action as functions, or neither.")
        elif not isinstance(space, Box) or space.low.size != bounds.shape[1]:
            raise ValueError(
                f"{what} lies in {space}, but the system has {bounds.shape[1]} continuous inputs there. Give "
                "to_input and to_action, which turn the one into the other."
            )
        elif not np.allclose(np.clip(bounds, space.low.ravel(), space.high.ravel()), bounds):
            raise ValueError(
                f"{what} lies in {space}, so it cannot reach the system's input bounds {bounds[0].tolist()} "
                f"to {bounds[1].tolist()}. Narrow the bounds, or give to_input and to_action if the units "
                "differ."
            )

    def begin(self) -> None:
        """Refuse a space with discrete parts, unless its continuous ones can give every input."""
        if self._may_round:
            lower, upper = self.bounds
            for u in np.random.default_rng(0).uniform(lower, upper, (16, lower.size)):
                if (np.abs((given := self.nearest(u, None).u) - u) > self.tolerance).any():
                    raise ValueError(
                        f"{self.what} lies in {self.space}, which the shield cannot check: it is neither "
                        f"finite nor able to give every input. For {u.round(3).tolist()}, to_action gives "
                        f"an action that stands for {given.round(3).tolist()}. Wrap the environment so that "
                        "the action is a Box or a MultiDiscrete."
                    )
            self._may_round = False

    def read(self, action: object) -> Move:
        # Environments differ in what they make of an action outside their space, so none is passed on.
        if isinstance(space := self.space, Box):
            numbers = finite(self.what, action)
            if numbers.size == space.low.size:
                numbers = numbers.reshape(space.shape)
                if (numbers < space.low).any() or (numbers > space.high).any():
                    action = conformed(space, numbers)
        return Move(action, self._input(action))

    def nearest(self, u: Array, nominal: Move | None) -> Move:
        space, action = self.space, u if self._to_action is None else self._to_action(u.copy())
        if isinstance(space, Box):
            numbers = finite(f"{self.what}, from to_action,", action)
            if numbers.size != space.low.size:
                raise ValueError(
                    f"{self.what}, from to_action, must have shape {space.shape}, got {numbers.shape}."
                )
            action = numbers
        action = conformed(space, action)
        return Move(action, self._input(action))
