"""What the user writes: agents, systems and parameters, and the checks of their functions and arguments."""

from .arrays import Array, Counts, Flags, Indices, Offsets, Record, Records, Singles, new_records
from .checks import PerAgent, choice, count, finite, flag, floats, listing, number, per_agent, warn
from .mistakes import doubt_condition
from .presence import FAR, presence, with_presence
from .solids import obstacles as obstacle_table
from .solids.bodies import NOTHING_NEAR, NOWHERE, Bodies
from .symbolic import Expression, Named, UserFunction, call, column, distance, is_read
from .system import System, entry_names, model_of, slices_of
from .team import Agent, PairBarrier
from .thawing import Thawing, Transient
from .watch import ReadingWarning, watching

__all__ = [
    "FAR",
    "NOTHING_NEAR",
    "NOWHERE",
    "Agent",
    "Array",
    "Bodies",
    "Counts",
    "Expression",
    "Flags",
    "Indices",
    "Named",
    "Offsets",
    "PairBarrier",
    "PerAgent",
    "ReadingWarning",
    "Record",
    "Records",
    "Singles",
    "System",
    "Thawing",
    "Transient",
    "UserFunction",
    "call",
    "choice",
    "column",
    "count",
    "distance",
    "doubt_condition",
    "entry_names",
    "finite",
    "flag",
    "floats",
    "is_read",
    "listing",
    "model_of",
    "new_records",
    "number",
    "obstacle_table",
    "per_agent",
    "presence",
    "slices_of",
    "warn",
    "watching",
    "with_presence",
]
