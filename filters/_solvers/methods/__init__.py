"""The solvers that the option `solver` chooses from: a `Method` class for each, registered by name."""

from collections.abc import Callable

from ..._rows import SymbolicRows
from ..layout import Layout
from .base import Method, SolverOptions
from .centralized import Centralized
from .distributed import Distributed
from .gradient_flow import GradientFlow

SOLVERS: dict[str, Callable[[SymbolicRows, Layout, SolverOptions], Method]] = {
    "distributed": Distributed,
    "centralized": Centralized,
    "gradient_flow": GradientFlow,
}

__all__ = ["SOLVERS", "Centralized", "Method", "SolverOptions"]
