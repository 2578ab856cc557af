"""The guard: before an input is applied, it makes sure that a way out remains."""

from .backups import controller_law
from .decide import DECIDE
from .guard import Guard, WithNominal
from .integration import MAX_SUBSTEPS, integrate
from .records import GUARD_NAMES, TOOK_OVER, UNGUARDED

__all__ = [
    "DECIDE",
    "GUARD_NAMES",
    "MAX_SUBSTEPS",
    "TOOK_OVER",
    "UNGUARDED",
    "Guard",
    "WithNominal",
    "controller_law",
    "integrate",
]
