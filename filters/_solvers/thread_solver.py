"""One thread's arrays for the compiled rounds."""

import copy

import numpy as np

from .._compile import Bound, JobAddress
from .._model import Array, Counts
from .kernels import qp
from .kernels.batch import filter_values, team_in_use
from .kernels.records import Solver, Team, Work
from .layout import Layout


def new_work(team: Team, room: Counts | int = 0) -> Work:
    """Scratch arrays for a team's rounds. `room` is the most rows of contacts that each agent holds."""
    agents = team.agents
    most_rows = int((2 * agents["inputs"] + agents["locals"] + agents["memberships"] + room).max())
    most_inputs = int(agents["inputs"].max())
    queues = np.zeros((3, max(agents.size, team.rows.size, most_rows)), dtype=np.uint32)
    return Work(*qp.new_qp(most_rows, most_inputs), np.zeros(most_inputs), np.zeros(most_inputs), queues)


class ThreadSolver:
    """Owns one thread's `Solver` record, and keeps alive everything that it points to."""

    def __init__(self, layout: Layout, tolerance: float) -> None:
        declared, contacts = layout.team, layout.contacts
        team = Team._make(map(copy.copy, declared)) if contacts is None else contacts.widened(declared)
        values, inputs = np.zeros(team.columns.size), np.zeros(layout.units.shape[1])
        sizes = np.array([declared.local_rows.size, declared.rows.size, declared.links.size], dtype=np.int64)
        self._refill: Bound | None = None
        if contacts is not None:
            self._refill, self.bodies = contacts.new_refill(declared, team, values, sizes)
        solver = Solver(
            entry=0,
            values=values,
            team=team,
            sizes=sizes,
            refill=JobAddress(0, 0) if self._refill is None else self._refill.address,
            work=new_work(team, 0 if contacts is None else contacts.room),
            tolerance=tolerance,
            units=layout.units,
            scaled_nominal=inputs,
        )
        self.solver = solver._replace(entry=filter_values.address(solver, inputs, inputs, 0))

    def with_contacts(self, values: Array, obstacles: int) -> tuple[Team, Array]:
        """The tape's rows with those of the contacts added, as `take_rows` does in a kernel.

        The results last until the next call.
        """
        self.solver.values[: values.size] = values
        if self._refill is not None:
            self._refill(obstacles)
        return team_in_use.py_func(self.solver), self.solver.values
