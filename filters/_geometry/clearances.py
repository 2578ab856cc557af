"""Bodies' clearances, for Python and for kernels."""

from functools import cached_property

import numpy as np

from .._compile import Bound, start_of
from .._model import NOTHING_NEAR, NOWHERE, Array, Bodies, Counts, Indices, System, Transient, model_of, warn
from .kernels.clearances import ALONG_PATH, AT_POINT, Sweep, measure
from .kernels.nearby import SORTED_SIZE, STRIP_SIZE, Nearby


def new_nearby(radii: Array, coordinates: Counts, gone_flags: Counts) -> Nearby:
    """Make one thread's `Nearby`, for bodies whose coordinates and flags lie at these places."""
    return Nearby(
        radii=radii,
        coordinates=_in_space(coordinates),
        gone_flags=gone_flags.astype(np.int64),
        boxes=np.zeros((radii.size, 6)),
        keys=np.zeros(radii.size),
        order=np.arange(radii.size, dtype=np.int64),
        sorted_boxes=np.zeros((radii.size, SORTED_SIZE)),
        strips=np.zeros((radii.size + 1, STRIP_SIZE)),
        layout=np.zeros(3, dtype=np.int64),
    )


def new_measure(
    bodies: Bodies, watched: Indices | None = None, substeps: int = 1, period: float = 0.0
) -> Bound:
    """Make one thread's `measure` kernel. To follow paths it needs the last three arguments."""
    watched = np.sort(bodies.coordinates.ravel()) if watched is None else watched
    sweep = Sweep(
        nearby=new_nearby(bodies.radii, bodies.coordinates, bodies.gone_flags),
        curve_places=_in_space(np.searchsorted(watched, bodies.coordinates)),
        watched=watched.size,
        substeps=substeps,
        duration=period / substeps,
        curves=np.zeros((bodies.radii.size, 12)),
        radii=np.zeros(bodies.radii.size),
    )
    return Bound(measure, sweep, 6)


def _in_space(coordinates: Counts) -> Counts:
    """Pad coordinates in the plane to three, with NOWHERE."""
    return np.pad(
        coordinates.astype(np.int64), [(0, 0), (0, 3 - coordinates.shape[1])], constant_values=NOWHERE
    )


class Clearances(Transient):
    """Measures a system's bodies. `watched`, `substeps` and `period` are those of its paths, if any."""

    def __init__(
        self, system: System, watched: Indices | None = None, substeps: int = 1, period: float = 0.0
    ) -> None:
        self._bodies, self._parameters = model_of(system).bodies, model_of(system).parameters
        self._paths = watched, substeps, period

    def __call__(self, x: Array, p: Array) -> Array:
        """Each body's least clearance, as (team, body). `p` has a row for each team, or one for all."""
        clearances = np.full((len(x), self._bodies.radii.size), NOTHING_NEAR)
        for k in range(len(x) if clearances.size else 0):
            self._lower(AT_POINT, np.concatenate([x[k], p[k % len(p)]]), x.shape[1], 0, clearances[k])
        return clearances

    def along(self, x: Array, p: Array, curves: Array) -> Array:
        """Each body's least clearance along one team's curves from `x` and `p`: see `Motion.path`."""
        clearances, curves = np.full(self._bodies.radii.size, NOTHING_NEAR), np.ascontiguousarray(curves)
        if clearances.size:
            self._lower(ALONG_PATH, np.concatenate([x, p]), x.size, start_of(curves), clearances)
        return clearances

    def overlap(self, x: Array, p: Array) -> str | None:
        """Which body overlaps what most deeply, in the first team of a batch where any does."""
        clearances, bodies = self(x, p), self._bodies
        if not (clearances < 0).any():
            return None
        team = int((clearances < 0).any(axis=1).argmax())
        body, places = int(clearances[team].argmin()), x[team, bodies.coordinates]
        depth = -clearances[team, body]
        others = np.linalg.norm(places - places[body], axis=1) - bodies.radii - bodies.radii[body]
        others[body] = np.inf
        other = int(np.abs(others + depth).argmin())
        what = repr(bodies.names[other]) if np.isclose(others[other], -depth) else "an obstacle"
        return f"{bodies.names[body]!r} overlaps {what} by {depth:.3g}"

    def warn_of_overlap(self, x: Array, p: Array) -> None:
        """Warn if bodies overlap in any of these starts."""
        if overlap := self.overlap(x, p):
            warn(f"At the start, {overlap}. That is a violation already, so start the bodies further apart.")

    def new_measure(self) -> Bound:
        """Make one thread's `measure` kernel for these bodies."""
        return new_measure(self._bodies, *self._paths)

    def _lower(self, kind: int, z: Array, states: int, second: int, clearances: Array) -> None:
        obstacles = self._parameters.table_address(z[states:])
        self._measure(kind, start_of(z), second, start_of(clearances), 1, obstacles)

    @cached_property
    def _measure(self) -> Bound:
        return self.new_measure()
