"""What the user writes: agents, systems and parameters, and the checks of their functions and arguments."""

from .checks import Array, PerAgent, choice, count, finite, floats, listing, number, per_agent
from .symbolic import Expression, Named, UserFunction, call, column, distance
from .system import Agent, PairBarrier, System, model_of, slices_of

__all__ = [
    "Agent",
    "Array",
    "Expression",
    "Named",
    "PairBarrier",
    "PerAgent",
    "System",
    "UserFunction",
    "call",
    "choice",
    "column",
    "count",
    "distance",
    "finite",
    "floats",
    "listing",
    "model_of",
    "number",
    "per_agent",
    "slices_of",
]
