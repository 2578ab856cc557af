"""One filter's rows, the chosen solver, and the fallback behind it."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._compile import BatchRunner, Job
from .._model import Array, Counts, Indices
from .._rows import Explainer, SymbolicRows, lowest_lift
from .distributed import new_filter_job
from .gradient_flow import GradientFlow
from .kernels.batch import unscale
from .kernels.certify import judge, normalise, note_status
from .kernels.records import NOTES, OUTSIDE, SCALE, STATUS, UNSETTLED
from .layout import make_layout
from .symmetry import SymmetryBreaker

if TYPE_CHECKING:
    from .central import CentralSolver

SOLVERS = ("distributed", "centralized", "gradient_flow")


class Engine:
    def __init__(
        self,
        rows: SymbolicRows,
        scales: Array,
        solver: str,
        max_rounds: int,
        tolerance: float,
        fallback: bool,
        k0: float,
        threads: int | None,
    ) -> None:
        self.system, self.solver, self.tolerance = rows.calculus.system, solver, tolerance
        self._fallback, self.threads, self.margin = fallback, threads, rows.lifts.margin
        self.priorities = np.ones(self.margin.size) if rows.priority is None else rows.priority
        self.fastest_rate = rows.fastest_rate
        self.layout = make_layout(rows, scales)
        self.lowest_lift = lowest_lift(rows.calculus, rows.lifts)
        self._max_rounds, self._batches = max_rounds, BatchRunner(self.layout.tape.length, threads)
        self.is_compiled = solver == "distributed"
        self.flow = (
            GradientFlow(self.layout, Explainer(rows), max_rounds, tolerance, k0)
            if solver == "gradient_flow"
            else None
        )
        self.out_size = self.system.input_dim + 3 * len(self.system.barrier_names)
        self._warm: Array | None = None

    def reset(self, mask: ArrayLike | None = None) -> None:
        if mask is None:
            self._warm = None
            return
        chosen = np.asarray(mask)
        if (
            chosen.dtype != bool
            or chosen.ndim != 1
            or (self._warm is not None and len(chosen) != len(self._warm))
        ):
            raise ValueError(f"mask must hold one boolean for each team of the last batch, got {mask!r}.")
        if self._warm is not None:
            self._warm[chosen] = 0.0

    def solve(self, x: Array, p: Array, nominal: Array) -> tuple[Array, Counts]:
        """On contiguous float arrays with a batch axis. See `FilterResult` for the outputs."""
        teams = len(x)
        out, notes = np.empty((teams, self.out_size)), np.empty((teams, NOTES), dtype=np.int64)
        if not self.is_compiled or self._batches.run(self.new_job, teams, (x, p, nominal, out, notes)):
            self.finish(np.arange(teams), x, p, nominal, out, notes)
        return out, notes

    def new_job(self, width: int) -> Job:
        return new_filter_job(self.layout, self._max_rounds, self.tolerance, width)

    def finish(self, teams: Indices, x: Array, p: Array, nominal: Array, out: Array, notes: Counts) -> None:
        """What the kernel leaves to Python, for these teams. Without a kernel that is all, for all teams."""
        self.refuse_non_finite(x, nominal)
        if not self.is_compiled:
            notes[:] = 0
            if self._warm is None or len(self._warm) != len(x):
                self._warm = np.zeros((len(x), (self.flow or self._central).warm_size))
            if self.flow is None:
                self._solve_centrally(teams, x, p, nominal, out, notes, self._warm)
            else:
                self.flow.solve(x, p, nominal, out, notes, self._warm)
        unsettled = teams[notes[teams, UNSETTLED] != 0]
        if not self._fallback:
            notes[unsettled, UNSETTLED] = 0
        elif unsettled.size:
            self._solve_centrally(unsettled, x, p, nominal, out, notes, None)
        if (outside := teams[notes[teams, STATUS] == OUTSIDE]).size:
            self._symmetry_breaker.steer(self._solve_centrally, outside, x, p, nominal, out, notes)

    @cached_property
    def _symmetry_breaker(self) -> SymmetryBreaker:
        return SymmetryBreaker(self.system)

    @cached_property
    def _central(self) -> "CentralSolver":
        # Imported late: OSQP and SciPy's sparse code would slow every start, and most runs never need them.
        from .central import CentralSolver

        return CentralSolver(self.layout)

    def _solve_centrally(
        self,
        teams: Indices,
        x: Array,
        p: Array,
        nominal: Array,
        out: Array,
        notes: Counts,
        warm: Array | None,
    ) -> None:
        team, units = self.layout.team, self.layout.units
        for k, values in zip(teams, self.layout.tape(x[teams], p[teams % len(p)]), strict=True):
            normalise(team, values)
            out[k, : nominal.shape[1]] = self._central.solve(
                values, nominal[k] * units[SCALE], None if warm is None else warm[k]
            )
            status, _ = judge(team, values, True, out[k])
            unscale(units, nominal[k], out[k])
            note_status(notes[k], status, values, len(self.system.barrier_names))

    def refuse_non_finite(self, x: Array, nominal: Array) -> None:
        system = self.system
        for what, array, slices in (
            ("state", x, system.state_slices),
            ("nominal input", nominal, system.input_slices),
        ):
            if not np.isfinite(array).all():
                team, index = np.argwhere(~np.isfinite(array))[0]
                name = next(name for name, where in slices.items() if index < where.stop)
                place = f" in team {team}" if len(array) > 1 else ""
                raise ValueError(
                    f"The {what} of {name!r}{place} is {array[team, slices[name]].tolist()}. "
                    "Every entry must be finite, not NaN or infinite."
                )
