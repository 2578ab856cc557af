"""Round obstacles, for the scenarios in the plane."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from ...filters import distance
from ...filters._model import Expression, finite, model_of
from .._scenario import Scenario

MAX_DISCS = 10
# Where unused discs wait, far out of the reach of any team.
PARKED = (-1000.0, 1000.0, 0.0)
# What is seen of a disc falls to 1/e over this clearance.
_FADING = 0.5


def clearances(x: Expression, obstacles: Expression) -> list[Expression]:
    return [distance(x[:2], obstacles[k, :2]) - obstacles[k, 2] for k in range(obstacles.size1())]


def seen_from(position: Expression, obstacles: Expression) -> list[Expression]:
    return [[obstacles[k, :2].T - position, obstacles[k, 2]] for k in range(obstacles.size1())]


def nearest_from(position: Expression, obstacles: Expression, how_many: int) -> list[Expression]:
    """The discs of least clearance, in order, each as its direction, 1 and its radius, times a weight.

    The weight is 2 at the disc's edge and fades with the clearance, so a missing disc looks like a far one.
    """
    gaps = ca.vertcat(*clearances(position, obstacles))
    seen = [ca.SX.zeros(4) for _ in range(how_many)]
    for k in range(obstacles.size1()):
        centre, radius = obstacles[k, :2].T, obstacles[k, 2]
        direction = (centre - position) / distance(centre, position)
        entries = 2 * ca.exp(-ca.fmax(gaps[k], 0) / _FADING) * ca.vertcat(direction, 1, radius)
        # Of two discs that are equally near, the one listed first comes first.
        rank = sum(gaps[j] <= gaps[k] if j < k else gaps[j] < gaps[k] for j in range(gaps.numel()) if j != k)
        seen = [each + (rank == place) * entries for place, each in enumerate(seen)]
    return seen


class DiscScenario(Scenario):
    """Lets the option `obstacles` list fewer discs than the system has room for."""

    def _read_options(self, options: Mapping[str, object]) -> Mapping[str, object]:
        if "obstacles" not in options:
            return options
        room = model_of(self.system).parameters.shapes["obstacles"][0]
        discs = finite("obstacles", options["obstacles"])
        discs = discs if discs.size else np.zeros((0, 3))
        if discs.ndim not in (2, 3) or discs.shape[-1] != 3 or (discs[..., 2] < 0).any():
            raise ValueError(
                f"obstacles must be a list of [x, y, radius] with radius >= 0, got {discs.tolist()}."
            )
        if (given := discs.shape[-2]) > room:
            raise ValueError(
                f"Got {given} obstacles, but there is room for {room}. Pass num_obstacles={given}."
            )
        parked = np.broadcast_to(PARKED, (*discs.shape[:-2], room - given, 3))
        return {**options, "obstacles": np.concatenate([discs, parked], axis=-2)}
