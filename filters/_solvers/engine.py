"""One filter's rows, the chosen solver, and the fallback behind it."""

import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._model import Array, Counts, Indices, Transient, model_of
from .._rows import SymbolicRows, lowest_lift
from .kernels.records import FALLBACK, NOTES, OUTSIDE, STATUS, UNSETTLED, FilterCall, Team
from .layout import make_layout
from .methods import SOLVERS, Centralized, SolverOptions
from .row_check import RowCheck
from .symmetry import SymmetryBreaker

_NO_WARM_START = np.zeros((0, 0))


class Engine(Transient):
    """Filters batches of teams: it runs the named solver, and the central QP where that did not settle.

    Attributes:
        method: The solver.
        layout: The constraints' tape, and where each of their numbers lies.
        margin, priorities: By barrier, its margin and what its squared slack costs.
        out_size: The length of one team's `FilterCall.out`.
    """

    def __init__(
        self, rows: SymbolicRows, scales: Array, solver: str, options: SolverOptions, fallback: bool
    ) -> None:
        self.system = rows.calculus.system
        self.tolerance = options.tolerance
        self.threads = options.threads
        self.margin = rows.settings.margin
        self._fallback = fallback
        self._parameters = model_of(self.system).parameters
        self.priorities = np.ones(self.margin.size) if rows.priority is None else rows.priority
        self.fastest_rate = rows.fastest_rate
        self.layout = make_layout(rows, scales)
        self.lowest_lift = lowest_lift(rows.calculus, rows.lifts)
        self.method = method = SOLVERS[solver](rows, self.layout, options)
        self.is_compiled = method.is_compiled
        self._central = method if isinstance(method, Centralized) else Centralized(rows, self.layout, options)
        self.out_size = self.system.input_dim + 3 * len(self.system.barrier_names)
        self._warm: Array | None = None

    def reset(self, mask: ArrayLike | None = None) -> None:
        """Forget the warm start of every team, or of those where the boolean `mask` is true."""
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
        """Filter a batch, and return its `out` and `notes`. `FilterCall` describes all six arrays.

        They must be contiguous floats. `known_p` is `p` itself, unless a guard has made that from it.
        """
        teams = len(x)
        out, notes = np.empty((teams, self.out_size)), np.empty((teams, NOTES), dtype=np.int64)
        call = FilterCall(x, p, nominal, out, notes, known_p)
        if not self.is_compiled or self.method.solve(call, _NO_WARM_START):
            self.finish(np.arange(teams), call)
        return out, notes

    def warm_up(self, x: Array, p: Array, known_p: Array) -> None:
        """Load and compile all that `solve` may need for a batch of this size. The warm start stays."""
        nominal, warm, self._warm = np.zeros((len(x), self.system.input_dim)), self._warm, None
        self.method.warm_up(len(x))
        out, notes = self.solve(x, p, nominal, known_p)
        self._warm = warm
        self._central.solve_teams(np.arange(1), FilterCall(x, p, nominal, out, notes, known_p))
        team, _ = self._central.rows_of(self.layout.tape(x[:1], p[:1])[0], known_p[0])
        self._central.solver_for(team).warm_up()
        for teams in {1, len(x)}:
            self.layout.tape.warm_up(teams)
            self._symmetry_breaker.warm_up(teams)

    def row_check(self, x: Array, p: Array, known_p: Array) -> RowCheck:
        """A check of inputs against the rows of one team, which is given with a batch axis."""
        team, values = self._central.rows_of(self.layout.tape(x, p)[0], known_p[0])
        if self.layout.contacts is not None:
            team, values = Team._make(map(copy.copy, team)), values.copy()
        return RowCheck(team, values, self.layout.units, len(self.system.barrier_names))

    def contact_lifts(self, x: Array, known_p: Array) -> Array:
        """The lowest lift of each body's contacts, in one team that is given with a batch axis."""
        if self.layout.contacts is None:
            return np.zeros(0)
        p = np.zeros((1, self.layout.tape.inputs - x.shape[1]))
        p[:, : self._parameters.size] = known_p[:, : self._parameters.size]
        self._central.rows_of(self.layout.tape(x, p)[0], known_p[0])
        return self._central.thread_solver.bodies["lowest_lift"].copy()

    def finish(self, teams: Indices, call: FilterCall) -> None:
        """Do what the solver's kernel has left for these teams: the fallback, and breaking a symmetry.

        A solver with no kernel runs here first. `teams` must then be the whole batch.
        """
        self.refuse_non_finite(call.x, call.nominal)
        notes = call.notes
        if not self.is_compiled:
            notes[:] = 0
            if self._warm is None or len(self._warm) != len(notes):
                self._warm = np.zeros((len(notes), self.method.warm_size()))
            if not self.method.solve(call, self._warm):
                return
        if self._fallback and (unsettled := teams[notes[teams, UNSETTLED] != 0]).size:
            self._central.solve_teams(unsettled, call, mends=self.layout.contacts is not None)
            notes[unsettled, FALLBACK] = 1
        if (outside := teams[notes[teams, STATUS] == OUTSIDE]).size:
            self._symmetry_breaker.steer(self._central.solve_teams, outside, call)

    @cached_property
    def _symmetry_breaker(self) -> SymmetryBreaker:
        return SymmetryBreaker(self.system)

    def refuse_non_finite(self, x: Array, nominal: Array) -> None:
        """Raise an error that names the first agent whose state or nominal input is NaN or infinite."""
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
