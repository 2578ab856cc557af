"""The guard: before an input is applied, it makes sure that a way out remains."""

from .backups import WithNominal, controller_law
from .guard import Estimate, Guard
from .kernels.observer import MOVE_ROUNDING, precision_of
from .kernels.records import GUARD_NAMES, NONE, TOOK_OVER, UNGUARDED, Event, GuardCall, Task
from .options import DEFAULT_RESERVE, check_plant_options, guard_options

__all__ = [
    "DEFAULT_RESERVE",
    "GUARD_NAMES",
    "MOVE_ROUNDING",
    "NONE",
    "TOOK_OVER",
    "UNGUARDED",
    "Estimate",
    "Event",
    "Guard",
    "GuardCall",
    "Task",
    "WithNominal",
    "check_plant_options",
    "controller_law",
    "guard_options",
    "precision_of",
]
