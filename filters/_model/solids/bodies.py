"""The agents that have a radius, and so keep clear of each other and of the obstacles."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Counts
from ..checks import number
from ..team import Agent

# The clearance of a body that has nothing else in its world.
NOTHING_NEAR = 1e6
# In place of an index.
NOWHERE = -1


class Bodies(NamedTuple):
    """A system's bodies, in the agents' order. Their barriers follow the declared ones in that order."""

    names: tuple[str, ...]  # of the agents
    radii: Array  # (bodies,)
    coordinates: Counts  # (bodies, 2 or 3): the entries of x that are each one's position
    gone_flags: Counts  # (bodies,): the entry of [x, p] that is 1 while a body is gone, or NOWHERE

    @property
    def dimensions(self) -> int:
        return self.coordinates.shape[1]


def read_bodies(
    agents: Sequence[Agent], state_slices: Mapping[str, slice], positions: Mapping[str, tuple[int, ...]]
) -> Bodies:
    """The bodies among these agents, checked."""
    solid = [agent for agent in agents if agent.radius is not None]
    radii = [number(f"radius of {agent.name!r}", agent.radius, positive=True) for agent in solid]
    names = tuple(agent.name for agent in solid)
    for name in names:
        if len(positions.get(name, ())) < 2:
            raise ValueError(
                f"{name!r} has a radius, so it needs a position of two or three states, as in position=[0, "
                "1]. On a line, keep agents apart with a PairBarrier."
            )
        if len(positions[name]) != len(positions[names[0]]):
            raise ValueError(
                f"The position of {name!r} has {len(positions[name])} coordinates, and that of {names[0]!r} "
                f"has {len(positions[names[0]])}. Bodies must all be in the plane or all in space: give a "
                "body that stays on the ground a state for its height."
            )
    coordinates = [[state_slices[name].start + k for k in positions[name]] for name in names]
    return Bodies(
        names,
        np.array(radii, dtype=np.float64),
        np.array(coordinates or np.zeros((0, 2)), dtype=np.int64),
        np.full(len(names), NOWHERE, dtype=np.int64),
    )
