"""Solving the rows: the distributed rounds, the central QP, the paper's gradient flow, and one node."""

from .distributed import new_solver
from .engine import SOLVERS, Engine
from .kernels.records import (
    ALTRUISM_RELAXED,
    FALLBACK,
    GUARD,
    NOTES,
    PLAN_STEPS,
    RELAXED,
    ROUNDS,
    ROW_STATUS,
    STATUS,
)
from .node import AgentNode

__all__ = [
    "ALTRUISM_RELAXED",
    "FALLBACK",
    "GUARD",
    "NOTES",
    "PLAN_STEPS",
    "RELAXED",
    "ROUNDS",
    "ROW_STATUS",
    "SOLVERS",
    "STATUS",
    "AgentNode",
    "Engine",
    "new_solver",
]
