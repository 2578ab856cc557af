"""Running symbolic expressions fast: tapes, the code that runs them, and threads."""

from . import interpreter
from .jit import inlined, kernel
from .tape import Tape, width_for
from .threads import available_cores, share

__all__ = [
    "Tape",
    "available_cores",
    "inlined",
    "interpreter",
    "kernel",
    "share",
    "width_for",
]
