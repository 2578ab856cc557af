"""Running symbolic expressions fast: tapes, the code that runs them, and threads."""

from .intervals import run_on_intervals
from .jit import Addressed, inlined, kernel, routine
from .memory import call_at, fetch_add, floats_at
from .programs import inputs_of, outputs_of, put, row_for, run, take
from .tape import Programs, Tape, width_for
from .threads import available_cores, share

__all__ = [
    "Addressed",
    "Programs",
    "Tape",
    "available_cores",
    "call_at",
    "fetch_add",
    "floats_at",
    "inlined",
    "inputs_of",
    "kernel",
    "outputs_of",
    "put",
    "routine",
    "row_for",
    "run",
    "run_on_intervals",
    "share",
    "take",
    "width_for",
]
