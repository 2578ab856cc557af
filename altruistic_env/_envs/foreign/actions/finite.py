"""Spaces with a finite number of actions, listed through `to_input` as choices of inputs."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Space
from scipy.sparse.csgraph import connected_components

from ....filters._model import Array, Counts, Flags, Indices
from .base import Actions, Conversion, Move
from .masks import allowed_values
from .spaces import action_from, conformed, digit_ranges, digits_of

# A space up to this size is listed whole. A larger one is split into parts that set separate inputs.
_SMALL = 256
MOST_CHOICES = 4096
# Each digit is varied in so many random actions, to see which inputs it sets. Not tuned.
_PROBES = 32

Digits = tuple[int, ...]


class Part(NamedTuple):
    """Some of an action's digits, and the inputs that they alone set.

    A choice is one value of those inputs, and a spelling is one set of values of the digits that gives it.
    """

    digits: Indices  # their places in the action
    inputs: Indices  # their places among the action's inputs
    choices: Array  # (choices, inputs): all differ, and all are inside the bounds
    spellings: list[list[Digits]]  # by choice, the values of the digits that give it
    places: dict[Digits, tuple[int, int]]  # the reverse: the choice, and the rank among its spellings
    table: Counts  # (spellings, digits): all the spellings, choice after choice
    firsts: Indices  # by choice, its first row in that table


class FiniteActions(Actions):
    """The actions of a finite space. An action is a vector of whole numbers, which are its digits."""

    def __init__(self, what: str, space: Space, bounds: Array, to_input: Conversion | None) -> None:
        if not callable(to_input):
            raise ValueError(
                f"{what} lies in {space}. Give to_input, a function that turns each of its actions into the "
                f"{bounds.shape[1]} input(s) that the system has there."
            )
        super().__init__(what, space, bounds, to_input)
        self._least, self._most = digit_ranges(space)
        self._ranges = [
            range(a, b + 1) for a, b in zip(self._least.tolist(), self._most.tolist(), strict=True)
        ]
        self._refuse_many(max(each.stop - each.start for each in self._ranges))
        self.parts: list[Part] = []
        self.allowed: list[Flags] = []  # by part and choice
        self._is_stale = True
        # Which values of each digit the masks allow, joined, or None for all. Value v is at v + offset.
        self._mask: Flags | None = None
        sizes = self._most - self._least + 1
        self._offsets = np.cumsum(sizes) - sizes - self._least

    def begin(self) -> None:
        for digits in (self._least, (self._least + self._most) // 2, self._most):
            self._move(digits)

    def relist(self) -> bool:
        """List the actions' inputs if that is due, and return whether it was.

        It is due at first, and again whenever `to_input` has departed from the list.
        """
        if not self._is_stale:
            return False
        self.parts = [self._listed(digits, inputs) for digits, inputs in self._split()]
        self._is_stale = False
        self._mask_parts()
        return True

    def allow(self, masks: Sequence[object]) -> None:
        if not masks and self._mask is None:
            return
        by_digit = allowed_values(self.space, None)
        for mask in masks:
            try:
                by_digit = [a & b for a, b in zip(by_digit, allowed_values(self.space, mask), strict=True)]
            except (ValueError, TypeError):
                self._tell(
                    f"has a mask that does not fit {self.space}, so the shield ignores it. Give a 0 or a 1 "
                    "for each value of each entry, joined as in sb3-contrib or as `space.sample` takes them."
                )
        if not all(flags.any() for flags in by_digit):
            self._tell("has a mask that allows nothing, so the shield ignores it. Always allow one action.")
        mask = np.concatenate([flags if flags.any() else ~flags for flags in by_digit])
        if self._mask is None or (mask != self._mask).any():
            self._mask = None if mask.all() else mask
            self._mask_parts()

    def is_allowed(self, move: Move) -> bool:
        return self._mask is None or bool(self._mask[self._digits(move.action) + self._offsets].all())

    def _fits(self, part: Part, spellings: Counts) -> Flags:
        """Which rows of values for a part's digits the masks allow."""
        if self._mask is None:
            return np.ones(len(spellings), dtype=bool)
        return np.asarray(self._mask[spellings + self._offsets[part.digits]].all(axis=1))

    def _mask_parts(self) -> None:
        """Set `allowed` from the present mask."""
        allowed = [np.logical_or.reduceat(self._fits(part, part.table), part.firsts) for part in self.parts]
        if not all(flags.any() for flags in allowed):
            self._mask = None
            self._mask_parts()
            raise ValueError(
                f"{self.what} has a mask that allows no action whose input is from {self.bounds[0].tolist()} "
                f"to {self.bounds[1].tolist()}, the system's bounds. Widen those, or allow another action."
            )
        self.allowed = allowed

    def read(self, action: object) -> Move:
        return Move(action, self._move(self._digits(action)).u)

    def nearest(self, u: Array, nominal: Move | None) -> Move:
        wanted = self._least if nominal is None else self._digits(nominal.action)
        digits = wanted.copy()
        if self._mask is not None:
            for k in np.flatnonzero(~self._mask[wanted + self._offsets]):
                digits[k] = next(value for value in self._ranges[k] if self._mask[value + self._offsets[k]])
        for part, allowed in zip(self.parts, self.allowed, strict=True):
            distances = np.square(part.choices - u[part.inputs]).sum(axis=1)
            spellings = part.spellings[np.where(allowed, distances, np.inf).argmin()]
            # The same rank keeps what else the action says, such as a message beside a move.
            _, rank = part.places.get(tuple(wanted[part.digits].tolist()), (0, 0))
            digits[part.digits] = spellings[min(rank, len(spellings) - 1)]
            if self._mask is not None and not self._fits(part, digits[None, part.digits])[0]:
                others = (table := np.array(spellings))[self._fits(part, table)]
                digits[part.digits] = others[(others != wanted[part.digits]).sum(axis=1).argmin()]
        return nominal if nominal is not None and (digits == wanted).all() else self._move(digits)

    def _digits(self, action: object) -> Counts:
        try:
            digits = digits_of(self.space, action)
        except (ValueError, TypeError):
            digits = [math.nan]
        if not all(d.is_integer() and int(d) in span for d, span in zip(digits, self._ranges, strict=False)):
            raise ValueError(f"{self.what} must be one of {self.space}, got {action!r}.")
        return np.array(digits, dtype=np.int64)

    def _move(self, digits: Counts) -> Move:
        action = action_from(self.space, iter(digits.tolist()))
        u = self._input(action)
        for part in self.parts:
            if (place := part.places.get(tuple(digits[part.digits].tolist()))) is not None:
                error = np.abs(part.choices[place[0]] - u[part.inputs])
                self._is_stale |= bool((error > self.tolerance[part.inputs]).any())
        return Move(conformed(self.space, action), u)

    def _inputs_with(self, base: Counts, digits: Indices, values: Sequence[Digits]) -> Array:
        """The input for each of `values` in those digits of `base`."""
        varied = np.tile(base, (len(values), 1))
        varied[:, digits] = np.reshape(values, (len(values), digits.size))
        return np.array([self._input(action_from(self.space, iter(each))) for each in varied.tolist()])

    def _split(self) -> list[tuple[Indices, Indices]]:
        """Split the digits and the inputs into independent parts. A digit that sets no input is in none."""
        digits, inputs = len(self._ranges), self.bounds.shape[1]
        if digits == 1 or math.prod(map(len, self._ranges)) <= _SMALL:
            return [(np.arange(digits), np.arange(inputs))]
        sets: Flags = np.zeros((digits + inputs, digits + inputs), dtype=bool)
        for base in np.random.default_rng(0).integers(self._least, self._most + 1, (_PROBES, digits)):
            for k, span in enumerate(self._ranges):
                given = self._inputs_with(base, np.array([k]), [(value,) for value in span])
                sets[k, digits:] |= np.ptp(given, axis=0) > self.tolerance
        labels = connected_components(sets, directed=False)[1]
        of_digits, of_inputs = labels[:digits], labels[digits:]
        return [
            (np.flatnonzero(of_digits == k), np.flatnonzero(of_inputs == k)) for k in np.unique(of_inputs)
        ]

    def _listed(self, digits: Indices, inputs: Indices) -> Part:
        """List every choice that these digits give those inputs, by calling `to_input`."""
        ranges = [self._ranges[k] for k in digits]
        self._refuse_many(math.prod(map(len, ranges)))
        values, (lower, upper) = list(itertools.product(*ranges)), self.bounds
        given = self._inputs_with(self._least, digits, values)
        fits = ((lower - self.tolerance <= given) & (given <= upper + self.tolerance))[:, inputs].all(axis=1)
        spellings: dict[tuple[float, ...], list[Digits]] = {}
        for k in np.flatnonzero(fits):
            spellings.setdefault(tuple(given[k, inputs].tolist()), []).append(values[k])
        if not spellings:
            raise ValueError(
                f"{self.what} lies in {self.space}, but to_input turns none of those into an input from "
                f"{lower.tolist()} to {upper.tolist()}, the system's bounds. Check the units of both."
            )
        places = {
            value: (choice, rank)
            for choice, alike in enumerate(spellings.values())
            for rank, value in enumerate(alike)
        }
        table = np.array(list(places), dtype=np.int64)
        firsts = np.flatnonzero([rank == 0 for _, rank in places.values()])
        choices = np.array(list(spellings))
        return Part(digits, inputs, choices, list(spellings.values()), places, table, firsts)

    def _refuse_many(self, choices: int) -> None:
        if choices > MOST_CHOICES:
            raise ValueError(
                f"{self.what} lies in {self.space}, which the shield cannot check: {choices:,} of its "
                f"actions bear on the same inputs, and the limit is {MOST_CHOICES:,}. Use a MultiDiscrete "
                "whose entries set separate inputs, or a Box of floats."
            )
