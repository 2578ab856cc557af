"""A filter's constraints in CasADi's own form, for the few uses that their tape does not serve."""

from functools import cached_property

import casadi as ca

from .._rows import Explainer, SymbolicRows, build_rows
from .layout import Layout, values_function


class Symbols:
    """That form takes many times the tape's memory, so it is derived again when it is first wanted."""

    def __init__(self, rows: SymbolicRows, layout: Layout) -> None:
        self._system, self._is_observed, self._layout = (
            rows.calculus.system,
            rows.calculus.is_observed,
            layout,
        )
        if rows.settings.has_functions:
            # A user's function may not pickle, or may answer otherwise later.
            self.explainer, self.values = Explainer(rows), values_function(rows, layout)
        else:
            self._settings = rows.settings

    @cached_property
    def explainer(self) -> Explainer:
        return Explainer(self._rows())

    @cached_property
    def values(self) -> ca.Function:
        return values_function(self._rows(), self._layout)

    def _rows(self) -> SymbolicRows:
        return build_rows(self._system, self._settings, is_observed=self._is_observed)
