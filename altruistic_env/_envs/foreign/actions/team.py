"""All the actions of one step, and the system's joined input."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from gymnasium.spaces import Space

from ....filters._model import Array, Flags
from .base import Actions, Conversion, Move
from .continuous import ContinuousActions
from .finite import FiniteActions
from .rounding import Group
from .spaces import is_continuous, is_finite, leaves

Moves = dict[str, Move]


def make_actions(
    what: str, space: Space, bounds: Array, to_input: Conversion | None, to_action: Conversion | None
) -> Actions:
    """The `Actions` that suit a space: finite or continuous."""
    parts = leaves(space)
    if not parts or not all(is_finite(part) or is_continuous(part) for part in parts):
        raise ValueError(
            f"{what} lies in {space}, which the shield cannot check. It takes Box, Discrete, MultiDiscrete "
            "and MultiBinary, and a Dict or Tuple of them. Wrap the environment so that it has one of these."
        )
    if all(map(is_finite, parts)):
        return FiniteActions(what, space, bounds, to_input)
    return ContinuousActions(what, space, bounds, to_input, to_action)


class TeamActions:
    """Converts between all the actions of a step and the system's joined input.

    Each key is one of the environment's actions, with its slice of the input, in the input's order.
    """

    def __init__(self, actions: Mapping[str, Actions], slices: Mapping[str, slice]) -> None:
        self._actions, self.slices = actions, slices
        self._tolerance = np.concatenate([each.tolerance for each in actions.values()])
        self._finite = {key: each for key, each in actions.items() if isinstance(each, FiniteActions)}
        self.has_finite = bool(self._finite)

    def begin(self) -> None:
        for each in self._actions.values():
            each.begin()

    def relist(self) -> bool:
        """See `FiniteActions.relist`."""
        changes = [each.relist() for each in self._finite.values()]
        return any(changes)

    def allow(self, masks: Mapping[str, Sequence[object]]) -> None:
        """Take the masks for the next step, by key. An action that has none is free."""
        for key, each in self._actions.items():
            each.allow(masks.get(key, ()))

    def groups(self, absent: Collection[str] = ()) -> list[Group]:
        """The groups of those who take part, with the choices that the masks allow."""
        return [
            (self.slices[key].start + part.inputs, part.choices[allowed])
            for key, each in self._finite.items()
            if key not in absent
            for part, allowed in zip(each.parts, each.allowed, strict=True)
        ]

    def all_groups(self) -> list[Group]:
        """Every group, with masked choices too."""
        return [
            (self.slices[key].start + part.inputs, part.choices)
            for key, each in self._finite.items()
            for part in each.parts
        ]

    def allowed_choices(self) -> Flags:
        """For the choices of `all_groups`, joined, whether the masks allow each."""
        return np.concatenate([flags for each in self._finite.values() for flags in each.allowed])

    def continuous_inputs(self, absent: Collection[str]) -> Flags:
        return self._without(np.ones(self._tolerance.size, dtype=bool), [*absent, *self._finite])

    def differ(self, u: Array, moves: Moves, absent: Collection[str]) -> Flags:
        """The inputs for which the moves give something else than `u`, beyond single precision."""
        return self._without(np.abs(u - joined(moves)) > self._tolerance, absent)

    def read(self, actions: Mapping[str, object], absent: Collection[str]) -> Moves:
        """Each action with its input. An absent agent gets the action that is nearest to no input."""
        return {
            key: each.nearest(np.clip(0.0, *each.bounds), None) if key in absent else each.read(actions[key])
            for key, each in self._actions.items()
        }

    def realise(self, u: Array, nominal: Moves, absent: Collection[str], slack: Array | float) -> Moves:
        """The actions for `u`. A nominal one stays if it is allowed, and its input within `slack` of it."""
        differs = np.abs(u - joined(nominal)) > slack
        return {
            key: self._actions[key].nearest(u[at], nominal[key])
            if key not in absent and (differs[at].any() or not self._actions[key].is_allowed(nominal[key]))
            else nominal[key]
            for key, at in self.slices.items()
        }

    def _without(self, by_input: Flags, keys: Collection[str]) -> Flags:
        for key in keys:
            by_input[self.slices.get(key, slice(0))] = False
        return by_input


def joined(moves: Moves) -> Array:
    parts = [move.u for move in moves.values()]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
