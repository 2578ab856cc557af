"""The `distributed` solver: rounds of local QPs and y-updates, in a kernel."""

from ..._compile import BatchRunner, Job, Programs
from ..._model import Array, model_of
from ..._rows import SymbolicRows
from ..kernels.batch import filter_teams
from ..kernels.records import FilterCall, FilterWorkspace
from ..layout import Layout
from ..thread_solver import ThreadSolver
from .base import Method, SolverOptions


class Distributed(Method):
    """Runs `filter_teams` over a batch, on as many threads as pay off. Every period starts afresh."""

    is_compiled = True

    def __init__(self, rows: SymbolicRows, layout: Layout, options: SolverOptions) -> None:
        self._layout, self._options = layout, options
        self._table_start = model_of(rows.calculus.system).parameters.table_start
        self._batches = BatchRunner(layout.tape.length, options.threads)

    def solve(self, call: FilterCall, warm: Array) -> bool:
        return self._batches.run(self.new_job, len(call.x), call) != 0

    def new_job(self, width: int) -> Job:
        programs = Programs([self._layout.tape], width)
        own = ThreadSolver(self._layout, self._options.tolerance)
        workspace = FilterWorkspace(programs.records, own.solver, self._options.max_rounds, self._table_start)
        return Job(filter_teams, workspace, programs, own)

    def warm_up(self, teams: int) -> None:
        self._batches.warm_up(self.new_job, teams)
