"""Which of a system's agents take part in someone else's environment, and what has become of the others."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from ...filters import System
from ...filters._model import Array, Flags, choice, presence
from .readings import EnvFunction, Reading


class Roll(NamedTuple):
    """Which agents are absent or gone in one step, with a flag for each agent of the system."""

    is_absent: Flags  # it takes no part, so the shield cannot count on its input
    is_gone: Flags  # the user also says that its barriers no longer count


class Roster:
    """Tracks which agents take part, and tells the shield what to expect of the others.

    An absent agent stands still, until it is seen to move. From then on it follows its drift.

    Attributes:
        has_come: By agent, whether the last reading was its first of the episode.
    """

    def __init__(self, system: System, possible_agents: Collection[str], gone: bool | EnvFunction) -> None:
        if not callable(gone) and not isinstance(gone, bool | np.bool_):
            raise ValueError(f"gone must be True, False or a function `env -> names`, got {gone!r}.")
        self._names, self._gone = system.agent_names, gone
        self._can_leave = self._flags(possible_agents)
        self._is_neighbor = self._flags({name for near in system.neighbors.values() for name in near})
        self._first_states = [at.start for at in system.state_slices.values()]
        self.begin()

    def begin(self) -> None:
        self._was_absent = self._has_lapsed = self._was_seen = self._drifts = self.has_come = self._flags(())

    def call(self, env: object, live: Collection[str]) -> Roll:
        """Find who is absent and who is gone, given the names of the `live` agents."""
        is_absent = self._can_leave & ~self._flags(live)
        if not callable(self._gone):
            return Roll(is_absent, is_absent & self._gone)
        names = self._gone(env)
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise ValueError(f"gone(env) must return a list of agents' names, got {names!r}.")
        is_gone = self._flags([choice("agent from gone(env):", name, self._names) for name in names])
        return Roll(is_absent | is_gone, is_gone)

    def may_lack(self, roll: Roll) -> Flags:
        """The agents whose state a reading may leave out.

        They are the absent ones, except that one whose state a drift reads must have been given once.
        """
        return roll.is_absent & (self._was_seen | ~self._is_neighbor)

    def before_step(self, roll: Roll, reading: Reading, last: Reading) -> Array:
        """Note a new reading, and return the parameters of `with_presence` from which the shield decides."""
        if self._was_absent.any():
            has_moved = np.logical_or.reduceat(reading.x[0] != last.x[0], self._first_states)
            self._drifts = self._drifts | (self._was_absent & has_moved & last.is_given)
        self.has_come = reading.is_given & ~self._was_seen
        self._was_seen = self._was_seen | reading.is_given
        self._was_absent = roll.is_absent
        self._has_lapsed = roll.is_gone | ~self._was_seen
        moves = ~roll.is_absent | (self._drifts & reading.is_given & ~roll.is_gone)
        return presence(acts=~roll.is_absent, moves=moves, is_gone=self._has_lapsed)[None]

    def after_step(self, roll: Roll, truth: Reading) -> Array:
        """The parameters of `with_presence` for judging a step's outcome.

        The barriers of every agent that took part in the step count, and so do those of one that has joined.
        """
        is_gone = self._has_lapsed & (roll.is_gone | ~truth.is_given)
        return presence(acts=~roll.is_absent, moves=~roll.is_absent, is_gone=is_gone)[None]

    def _flags(self, names: Collection[str]) -> Flags:
        chosen = set(names)
        return np.array([name in chosen for name in self._names])
