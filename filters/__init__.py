"""The system model and the safety filter. Arrays in, arrays out: nothing here needs an environment."""

from ._filter import SafetyFilter
from ._hamilton import HamiltonTerms
from ._node import AgentNode
from ._result import FilterResult, Status
from ._symbolic import distance
from ._system import Agent, PairBarrier, System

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
