"""Drawing points uniformly, but no nearer to each other than a given distance."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from ....filters._model import Array

# So many candidates are drawn for each point before the space counts as full.
_TRIES = 2_000
_MOST_AT_ONCE = 4_096


def scatter(draw: Callable[[int], Array], size: int, apart: float) -> Array | None:
    """`size` points, or None if they do not fit. `draw(n)` gives up to n candidates."""
    points, tried, batch = draw(0), 0, 2 * size
    while len(points) < size:
        if tried > _TRIES * size:
            return None
        candidates = draw(batch)
        tried, batch = tried + batch, min(2 * batch, _MOST_AT_ONCE)
        if len(points):
            candidates = candidates[
                KDTree(points).query(candidates, distance_upper_bound=2 * apart)[0] > apart
            ]
        is_kept = np.ones(len(candidates), dtype=bool)
        for earlier, later in sorted(KDTree(candidates).query_pairs(apart)):
            is_kept[later] &= not is_kept[earlier]
        points = np.concatenate([points, candidates[is_kept]])
    return points[:size]
