"""From the filter's answer to an input that a team with finite actions can apply.

A group is some inputs that take only certain values, such as one agent's. The joint choices are too many
to list, so the answer is rounded group by group, and repaired until the guard finds it clear:

1. each group in turn takes the choice that breaks the filter's constraints least;
2. one group changes, to the nearest choice first;
3. all take the backup's input, and then as many as can go back to their own.

With one group, that is the nearest action that is clear.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from ....filters._model import Array, Flags, Indices

Group = tuple[Indices, Array]
Rehearsal = Callable[[Array], tuple[Flags, Array]]

# Each candidate costs the guard a search for a plan, so their numbers are limited. None of this is tuned.
# The most choices that one group tries.
_MOST_FOR_ONE_GROUP = 256
# The most tries at handing groups back their own inputs, in step 3.
_MOST_RELEASES = 6
# How many candidates the guard checks in one batch.
_AT_ONCE = 8
# The continuous inputs try these multiples of the filter's correction, since the rounded ones cannot help.
_STRETCHES = np.array([[1.0], [2.0], [4.0]])


class Rounding:
    """Rounds one step's answer to an input that the team's actions can give.

    Args:
        groups: Their inputs' indices, and their choices as rows.
        is_continuous: By input, whether it may take any value within `bounds`.
        shortfall: By how much an input breaks the filter's constraints.
        filtered: The filter's answer to an input.
        rehearse: Whether the guard would clear each of several inputs, and what it would apply. None
            without a guard.
    """

    def __init__(
        self,
        groups: Sequence[Group],
        is_continuous: Flags,
        bounds: tuple[Array, Array],
        shortfall: Callable[[Array], float],
        filtered: Callable[[Array], Array],
        rehearse: Rehearsal | None,
    ) -> None:
        self._groups, self._is_continuous, self._bounds = groups, is_continuous, bounds
        self._shortfall, self._filtered, self._rehearse = shortfall, filtered, rehearse

    def __call__(self, answer: Array, rounded: Array) -> Array:
        """The best input that was found. It may not be clear, and then the guard takes over."""
        if (rehearse := self._rehearse) is None:
            return self._mended(answer, rounded)
        (is_clear,), (backup,) = rehearse(rounded[None])
        if is_clear:
            return rounded
        is_team = len(self._groups) > 1 or self._is_continuous.any()
        mended = self._mended(answer, rounded) if is_team else rounded
        if (mended != rounded).any() and rehearse(mended[None])[0][0]:
            return mended
        candidates = islice(self._changes(answer, mended), _AT_ONCE if is_team else _MOST_FOR_ONE_GROUP)
        while some := list(islice(candidates, _AT_ONCE)):
            if (are_clear := rehearse(np.array(some))[0]).any():
                return some[are_clear.argmax()]
        return self._released(rehearse, backup, mended) if is_team else mended

    def _released(self, rehearse: Rehearsal, backup: Array, wanted: Array) -> Array:
        """Start from the backup's input, and give as many groups as possible their `wanted` input back.

        It tries half of the groups at a time, and halves again those that the guard refuses.
        """
        if not rehearse(backup[None])[0][0]:
            return wanted
        sets = [*(inputs for inputs, _ in self._groups), np.flatnonzero(self._is_continuous)]
        held = [inputs for inputs in sets if (backup[inputs] != wanted[inputs]).any()]
        u, waiting = backup, deque(_halves(held))
        for _ in range(_MOST_RELEASES):
            if not waiting:
                break
            inputs = np.concatenate(some := waiting.popleft())
            if rehearse(candidate := _with(u, inputs, wanted[inputs][None]))[0][0]:
                u = candidate[0]
            else:
                waiting.extend(_halves(some))
        # If no group was released, the guard gets the wanted input, so that it reports its takeover.
        return wanted if u is backup else u

    def _mended(self, answer: Array, u: Array) -> Array:
        """Change `u` group by group, so that it breaks the filter's constraints less."""
        lack = self._shortfall(u)
        if lack > 0 and self._is_continuous.any():
            pull = np.where(self._is_continuous, self._filtered(u) - u, 0.0)
            u, lack = self._best(u, lack, np.clip(u + _STRETCHES * pull, *self._bounds))
        # Those that rounding took furthest from the filter's answer go first.
        for inputs, choices in sorted(self._groups, key=lambda group: -_squared(u - answer, group[0])):
            if lack == 0:
                break
            nearest_first = np.square(choices - answer[inputs]).sum(axis=1).argsort(kind="stable")
            u, lack = self._best(u, lack, _with(u, inputs, choices[nearest_first[:_MOST_FOR_ONE_GROUP]]))
        return u

    def _best(self, u: Array, lack: float, candidates: Array) -> tuple[Array, float]:
        for candidate in candidates:
            if lack > 0 and (less := self._shortfall(candidate)) < lack:
                u, lack = candidate, less
        return u, lack

    def _changes(self, answer: Array, u: Array) -> Iterator[Array]:
        """`u` with one group changed, in the order of the distance from the answer that this adds."""
        added = [
            (cost, group, choice)
            for group, (inputs, choices) in enumerate(self._groups)
            for choice, cost in enumerate(
                (np.square(choices - answer[inputs]).sum(axis=1) - _squared(u - answer, inputs)).tolist()
            )
        ]
        for _, group, choice in sorted(added):
            inputs, choices = self._groups[group]
            if (choices[choice] != u[inputs]).any():
                yield _with(u, inputs, choices[choice][None])[0]


class Remainder:
    """What rounding has kept back of the filter's corrections. It is added to the next answer.

    A push aside that is smaller than any action would otherwise be rounded away in every step, and agents
    that could slide past each other would stop for good. This way they get it on average.
    """

    def __init__(self, groups: Sequence[Group], inputs: int) -> None:
        self._groups, self._kept, self._most = groups, np.zeros(inputs), np.zeros(inputs)
        for indices, choices in groups:
            self._most[indices] = np.diff(np.sort(choices, axis=0), axis=0).max(axis=0, initial=0.0)

    def aim(self, answer: Array, is_corrected: Flags) -> Array:
        """The input to round: the answer plus what was kept. A group that was not corrected keeps none."""
        for indices, _ in self._groups:
            if not is_corrected[indices].any():
                self._kept[indices] = 0.0
        return answer + self._kept

    def keep(self, aim: Array, chosen: Array) -> None:
        self._kept = np.clip(aim - chosen, -self._most, self._most)


def _halves(sets: list[Indices]) -> list[list[Indices]]:
    return [sets[: len(sets) // 2], sets[len(sets) // 2 :]] if len(sets) > 1 else []


def _squared(vector: Array, inputs: Indices) -> float:
    return float(np.square(vector[inputs]).sum())


def _with(u: Array, inputs: Indices, values: Array) -> Array:
    varied = np.tile(u, (len(values), 1))
    varied[:, inputs] = values
    return varied
