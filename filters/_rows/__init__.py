"""From a system and the filter's options to the rows of its QP, in symbols."""

from .hamilton import Explainer, HamiltonTerms
from .lifts import Calculus, Indices, Lifts, entries, lift, lowest_lift
from .rows import RowBlock, SymbolicRows, build_rows
from .settings import DEFAULTS, MODES, Controllers, make_settings

__all__ = [
    "DEFAULTS",
    "MODES",
    "Calculus",
    "Controllers",
    "Explainer",
    "HamiltonTerms",
    "Indices",
    "Lifts",
    "RowBlock",
    "SymbolicRows",
    "build_rows",
    "entries",
    "lift",
    "lowest_lift",
    "make_settings",
]
