"""The whole team's QP in one place: OSQP, and an exact solve where its rows conflict.

min |u - nominal|^2    s.t.  A u + b >= 0,  lower <= u <= upper
"""

import numpy as np
import osqp
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._model import Array, Flags, Indices
from .kernels import qp
from .kernels.certify import ROW_TOLERANCE
from .kernels.records import Team
from .osqp_signals import solve_interruptibly

# The constants below are round estimates, not tuned. Whatever they give is checked against the rows.
# With up to so many inputs, one dense exact solve costs less than finding the clusters of rows.
_DENSE_INPUTS = 24
# `mend` solves again for the inputs of broken rows, and for those that up to so many tight rows link to them.
_MENDED_HOPS = 2
# A row is tight if it holds by less than this.
_TIGHT = 1e-2
# With more inputs to mend, an exact solve could take seconds, so `_solve_softly` runs instead.
_MOST_MENDED = 64
# There a row's squared slack has this cost, and the row aims this far past zero to make up for the slack.
_SLACK_COST = 1e4
_AIM = 1e-3
# The cost of a Hamilton row's slack, as a share of _SLACK_COST.
_HAMILTON_SHARE = 1e-3
# OSQP's first step size, which is set anew before each solve.
_RHO = 0.1
# Rows have unit norm already. OSQP's own scaling would carry rounding over from one solve to the next.
_SETTINGS = {"verbose": False, "eps_abs": 1e-7, "eps_rel": 0.0, "max_iter": 1000, "scaling": 0, "rho": _RHO}


