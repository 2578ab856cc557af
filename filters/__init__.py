"""The system model and the safety filter. Arrays in, arrays out: nothing here needs an environment."""

from ._filter import SafetyFilter
from ._model import Agent, PairBarrier, System, distance
from ._result import FilterResult, Status
from ._rows import HamiltonTerms
from ._solvers import AgentNode

__all__ = [
    "Agent",
    "AgentNode",
    "FilterResult",
    "HamiltonTerms",
    "PairBarrier",
    "SafetyFilter",
    "Status",
    "System",
    "distance",
]
