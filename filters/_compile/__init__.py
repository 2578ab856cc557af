"""Running symbolic expressions fast: tapes, the code that runs them, and threads."""

from .jit import inlined, kernel, routine
from .memory import fetch_add
from .programs import inputs_of, outputs_of, put, row_for, run, take
from .tape import Programs, Tape, width_for
from .threads import available_cores, share

__all__ = [
    "Programs",
    "Tape",
    "available_cores",
    "fetch_add",
    "inlined",
    "inputs_of",
    "kernel",
    "outputs_of",
    "put",
    "routine",
    "row_for",
    "run",
    "share",
    "take",
    "width_for",
]
