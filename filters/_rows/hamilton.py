"""The terms of Hamilton's rule, for users who want to see why an agent helped."""

from dataclasses import dataclass, fields

import casadi as ca
import numpy as np

from .._model import Array
from .rows import SymbolicRows, ownership


@dataclass(frozen=True)
class HamiltonTerms:
    """The unscaled coupled constraints, and Hamilton's rule `sum_j r_ij B_ij >= C_i` at the applied input.

    i and j run over all agents. An agent with several barriers has the sum of their weights, and the
    contributions to it are averaged by weight. With one barrier each, these are the paper's terms.

    Attributes:
        a: `a_rj` side by side, (barriers, inputs).
        b: `b_rj`, (barriers, agents).
        weights: `w_r`, (barriers,).
        relatedness: `r_ij = w_j / w_i`. It is infinite where only `w_i` is zero, and zero where `w_j` is.
        cost: `C_i`, what agent i's motion takes from its own constraints.
        benefit: `B_ij`, what agent i's motion gives to agent j's constraints. The diagonal is zero.
    """

    a: Array
    b: Array
    weights: Array
    relatedness: Array
    cost: Array
    benefit: Array


class Explainer:
    """Computes `HamiltonTerms` from a filter's constraints."""

    def __init__(self, rows: SymbolicRows) -> None:
        calculus = rows.calculus
        self._rows = ca.Function("terms", [calculus.x, calculus.p], [rows.a, rows.b, rows.weights])
        self._ownership = ownership(calculus.system)
        self.agent_of_input = calculus.agent_of_input

    def unscaled_rows(self, x: Array, p: Array) -> list[Array]:
        """`a_rj`, `b_rj` and `w_r`, dense."""
        return [output.full() for output in self._rows(x, p)]

    def one(self, x: Array, p: Array, u: Array) -> HamiltonTerms:
        """The terms for one team under the input `u`."""
        a, b, weights = self.unscaled_rows(x, p)
        contributions = b.copy()
        np.add.at(contributions.T, self.agent_of_input, (a * u).T)
        shares = self._ownership.full() * weights
        totals = shares.sum(axis=0)
        given = contributions.T @ (shares / np.where(totals > 0, totals, 1.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            relatedness = np.where(totals > 0, totals / totals[:, None], 0.0)
        cost = -np.diag(given)
        return HamiltonTerms(a, b, weights.ravel(), relatedness, cost, given + np.diag(cost))

    def many(self, x: Array, p: Array, u: Array) -> HamiltonTerms:
        """The terms for a batch. `p` has a row for each team, or one for all."""
        teams = [self.one(x[k], p[k % len(p)], u[k]) for k in range(len(x))]
        return HamiltonTerms(*(np.stack([getattr(t, f.name) for t in teams]) for f in fields(HamiltonTerms)))
