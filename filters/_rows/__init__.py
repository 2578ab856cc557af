"""From a system and the filter's options to the constraints of its QP, a row each, in symbols."""

from .hamilton import Explainer, HamiltonTerms
from .kinks import kinks
from .lifts import (
    CLEARLY,
    Calculus,
    Indices,
    Lifts,
    entries,
    jacobian,
    lift,
    lowest_lift,
    reached_states,
    sparse,
)
from .motions import DERIVATIVE_SIZE, PUSH, UNMOVED, Motions, body_motions
from .rows import WEIGHT_FLOOR, RowBlock, SymbolicRows, build_rows
from .settings import (
    DEFAULTS,
    GAINS,
    MODES,
    Controllers,
    Settings,
    barrier_keys,
    default_gains,
    make_settings,
)
from .weaknesses import late_inputs, weaknesses

__all__ = [
    "CLEARLY",
    "DEFAULTS",
    "DERIVATIVE_SIZE",
    "GAINS",
    "MODES",
    "PUSH",
    "UNMOVED",
    "WEIGHT_FLOOR",
    "Calculus",
    "Controllers",
    "Explainer",
    "HamiltonTerms",
    "Indices",
    "Lifts",
    "Motions",
    "RowBlock",
    "Settings",
    "SymbolicRows",
    "barrier_keys",
    "body_motions",
    "build_rows",
    "default_gains",
    "entries",
    "jacobian",
    "kinks",
    "late_inputs",
    "lift",
    "lowest_lift",
    "make_settings",
    "reached_states",
    "sparse",
    "weaknesses",
]
