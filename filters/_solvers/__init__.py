"""Solving the rows: the distributed rounds, the central QP, the paper's gradient flow, and one node."""

from .engine import SOLVERS, Engine
from .kernels.batch import FALLBACK, ROUNDS, STATUS
from .kernels.records import ALTRUISM_RELAXED, RELAXED
from .node import AgentNode

__all__ = [
    "ALTRUISM_RELAXED",
    "FALLBACK",
    "RELAXED",
    "ROUNDS",
    "SOLVERS",
    "STATUS",
    "AgentNode",
    "Engine",
]
