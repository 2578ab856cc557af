"""Running symbolic expressions fast: tapes, the code that runs them, and threads."""

from . import operations
from .checks.extents import lend, start_of
from .code.instructions import nonlinear_input, read_instructions
from .cores import available_cores
from .intervals import interval_runner
from .jit import Addressed, ShortLooped, inlined, kernel, pasted, routine
from .memory import Pointer, address_of, call_at, floats_at
from .programs import Program, inputs_of, of_team, outputs_of, put, run, take
from .tape import Programs, Tape
from .threads import BatchRunner, Bound, Job, JobAddress, call_job, most_at_once, shared

__all__ = [
    "Addressed",
    "BatchRunner",
    "Bound",
    "Job",
    "JobAddress",
    "Pointer",
    "Program",
    "Programs",
    "ShortLooped",
    "Tape",
    "address_of",
    "available_cores",
    "call_at",
    "call_job",
    "floats_at",
    "inlined",
    "inputs_of",
    "interval_runner",
    "kernel",
    "lend",
    "most_at_once",
    "nonlinear_input",
    "of_team",
    "operations",
    "outputs_of",
    "pasted",
    "put",
    "read_instructions",
    "routine",
    "run",
    "shared",
    "start_of",
    "take",
]
