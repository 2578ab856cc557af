"""Many episodes or runs, summed up: evaluation, stress tests, comparisons and the paper's figures."""

from .comparison import DEFAULT_ETAS, Plan, compare, compare_setup
from .comparison_report import TABLE
from .convergence import write_convergence
from .evaluation import UNSEEN_SEED, evaluate, evaluate_setup
from .inspection import DEFAULT_STARTS, inspect, inspect_setup
from .paper_figures import RUNS, write_paper_figures
from .stressing import ADVERSARIES, StressReport, stress, stress_setup, tolerance_table
from .tables import agent_shares, decimal, guard_columns, harmed, percent, safety_columns, table, task_columns

__all__ = [
    "ADVERSARIES",
    "DEFAULT_ETAS",
    "DEFAULT_STARTS",
    "RUNS",
    "TABLE",
    "UNSEEN_SEED",
    "Plan",
    "StressReport",
    "agent_shares",
    "compare",
    "compare_setup",
    "decimal",
    "evaluate",
    "evaluate_setup",
    "guard_columns",
    "harmed",
    "inspect",
    "inspect_setup",
    "percent",
    "safety_columns",
    "stress",
    "stress_setup",
    "table",
    "task_columns",
    "tolerance_table",
    "write_convergence",
    "write_paper_figures",
]
