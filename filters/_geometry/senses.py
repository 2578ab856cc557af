"""The part of an observation that tells a body what is nearest to it, at a fixed size."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._compile import Bound
from .._model import NOWHERE, Bodies, choice, count, number
from .clearances import new_nearby
from .kernels.sensing import Sensor, sense

_MOST_SENSED = 1_000


class Senses(NamedTuple):
    """How many bodies and obstacles an agent observes, and within what clearance."""

    bodies: int  # how many of the nearest other bodies
    obstacles: int  # and how many of the nearest obstacles
    within: float  # the clearance at which a thing fades out

    def size(self, dimensions: int) -> int:
        """How many entries they add to an observation."""
        return self.bodies * (2 * dimensions + 2) + self.obstacles * (dimensions + 2)

    def new_sensor(self, bodies: Bodies, starts: Sequence[int], bound: float) -> Bound:
        """Make one thread's `sense` kernel. `starts` says where each body's entries go, or NOWHERE."""
        coordinates = np.arange(bodies.coordinates.size).reshape(bodies.coordinates.shape)
        room = max(self.bodies, self.obstacles) + 1
        sensor = Sensor(
            nearby=new_nearby(bodies.radii, coordinates, np.full(bodies.radii.size, NOWHERE)),
            dimensions=bodies.dimensions,
            bodies=self.bodies,
            obstacles=self.obstacles,
            within=self.within,
            bound=float(bound),
            starts=np.array(starts, dtype=np.int64),
            found=np.zeros(room, dtype=np.int64),
            clearances=np.zeros(room),
        )
        return Bound(sense, sensor, 4)


def read_senses(given: object, bodies: Bodies) -> Senses:
    """A scenario's `senses`, checked."""
    example = "{'bodies': 4, 'obstacles': 4, 'within': 0.5}"
    if not isinstance(given, Mapping):
        raise ValueError(f"senses must be a dict such as {example}; got {given!r}.")
    for key in given:
        choice("key of senses:", key, Senses._fields)
    if "within" not in given:
        raise ValueError(f"senses needs 'within', the clearance at which a thing fades out, as in {example}.")
    if not bodies.names:
        raise ValueError("senses tells bodies what is near them, so give the agents a radius and a position.")
    bodies_seen, obstacles_seen = (
        count(f"senses[{key!r}]", given.get(key, 0), least=0, most=_MOST_SENSED) for key in Senses._fields[:2]
    )
    return Senses(bodies_seen, obstacles_seen, number("senses['within']", given["within"], positive=True))
