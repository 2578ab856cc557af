"""What the user writes: agents, systems and parameters, and the checks of their functions and arguments."""

from .arrays import Array, Counts, Flags, Indices, Offsets, Record, Records, Singles, new_records
from .checks import PerAgent, choice, count, finite, flag, floats, listing, number, per_agent, warn
from .mistakes import doubt_condition
from .presence import FAR, presence, with_presence
from .symbolic import Expression, Named, UserFunction, call, column, distance, is_read
from .system import System, entry_names, model_of, slices_of
from .team import Agent, PairBarrier
from .thawing import Thawing
from .watch import ReadingWarning, watching

__all__ = [
    "FAR",
    "Agent",
    "Array",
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
    "per_agent",
    "presence",
    "slices_of",
    "warn",
    "watching",
    "with_presence",
]
