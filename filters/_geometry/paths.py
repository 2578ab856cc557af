"""A system's motion through one period, in symbols, and the search of that path for what samples miss."""

import math
from collections.abc import Iterable
from functools import cached_property, reduce
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compile import Bound, JobAddress, Programs, Tape, interval_runner, start_of
from .._model import NOTHING_NEAR, Array, Expression, System, Transient, is_read, model_of
from .clearances import Clearances
from .integration import MAX_SUBSTEPS, Substep, rk4
from .kernels.dips import DipSearch
from .kernels.paths import PathSearch, search_dips
from .shapes import sharp_barriers


class Motion(NamedTuple):
    """The results of one period, in symbols. `complete_period` refines `lowest` from `path`."""

    x: Expression  # the state at the period's end
    p: Expression  # the parameters then
    lowest: Expression  # (barriers,): each declared barrier's least sample, then NOTHING_NEAR for each body
    # A number that is negative if the path must be searched for dips. Then, for each substep, the first
    # slope, the last slope and the end of each entry in `Paths.watched`.
    path: Expression


class Paths(Transient):
    """Integrates one system's periods in symbols, and searches their paths for dips and collisions."""

    def __init__(self, system: System, period: float, substeps: int) -> None:
        self._system = system
        self._period = period
        self._substeps = substeps
        x, p = model_of(system).symbols()
        _, _, h, rates = model_of(system).function(x, p)
        z, is_moving = ca.vertcat(x, p), np.ones(x.numel() + p.numel(), dtype=bool)
        is_moving[x.numel() :] = [not rate.is_zero() for rate in ca.densify(rates).nonzeros()]
        self._barriers = ca.Function("barriers", [z], [ca.densify(h)])
        self._tape = Tape([z], [h])
        is_watched = is_moving & is_read(z, h)
        is_watched[model_of(system).bodies.coordinates] = True
        self.watched = np.flatnonzero(is_watched)  # the moving entries that a barrier reads
        self.clearances = Clearances(system, self.watched, substeps, period)
        self._is_sharp = sharp_barriers(self._barriers, is_moving)
        self._shortfall = np.zeros(2)

    def integrate(self, x: Expression, p: Expression, u: Expression, offsets: Expression) -> Motion:
        """Hold `u` and the `offsets` on x' for a period, by RK4."""
        f, g, _, rates = model_of(self._system).function(x, p)
        start = ca.vertcat(x, p)
        shift = ca.SX.sym("shift", x.numel())
        slope = ca.Function("slope", [start, u, shift], [ca.densify(ca.vertcat(f + g @ u + shift, rates))])
        return self.follow(rk4(lambda point: slope(point, u, offsets), start, self._period, self._substeps))

    def follow(self, substeps: Iterable[Substep[ca.SX]]) -> Motion:
        """The `Motion` along these substeps, with the barriers read on the way."""
        lows, doubts, curves = list[Expression](), [ca.SX(-1.0 if self._is_sharp.any() else 0.0)], []
        last = None
        for step in substeps:
            first = self._barriers(step.start) if last is None else last
            *inside, last = map(self._barriers, step.read_points())
            lows.append(low := reduce(ca.fmin, [*inside, last], first))
            # A convex barrier falls between two samples by less than it changes over the substep.
            doubts.append(ca.if_else(low >= 0, 2 * low - ca.fmax(first, last), 0))
            curves += [
                part[self.watched.tolist(), :] for part in (step.first_slope, step.last_slope, step.end)
            ]
        next_x, next_p = ca.vertsplit(step.end, [0, self._system.state_dim, step.end.numel()])
        far = ca.DM.ones(len(self._system.radii)) * NOTHING_NEAR
        return Motion(
            next_x,
            next_p,
            ca.vertcat(reduce(ca.fmin, lows), far),
            ca.vertcat(_least(ca.vertcat(*doubts)), *curves),
        )

    def new_search(self) -> tuple[PathSearch, list[Bound]]:
        """Make one thread's search for `complete_period`. Keep the returned jobs alive as long as it."""
        model, jobs = model_of(self._system), [self._new_dip_search()]
        jobs += [self.clearances.new_measure()] if model.bodies.names else []
        measure = jobs[1].address if model.bodies.names else JobAddress(0, 0)
        return PathSearch(jobs[0].address, measure, model.declared, model.parameters.table_start), jobs

    def _new_dip_search(self) -> Bound:
        tape, programs = self._tape, Programs([self._tape], 1)
        search = DipSearch(
            programs=programs.records,
            intervals=interval_runner().address,
            code=start_of(tape.plain.words),
            box=np.array([tape.new_registers(tape.plain, 1)] * 2),
            watched=self.watched.astype(np.int64),
            is_sharp=self._is_sharp.astype(np.int64),
            any_sharp=int(self._is_sharp.any()),
            substeps=self._substeps,
            duration=self._period / self._substeps,
            curve=np.zeros((4, self.watched.size)),
            samples=np.zeros((5, tape.size)),
            bounds=np.zeros(tape.size),
            shortfall=self._shortfall,
        )
        return Bound(search_dips, search, 4, programs, tape)

    def complete(self, x: Array, p: Array, lowest: Array, path: Array) -> Array:
        """Return each barrier's least value along one team's `path`, as `complete_period` does in kernels."""
        if not (path[0] < 0 or self._system.radii):
            return lowest
        z, lowest, curves = np.concatenate([x, p]), np.array(lowest), np.array(path[1:])
        if path[0] < 0:
            self._search(start_of(z), start_of(lowest), start_of(curves), 1)
        if self._system.radii:
            lowest[-len(self._system.radii) :] = self.clearances.along(x, p, curves)
        return lowest

    def bent(self, path: Array, miss: Array) -> Array:
        """A `path` bent evenly over time, so that it ends `miss` away. `miss` goes by entry of [x, p]."""
        curves, shift = path[1:].reshape(self._substeps, 3, -1).copy(), miss[self.watched]
        curves[:, :2] += shift / self._period
        curves[:, 2] += np.arange(1, self._substeps + 1)[:, None] / self._substeps * shift
        return np.append(-1.0, curves)

    def doubt(self) -> str | None:
        """The warning for a search that could not finish, if there has been one since the last call."""
        if not self._shortfall[0]:
            return None
        name = self._system.barrier_names[int(self._shortfall[1])]
        enough, self._shortfall[0] = self._substeps * math.ceil(2 * self._shortfall[0]), 0.0
        fix = (
            f"Use substeps={enough}."
            if enough <= MAX_SUBSTEPS
            else f"Not even substeps={MAX_SUBSTEPS} would do: write it as a distance, or widen its margin."
        )
        return (
            f"Barrier {name!r} may dip below zero between the points at which it is read, so neither the "
            f"guard nor `cost` can be sure of it. {fix}"
        )

    @cached_property
    def _search(self) -> Bound:
        return self._new_dip_search()


def _least(column: Expression) -> Expression:
    """The least entry of a column, taken by halves so that a large team's minima can run side by side."""
    while (size := column.numel()) > 1:
        half = size // 2
        column = ca.vertcat(ca.fmin(column[:half], column[half : 2 * half]), column[2 * half :, :])
    return column
