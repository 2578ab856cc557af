"""One filter's rows, the chosen solver, and the fallback behind it."""

import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._compile import BatchRunner, Job
from .._model import Array, Counts, Indices, Transient, model_of
from .._rows import Explainer, SymbolicRows, lowest_lift
from .distributed import ThreadSolver, new_filter_job
from .gradient_flow import GradientFlow
from .kernels.batch import unscale
from .kernels.certify import judge, normalise, note_status
from .kernels.records import NOTES, OUTSIDE, SCALE, STATUS, UNSETTLED, FilterCall, Team
from .layout import make_layout
from .row_check import RowCheck
from .symmetry import SymmetryBreaker

if TYPE_CHECKING:
    from .central import CentralSolver

SOLVERS = ("distributed", "centralized", "gradient_flow")


class Engine(Transient):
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
        self._fallback, self.threads, self.margin = fallback, threads, rows.settings.margin
        self._parameters = model_of(self.system).parameters
        if rows.motions is not None and solver == "gradient_flow":
            raise ValueError(
                "The gradient_flow solver keeps a y for each constraint, and those of bodies come and go. "
                "Use the distributed or the centralized solver."
            )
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

    def solve(self, x: Array, p: Array, nominal: Array, known_p: Array) -> tuple[Array, Counts]:
        """On contiguous float arrays with a batch axis. See `FilterResult` for the outputs.

        `known_p` gives the obstacles. It is `p` itself, unless a guard has made that from it.
        """
        teams = len(x)
        out, notes = np.empty((teams, self.out_size)), np.empty((teams, NOTES), dtype=np.int64)
        call = x, p, nominal, out, notes, known_p
        if not self.is_compiled or self._batches.run(self.new_job, teams, call):
            self.finish(np.arange(teams), FilterCall(*call))
        return out, notes

    def warm_up(self, x: Array, p: Array, known_p: Array) -> None:
        """Load and compile all that `solve` may need for a batch of this size. The warm start stays."""
        nominal, warm, self._warm = np.zeros((len(x), self.system.input_dim)), self._warm, None
        if self.is_compiled:
            self._batches.warm_up(self.new_job, len(x))
        out, notes = self.solve(x, p, nominal, known_p)
        self._warm = warm
        self._solve_centrally(known_p, np.arange(1), x, p, nominal, out, notes, None)
        team, _ = self._rows_of(self.layout.tape(x[:1], p[:1])[0], known_p[0])
        (self._central if self.layout.contacts is None else _central_solver(team)).warm_up()
        for teams in {1, len(x)}:
            self.layout.tape.warm_up(teams)
            self._symmetry_breaker.warm_up(teams)

    def row_check(self, x: Array, p: Array, known_p: Array) -> RowCheck:
        """The rows of one team, which is given with a batch axis."""
        team, values = self._rows_of(self.layout.tape(x, p)[0], known_p[0])
        if self.layout.contacts is not None:
            team, values = Team._make(map(copy.copy, team)), values.copy()
        return RowCheck(team, values, self.layout.units, len(self.system.barrier_names))

    def contact_lifts(self, x: Array, known_p: Array) -> Array:
        """By body, the lowest lift of its contacts. Of one team, which is given with a batch axis."""
        if self.layout.contacts is None:
            return np.zeros(0)
        p = np.zeros((1, self.layout.tape.inputs - x.shape[1]))
        p[:, : self._parameters.size] = known_p[:, : self._parameters.size]
        self._rows_of(self.layout.tape(x, p)[0], known_p[0])
        return self._own_solver.bodies["lowest_lift"].copy()

    def new_job(self, width: int) -> Job:
        return new_filter_job(
            self.layout, self._max_rounds, self.tolerance, self._parameters.table_start, width
        )

    def finish(self, teams: Indices, call: FilterCall) -> None:
        """What the kernel leaves to Python, for these teams. Without a kernel that is all, for all teams."""
        x, p, nominal, out, notes, known_p = call
        solve_centrally = partial(self._solve_centrally, known_p)
        self.refuse_non_finite(x, nominal)
        if not self.is_compiled:
            notes[:] = 0
            if self._warm is None or len(self._warm) != len(x):
                self._warm = np.zeros((len(x), (self.flow or self._central).warm_size))
            if self.flow is None:
                solve_centrally(teams, x, p, nominal, out, notes, self._warm)
            else:
                self.flow.solve(x, p, nominal, out, notes, self._warm)
        unsettled = teams[notes[teams, UNSETTLED] != 0]
        if not self._fallback:
            notes[unsettled, UNSETTLED] = 0
        elif unsettled.size:
            solve_centrally(
                unsettled, x, p, nominal, out, notes, None, mends=self.layout.contacts is not None
            )
        if (outside := teams[notes[teams, STATUS] == OUTSIDE]).size:
            self._symmetry_breaker.steer(solve_centrally, outside, x, p, nominal, out, notes)

    @cached_property
    def _symmetry_breaker(self) -> SymmetryBreaker:
        return SymmetryBreaker(self.system)

    @cached_property
    def _central(self) -> "CentralSolver":
        return _central_solver(self.layout.team)

    @cached_property
    def _own_solver(self) -> ThreadSolver:
        return ThreadSolver(self.layout, self.tolerance)

    def _rows_of(self, values: Array, known_p: Array) -> tuple[Team, Array]:
        """One team's rows at unit norm, from its tape's values."""
        team = self.layout.team
        if self.layout.contacts is not None:
            team, values = self._own_solver.with_contacts(values, self._parameters.table_address(known_p))
        normalise(team, values)
        return team, values

    def _solve_centrally(
        self,
        known_p: Array,
        teams: Indices,
        x: Array,
        p: Array,
        nominal: Array,
        out: Array,
        notes: Counts,
        warm: Array | None,
        mends: bool = False,
    ) -> None:
        units, is_fixed = self.layout.units, self.layout.contacts is None
        for k, taped in zip(teams, self.layout.tape(x[teams], p[teams % len(p)]), strict=True):
            team, values = self._rows_of(taped, known_p[k % len(known_p)])
            central = self._central if is_fixed else _central_solver(team)
            start = warm[k] if warm is not None and is_fixed else None
            u, scaled = out[k, : nominal.shape[1]], nominal[k] * units[SCALE]
            u[:] = (
                central.mend(values, scaled, u * units[SCALE])
                if mends
                else central.solve(values, scaled, start)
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


def _central_solver(team: Team) -> "CentralSolver":
    # Imported late: OSQP and SciPy's sparse code would slow every start, and most runs never need them.
    from .central import CentralSolver

    return CentralSolver(team)
