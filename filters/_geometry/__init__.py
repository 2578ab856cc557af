"""Where a team goes within a period: RK4's curves, and what happens between the samples of a barrier."""

from .integration import MAX_SUBSTEPS, Substep, rk4
from .kernels.paths import complete_period
from .paths import Motion, Paths

__all__ = ["MAX_SUBSTEPS", "Motion", "Paths", "Substep", "complete_period", "rk4"]