class CentralSolver:
    """Solves one team at a time. The answer depends on the arguments alone, never on earlier solves."""

    def __init__(self, team: Team) -> None:
        self._bounds, (self._lower, self._upper) = team.bounds, team.bounds
        # Row k has its b at values[b_at[k]], and its a at values[a_at[starts[k]:starts[k + 1]]].
        coupled, local, inputs = team.rows, team.local_rows, self._lower.size
        local_sizes = np.repeat(team.agents["inputs"], team.agents["locals"])
        sizes = np.append(coupled["entries"], local_sizes).astype(np.intp)
        self._starts = np.append(0, np.cumsum(sizes))
        self._row_of_entry = np.repeat(np.arange(sizes.size), sizes)
        first_a = np.append(coupled["offset"] + 1, local["offset"]).astype(np.intp)
        self._a_at = np.arange(self._starts[-1]) + np.repeat(first_a - self._starts[:-1], sizes)
        self._b_at = np.append(coupled["offset"], local["offset"] + local_sizes).astype(np.intp)
        self._columns = team.columns[self._a_at].astype(np.intp)
        # How the rows give way: see `qp.give_way`.
        by_eta = coupled["priority"] > 0
        self._rank = np.append(
            np.where(by_eta, qp.OWN, qp.COUPLED), np.where(local["barrier"] < 0, qp.HAMILTON, qp.OWN)
        )
        self._priority = np.append(np.where(by_eta, coupled["priority"], 1.0), local["priority"])
        # Numbering the entries shows where each one lands in OSQP's column-major order.
        numbered = self._matrix(np.arange(1.0, self._a_at.size + 1))
        box = sparse.identity(inputs) * (self._a_at.size + 1.0)
        self._pattern = sparse.vstack([numbered, box], format="csc")
        self._pattern.sort_indices()
        self._order = self._pattern.data.astype(np.intp) - 1
        self._ceiling = np.concatenate([np.full(self._rank.size, np.inf), self._upper])
        self._osqp: osqp.OSQP | None = None
        self.warm_size = inputs + self._ceiling.size

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_osqp": None}

    def solve(self, values: Array, nominal: Array, warm: Array | None = None) -> Array:
        """Solve one team's QP from its unit-norm `values`. `warm` holds OSQP's start, and is updated."""
        a, b = values[self._a_at], values[self._b_at]
        # A row that no input enters holds or fails whatever is chosen here.
        b[np.bincount(self._row_of_entry, np.abs(a), b.size) == 0] = 1.0
        warm = np.zeros(self.warm_size) if warm is None else warm
        clipped = nominal.clip(self._lower, self._upper)
        if self._least_residual(a, b, clipped) >= 0.0:
            return clipped
        u = None if self._is_beyond_bounds(a, b) else self._run_osqp(a, b, nominal, warm)
        if u is not None and self._least_residual(a, b, u) >= -ROW_TOLERANCE / 2:
            return u
        warm[:] = 0.0
        if nominal.size > _DENSE_INPUTS:
            return self._solve_in_clusters(self._matrix(a), b, nominal)
        dense = np.zeros((b.size, nominal.size))
        dense[self._row_of_entry, self._columns] = a
        return self._give_way(dense, b, slice(None), slice(None), nominal)

    def warm_up(self) -> None:
        """Solve a made-up problem in each way, so that all their code is loaded."""
        a, b, nominal = np.ones(self._a_at.size), np.full(self._rank.size, np.inf), np.zeros(self._lower.size)
        self._run_osqp(a, np.ones(b.size), nominal, np.zeros(self.warm_size))
        if a.size:
            b[self._row_of_entry[0]] = -1.0 - np.abs(nominal.clip(self._lower, self._upper)).sum()
            self._solve_in_clusters(self._matrix(a), b, nominal)
        else:
            self._give_way(np.ones((0, 1)), b, slice(0), np.arange(nominal.size) == 0, nominal)

    def mend(self, values: Array, nominal: Array, u: Array) -> Array:
        """Repair the distributed answer `u`, by solving again only for the inputs near rows that it breaks.

        In a crowd a few agents fail to settle, while their cluster of rows may reach hundreds.
        """
        if nominal.size <= _DENSE_INPUTS or not np.isfinite(u).all():
            return self.solve(values, nominal)
        a, b = self._matrix(values[self._a_at]), values[self._b_at]
        enters, residuals = abs(a), a @ u + b
        is_free = enters.T @ (residuals < -ROW_TOLERANCE / 2) > 0
        for _ in range(_MENDED_HOPS):
            is_free |= enters.T @ ((enters @ is_free > 0) & (residuals < _TIGHT)) > 0
        b = np.where(enters @ is_free > 0, b + a @ np.where(is_free, 0.0, u), 1.0)
        free_part = sparse.csr_matrix(a.multiply(is_free))
        free_part.eliminate_zeros()
        if is_free.sum() <= _MOST_MENDED:
            return np.where(is_free, self._solve_in_clusters(free_part, b, nominal), u)
        mended = u.copy()
        mended[is_free] = self._solve_softly(free_part, b, nominal, is_free)
        return mended if np.isfinite(mended).all() else u

    def _solve_softly(self, a: sparse.csr_matrix, b: Array, nominal: Array, is_free: Flags) -> Array:
        """Solve for the free inputs with a slack on every row, by OSQP within its limit of iterations."""
        rows, (lower, upper) = np.flatnonzero(a.getnnz(axis=1)), self._bounds[:, is_free]
        costs = (
            _SLACK_COST
            * self._priority[rows]
            * np.where(self._rank[rows] == qp.HAMILTON, _HAMILTON_SHARE, 1.0)
        )
        blocks = [[a[rows][:, is_free], sparse.diags(costs**-0.5)], [sparse.identity(lower.size), None]]
        problem, answer = osqp.OSQP(algebra="builtin"), None
        problem.setup(
            sparse.identity(lower.size + rows.size, format="csc"),
            np.append(-nominal[is_free], np.zeros(rows.size)),
            sparse.bmat(blocks, format="csc"),
            np.append(_AIM - b[rows].clip(-1e20, 1e20), lower),
            np.append(np.full(rows.size, np.inf), upper),
            **{**_SETTINGS, "eps_abs": _AIM / 10},
        )
        while answer is None:
            answer = solve_interruptibly(problem)
        return np.clip(answer.x[: lower.size], lower, upper)

    def _least_residual(self, a: Array, b: Array, u: Array) -> float:
        return (np.bincount(self._row_of_entry, a * u[self._columns], b.size) + b).min(initial=0.0)

    def _is_beyond_bounds(self, a: Array, b: Array) -> bool:
        """Whether no input meets some row, as when an agent is at its limit. OSQP is slow to find that."""
        best = np.where(a > 0, self._upper[self._columns], np.where(a < 0, self._lower[self._columns], 0.0))
        return bool((np.bincount(self._row_of_entry, a * best, b.size) + b < -ROW_TOLERANCE).any())

    def _matrix(self, entries: Array) -> sparse.csr_matrix:
        shape = (self._rank.size, self._lower.size)
        return sparse.csr_matrix((entries, self._columns, self._starts), shape=shape)

    def _run_osqp(self, a: Array, b: Array, nominal: Array, warm: Array) -> Array | None:
        """OSQP's answer within the bounds, or None if it found none."""
        inputs = nominal.size
        if self._osqp is None:
            self._osqp = osqp.OSQP(algebra="builtin")
            floor = np.full(self._ceiling.size, -np.inf)
            cost = sparse.identity(inputs, format="csc")
            self._osqp.setup(cost, np.zeros(inputs), self._pattern.sign(), floor, self._ceiling, **_SETTINGS)
        if np.abs(b).max(initial=0.0) > 1e20:  # OSQP reads such values as infinite, and prints
            return None
        floor = np.concatenate([-b, self._lower])
        answer = None
        while answer is None:
            # This also clears the status of an interrupted solve.
            self._osqp.update(q=-nominal, l=floor, u=self._ceiling, Ax=np.append(a, 1.0)[self._order])
            self._osqp.update_settings(rho=_RHO)
            self._osqp.warm_start(x=warm[:inputs], y=warm[inputs:])
            answer = solve_interruptibly(self._osqp)
        if answer.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return None
        warm[:inputs], warm[inputs:] = answer.x, answer.y
        return np.clip(answer.x, self._lower, self._upper)

    def _solve_in_clusters(self, a: sparse.csr_matrix, b: Array, nominal: Array) -> Array:
        """Solve exactly, with rows giving way in order of rank where they conflict.

        A row is included only once it breaks, so a large team splits into small dense problems.
        """
        u = np.clip(nominal, self._lower, self._upper)
        included = np.zeros(b.size, dtype=bool)
        while (broken := (a @ u + b < -1e-9) & ~included).any():
            included |= broken
            rows = np.flatnonzero(included)
            chosen = a[rows]
            _, cluster_of_input = connected_components(abs(chosen.T) @ abs(chosen), directed=False)
            largest_entry = np.asarray(abs(chosen).argmax(axis=1)).ravel()
            cluster_of_row = cluster_of_input[largest_entry]
            for cluster in np.unique(cluster_of_row[broken[rows]]):
                members, inputs = rows[cluster_of_row == cluster], cluster_of_input == cluster
                u[inputs] = self._give_way(a[members].toarray()[:, inputs], b, members, inputs, nominal)
        return u

    def _give_way(
        self, a: Array, b: Array, members: Indices | slice, inputs: Flags | slice, nominal: Array
    ) -> Array:
        """Solve exactly for some `inputs` under the rows in `members`. `a` holds only those, `b` all."""
        bounds, rank = self._bounds[:, inputs], self._rank[members]
        box_a, box_b = qp.box_rows(bounds)
        order, count = np.argsort(rank, kind="stable"), box_b.size + rank.size
        u = np.empty(a.shape[1])
        rows, lines, factor = qp.new_qp(count, u.size)
        lines[:count] = np.vstack([box_a, a[order]])
        rows["b"] = np.append(box_b, b[members][order])
        rows["rank"] = np.append(np.full(box_b.size, qp.BOUND), rank[order])
        rows["priority"][box_b.size :] = self._priority[members][order]
        qp.give_way(rows, lines, factor, count, nominal[inputs], u, np.empty(u.size))
        return np.clip(u, *bounds)
