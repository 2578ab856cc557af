"""A filter's constraints in CasADi's own form, for the few uses that their tape does not serve."""

from functools import cached_property

import casadi as ca
import numpy as np

from .._model import NOTHING_NEAR, NOWHERE, Array, Expression
from .._rows import Explainer, SymbolicRows, build_rows, entries


def pool(symbolic: SymbolicRows, scales: Array) -> Expression:
    """One column of every symbol from which `Layout.tape` picks its outputs.

    In order: each h, each h+, the least `Lifts.spare`, a zero, each block's b and a, and the bodies' motions.
    """
    spare = ca.mmin(ca.vertcat(1.0, symbolic.lifts.spare))
    far = ca.DM.ones(len(symbolic.calculus.system.radii)) * NOTHING_NEAR
    parts = [symbolic.calculus.barriers, far, symbolic.lifts.h_plus, far, spare, 0.0]
    for block in (symbolic.coupled, symbolic.own, symbolic.hamilton):
        parts += [ca.vec(block.b), ca.vec(block.a.nz[:]) / ca.DM(scales[entries(block.a)[1]])]
    if (motions := symbolic.motions) is not None:
        parts.append(motions.values / ca.DM(np.where(motions.inputs == NOWHERE, 1.0, scales[motions.inputs])))
    return ca.densify(ca.vertcat(*parts))


class Symbols:
    """The constraints as CasADi functions, which are derived again on first use to save memory.

    They take many times the memory of their tape.
    """

    def __init__(self, rows: SymbolicRows, scales: Array, picks: list[int]) -> None:
        self._system, self._is_observed = rows.calculus.system, rows.calculus.is_observed
        self._scales, self._picks = scales, np.array(picks)
        if rows.settings.has_functions:
            # A user's function may not pickle, or may answer otherwise later.
            self.explainer, self.values = Explainer(rows), self._values_of(rows)
        else:
            self._settings = rows.settings

    @cached_property
    def explainer(self) -> Explainer:
        return Explainer(self._rows())

    @cached_property
    def values(self) -> ca.Function:
        """What the layout's tape computes."""
        return self._values_of(self._rows())

    def _rows(self) -> SymbolicRows:
        return build_rows(self._system, self._settings, is_observed=self._is_observed)

    def _values_of(self, rows: SymbolicRows) -> ca.Function:
        values = pool(rows, self._scales)[self._picks.tolist(), :]
        return ca.Function("values", [ca.vertcat(rows.calculus.x, rows.calculus.p)], [values])
