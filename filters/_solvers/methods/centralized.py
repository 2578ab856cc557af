"""The `centralized` solver, which is also the fallback behind the others."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._compile import lend
from ..._model import Array, Indices, Transient, model_of
from ..._rows import SymbolicRows
from ..kernels.batch import unscale
from ..kernels.certify import judge, normalise, note_status
from ..kernels.records import SCALE, FilterCall, Team
from ..layout import Layout
from ..thread_solver import ThreadSolver
from .base import Method, SolverOptions

if TYPE_CHECKING:
    from ..central import CentralSolver


class Centralized(Transient, Method):
    """Solves each team's whole QP with a `CentralSolver`, one team at a time."""

    def __init__(self, rows: SymbolicRows, layout: Layout, options: SolverOptions) -> None:
        self._layout, self._tolerance = layout, options.tolerance
        self._parameters = model_of(rows.calculus.system).parameters
        self._barriers = len(rows.calculus.system.barrier_names)

    def solve(self, call: FilterCall, warm: Array) -> bool:
        self.solve_teams(np.arange(len(call.x)), call, warm)
        return True

    def warm_size(self) -> int:
        return self._of_declared_rows.warm_size

    def solve_teams(
        self, teams: Indices, call: FilterCall, warm: Array | None = None, *, mends: bool = False
    ) -> None:
        """Fill in the listed teams' `out` and status. With `mends`, it repairs the input in `out`."""
        x, p, nominal, out, notes, known_p = call
        units, is_fixed = self._layout.units, self._layout.contacts is None
        for k, taped in zip(teams, self._layout.tape(x[teams], p[teams % len(p)]), strict=True):
            team, values = self.rows_of(taped, known_p[k % len(known_p)])
            central = self.solver_for(team)
            start = warm[k] if warm is not None and is_fixed else None
            u, scaled = out[k, : nominal.shape[1]], nominal[k] * units[SCALE]
            if mends:
                u[:] = central.mend(values, scaled, u * units[SCALE])
            else:
                u[:] = central.solve(values, scaled, start)
            status, _ = judge(team, values, True, out[k])
            unscale(units, nominal[k], out[k])
            note_status(notes[k], status, values, self._barriers)

    def rows_of(self, values: Array, known_p: Array) -> tuple[Team, Array]:
        """One team's rows at unit norm, from its tape's values. With bodies they last until the next call."""
        team = self._layout.team
        if self._layout.contacts is not None:
            lend(known_p)
            team, values = self.thread_solver.with_contacts(values, self._parameters.table_address(known_p))
        normalise(team, values)
        return team, values

    def solver_for(self, team: Team) -> "CentralSolver":
        """The solver for rows from `rows_of`. Contacts change in every period, so they need a new one."""
        return self._of_declared_rows if self._layout.contacts is None else _central_solver(team)

    @cached_property
    def thread_solver(self) -> ThreadSolver:
        """The arrays in which `rows_of` finds the contacts."""
        return ThreadSolver(self._layout, self._tolerance)

    @cached_property
    def _of_declared_rows(self) -> "CentralSolver":
        return _central_solver(self._layout.team)


def _central_solver(team: Team) -> "CentralSolver":
    # Imported late: OSQP and SciPy's sparse code would slow every start, and most runs never need them.
    from ..central import CentralSolver

    return CentralSolver(team)
