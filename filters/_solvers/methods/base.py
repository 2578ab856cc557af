"""What the engine asks of a solver."""

from abc import abstractmethod
from typing import NamedTuple, Protocol

from ..._compile import Job
from ..._model import Array, Flags
from ..kernels.records import FilterCall


class SolverOptions(NamedTuple):
    """The filter's options that a solver may use, already checked."""

    max_rounds: int
    tolerance: float  # within which the members of a row count as agreed
    k0: float  # the gain of the paper's y-law
    threads: int | None  # the user's limit


class Method(Protocol):
    """One way to solve the filter's QP. A subclass is built from `(rows, layout, options)`.

    Only `solve` must be written. The defaults suit a solver in Python that remembers nothing.
    """

    is_compiled: bool = False  # whether it is a kernel, which `new_job` offers to other kernels
    infeasible: Flags | None = None  # by team of the last call, whether a local QP had no solution

    @abstractmethod
    def solve(self, call: FilterCall, warm: Array) -> bool:
        """Fill in `call.out` and `call.notes` for every team. Returns False only if none needs more work.

        A solver in Python gets finite inputs, zeroed notes, and in `warm` the numbers that it left for each
        team last time. Where it sets UNSETTLED in the notes, the fallback replaces its answer.
        """

    def warm_size(self) -> int:
        """How many numbers it keeps for each team between periods. They are zero when an episode begins."""
        return 0

    def new_job(self, width: int) -> Job | None:
        """One thread's kernel, which takes a `FilterCall`, or None for a solver in Python."""
        return None

    def warm_up(self, teams: int) -> None:
        """Compile now what a batch of this size may need later, and one `solve` would not."""
        return
