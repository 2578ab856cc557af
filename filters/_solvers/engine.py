"""One filter's rows, the chosen solver, and the fallback behind it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._model import Array
from .._rows import Explainer, SymbolicRows, lowest_lift
from .distributed import DistributedSolver
from .gradient_flow import GradientFlow
from .kernels.batch import NOT_FINITE
from .kernels.certify import judge, normalise, note_status
from .kernels.records import NOTES, OUTSIDE, STATUS, UNSETTLED
from .layout import make_layout
from .parting import Parting

SOLVERS = ("distributed", "centralized", "gradient_flow")


class Engine:
    def __init__(
        self,
        rows: SymbolicRows,
        solver: str,
        max_rounds: int,
        tolerance: float,
        fallback: bool,
        k0: float,
        threads: int | None,
    ) -> None:
        self.system, self.solver, self.tolerance = rows.calculus.system, solver, tolerance
        self._fallback, self.threads, self.margin = fallback, threads, rows.lifts.margin
        self.layout = make_layout(rows)
        self.explainer = Explainer(rows)
        self.lowest_lift = lowest_lift(rows.calculus, rows.lifts)
        self._distributed = DistributedSolver(self.layout, max_rounds, tolerance, threads)
        self.flow = (
            GradientFlow(self.layout, self.explainer, max_rounds, tolerance, k0)
            if solver == "gradient_flow"
            else None
        )
        self._out_size = self.system.input_dim + 3 * len(self.system.barrier_names)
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

    def solve(self, x: Array, p: Array, nominal: Array) -> tuple[Array, Any]:
        """On contiguous float arrays with a batch axis. See `FilterResult` for the outputs."""
        out, notes = self._solve(x, p, nominal)
        if (notes[0, STATUS] if len(x) == 1 else notes[:, STATUS].max()) == OUTSIDE:
            self._parting.steer(self._solve_centrally, x, p, nominal, out, notes)
        return out, notes

    @cached_property
    def _parting(self) -> Parting:
        return Parting(self.system)

    def _solve(self, x: Array, p: Array, nominal: Array) -> tuple[Array, Any]:
        out, notes = np.empty((len(x), self._out_size)), np.zeros((len(x), NOTES), dtype=np.int64)
        if self.solver == "distributed":
            unsettled = self._distributed.solve(x, p, nominal, out, notes)
            if unsettled == NOT_FINITE:
                self._refuse_non_finite(x, nominal)
        else:
            self._refuse_non_finite(x, nominal)
            if self._warm is None or len(self._warm) != len(x):
                self._warm = np.zeros((len(x), (self.flow or self._central).warm_size))
            if self.flow is None:
                self._solve_centrally(np.arange(len(x)), x, p, nominal, out, notes, self._warm)
                return out, notes
            unsettled = self.flow.solve(x, p, nominal, out, notes, self._warm)
        if unsettled and self._fallback:
            self._solve_centrally(np.flatnonzero(notes[:, UNSETTLED]), x, p, nominal, out, notes, None)
        elif unsettled:
            notes[:, UNSETTLED] = 0
        return out, notes

    @cached_property
    def _central(self) -> Any:
        # Imported late: OSQP and SciPy's sparse code would slow every start, and most runs never need them.
        from .central import CentralSolver

        return CentralSolver(self.layout)

    def _solve_centrally(
        self, teams: Any, x: Array, p: Array, nominal: Array, out: Array, notes: Any, warm: Array | None
    ) -> None:
        team = tuple(self.layout.team)
        for k, values in zip(teams, self.layout.tape(x[teams], p[teams % len(p)]), strict=True):
            normalise(team, values)
            out[k, : nominal.shape[1]] = self._central.solve(
                values, nominal[k], None if warm is None else warm[k]
            )
            status, _ = judge(team, values, True, out[k])
            note_status(notes[k], status, values, len(self.system.barrier_names))

    def _refuse_non_finite(self, x: Array, nominal: Array) -> None:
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
