"""Solving the QP: the distributed rounds, the central QP, the paper's gradient flow, and one node."""

from .costs import InputWeights, input_scales
from .engine import Engine
from .kernels.batch import run_solver, take_rows, unscale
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
    FilterCall,
    Solver,
)
from .layout import Layout
from .methods import SOLVERS, SolverOptions
from .node import AgentNode
from .row_check import RowCheck
from .thread_solver import ThreadSolver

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
    "FilterCall",
    "InputWeights",
    "Layout",
    "RowCheck",
    "Solver",
    "SolverOptions",
    "ThreadSolver",
    "input_scales",
    "run_solver",
    "take_rows",
    "unscale",
]
