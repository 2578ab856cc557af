"""The paper's distributed scheme to the letter. Each actuated agent j solves, with y fixed,

    min |u_j - nominal_j|^2    s.t.  a_rj . u_j + sum_k (y_rj - y_rk) + b_rj >= 0,  own, Hamilton, bounds

and y follows `y_rj' = k0 sum_k (c_rj - c_rk)`, where `c_rj >= 0` is the multiplier of row r at agent j and
k runs over the row's actuated members. Rows keep the paper's scale. This is a reference: it is not fast.
"""

import numpy as np

from ..._model import Array
from ..._rows import Explainer, SymbolicRows
from ..kernels import qp
from ..kernels.batch import unscale
from ..kernels.certify import judge, normalise, note_status
from ..kernels.records import RELAXED, ROUNDS, SCALE, UNCERTIFIED, UNSETTLED, FilterCall
from ..layout import Layout
from .base import Method, SolverOptions

EULER_STEP = 1e-3


def y_law(k0: float, disagreement: Array) -> Array:
    """The rate of change of y. The paper prints a minus here, which fits multipliers that are <= 0."""
    return k0 * disagreement


class _LocalProblem:
    """One agent's hard rows in the order in which they would give way, with its coupled rows among them."""

    def __init__(self, layout: Layout, j: int, values: Array, a: Array) -> None:
        team, agent = layout.team, layout.team.agents[j]
        size = int(agent["inputs"])
        self.inputs = slice(agent["first_input"], agent["first_input"] + size)
        self.links = team.memberships[agent["first_membership"] :][: agent["memberships"]]
        local = team.local_rows[agent["first_local"] :][: agent["locals"]]
        lines = np.reshape([values[offset : offset + size + 1] for offset in local["offset"]], (-1, size + 1))
        box_a, box_b = qp.box_rows(team.bounds[:, self.inputs])
        own = local["barrier"] >= 0
        joined = team.links["row"][self.links]
        coupled_a = a[joined, self.inputs]
        local_a = np.vstack([box_a, lines[own, :-1], coupled_a, lines[~own, :-1]])
        self._b = np.concatenate([box_b, lines[own, -1], np.zeros(self.links.size), lines[~own, -1]])
        sizes = [box_b.size, own.sum(), self.links.size, (~own).sum()]
        self._rank = np.repeat([qp.BOUND, qp.OWN, qp.COUPLED, qp.HAMILTON], sizes)
        self._coupled = self._rank == qp.COUPLED
        self._problem = qp.new_qp(self._b.size, size)
        self._problem.a[:-1] = local_a
        if team.rows["priority"].any():
            self._rank[self._coupled] = qp.OWN
            # Slack is priced at unit norm, and these coupled rows keep the paper's scale.
            squares = np.maximum(np.square(a[joined]).sum(axis=1), 1e-12)
            priorities = np.append(local["priority"][own], team.rows["priority"][joined] / squares)
            self._problem.rows["priority"][self._rank == qp.OWN] = priorities

    def solve(self, offsets: Array, nominal: Array, u: Array, multipliers: Array) -> bool:
        """Write this agent's part of `u` and `multipliers`. Without a solution, the least-violating input."""
        self._b[self._coupled] = offsets[self.links]
        rows, u_j, nominal_j = self._problem.rows, u[self.inputs], nominal[self.inputs]
        rows["b"], rows["rank"] = self._b, self._rank
        if qp.solve(*self._problem, self._b.size, nominal_j, u_j) < 0:
            qp.give_way(*self._problem, self._b.size, nominal_j, u_j, np.empty(u_j.size))
            return False
        # The kernel's cost is half of the paper's.
        multipliers[self.links] = 2 * rows["multiplier"][self._coupled]
        return True


class GradientFlow(Method):
    """The `gradient_flow` solver. It keeps each link's y from one period to the next."""

    def __init__(self, rows: SymbolicRows, layout: Layout, options: SolverOptions) -> None:
        if layout.contacts is not None:
            raise ValueError(
                "The gradient_flow solver keeps a y for each constraint, and those of bodies come and go. "
                "Use the distributed or the centralized solver."
            )
        self._layout, self._explainer = layout, Explainer(rows)
        self._max_rounds, self._tolerance, self._k0 = options.max_rounds, options.tolerance, options.k0
        links = layout.team.links
        self._row = links["row"].astype(np.intp)
        self._agent = np.unique(self._explainer.agent_of_input)[links["agent"]]
        self._members = np.bincount(self._row)[self._row]

    def warm_size(self) -> int:
        return self._row.size

    def solve(self, call: FilterCall, warm: Array) -> bool:
        x, p, nominal, out, notes, _ = call
        team, units = self._layout.team, self._layout.units
        self.infeasible = np.zeros(len(x), dtype=bool)
        for k, values in enumerate(self._layout.tape(x, p)):
            normalise(team, values)
            a, b, _ = self._explainer.unscaled_rows(x[k], p[k % len(p)])
            u = out[k, : nominal.shape[1]]
            a, scaled_nominal = np.nan_to_num(a / units[SCALE]), nominal[k] * units[SCALE]
            rounds, feasible = self._flow(values, a, np.nan_to_num(b), scaled_nominal, u, warm[k])
            u[:] = np.nan_to_num(u).clip(*self._layout.team.bounds)
            status, _ = judge(team, values, feasible, out[k])
            unscale(units, nominal[k], u)
            # Feasible local QPs meet every row, unless a runaway y has drowned the rows in rounding.
            unsettled = not feasible or status in (RELAXED, UNCERTIFIED)
            barriers = (out.shape[1] - nominal.shape[1]) // 3
            note_status(notes[k], UNCERTIFIED if status == RELAXED else status, values, barriers)
            notes[k, ROUNDS], notes[k, UNSETTLED], self.infeasible[k] = rounds, unsettled, not feasible
        return True

    def _flow(
        self, values: Array, a: Array, b: Array, nominal: Array, u: Array, y: Array
    ) -> tuple[int, bool]:
        """Run the rounds. Returns their number, and whether every local QP had a solution.

        `y` is updated in place, and keeps its last feasible value.
        """
        problems = [_LocalProblem(self._layout, j, values, a) for j in range(self._layout.team.agents.size)]
        member_b = b[self._row, self._agent]
        # Passive members solve nothing, so their b is shared among the others.
        offsets = member_b + (b.sum(axis=1)[self._row] - self._row_sum(member_b)) / self._members
        trial, multipliers = y.copy(), np.zeros(y.size)
        for rounds in range(1, self._max_rounds + 1):
            shifted = offsets + self._disagreement(trial)
            solved = [problem.solve(shifted, nominal, u, multipliers) for problem in problems]
            if not all(solved):
                return rounds, False
            y[:] = trial
            disagreement = self._disagreement(multipliers)
            if np.abs(disagreement).max(initial=0.0) <= self._tolerance:
                break
            trial += EULER_STEP * y_law(self._k0, disagreement)
            if not np.abs(trial).max() < 1e100:
                return rounds, False
        else:
            y[:] = trial
        return rounds, True

    def _row_sum(self, by_link: Array) -> Array:
        return np.bincount(self._row, by_link)[self._row].astype(float, copy=False)

    def _disagreement(self, by_link: Array) -> Array:
        """`sum_k (v_rj - v_rk)` for each link."""
        return self._members * by_link - self._row_sum(by_link)
