"""How a kernel runs a tape: through a record of addresses, which points at machine code or the interpreter.

A program's registers hold its inputs, then its outputs. Each register is `width` numbers wide, one for each
team that runs at once.
"""

import numpy as np
from numba import uint64

from .._model import Array, Record, Records, Singles
from .jit import inlined, kernel, pasted
from .memory import Pointer, call_at, floats_at

# A tape with one thread's registers.
PROGRAM = np.dtype(
    [
        ("entry", "i8"),  # the address of the interpreter, or of the tape's machine code
        ("registers", "i8"),  # their address
        ("code", "i8"),  # the address of the interpreter's code, or of the machine code's spare registers
        ("width", "i8"),  # how many teams run at once: 1 or LANES
        ("inputs", "i8"),  # how many registers are inputs
        ("outputs", "i8"),  # and how many are outputs
        ("runs", "i8"),  # so far, which tells when the tape is worth compiling
    ],
    align=True,
)
Program = Record  # of that dtype


@inlined
def run(program: Program) -> None:
    """Run a program on the inputs in its registers, in all lanes."""
    program.runs += 1
    call_at(program.entry, (program.registers, program.code, program.width))


@inlined
def inputs_of(program: Program) -> Pointer[float]:
    """A program's input registers. Input k of a lane is at `k * width + lane`."""
    return floats_at(program.registers)


@inlined
def outputs_of(program: Program) -> Pointer[float]:
    """A program's output registers, laid out as its inputs are."""
    return floats_at(program.registers + 8 * program.inputs * program.width)


@inlined
def put(program: Program, start: int, lane: int, source: Array) -> int:
    """Copy one team's numbers to the inputs from `start` on. Returns where they end."""
    registers = floats_at(program.registers)
    for k in range(source.size):
        registers[(start + k) * program.width + lane] = source[uint64(k)]
    return start + source.size


@inlined
def take(program: Program, start: int, lane: int, target: Array | Singles) -> None:
    """Copy one team's outputs, from `start` on."""
    registers, first, width = floats_at(program.registers), program.inputs + start, program.width
    for k in range(target.size):
        target[uint64(k)] = registers[(first + k) * width + lane]


@pasted
def of_team(by_team: Array, team: int) -> Array:
    """A team's row of an array. An array with only one row serves every team."""
    return by_team[team if by_team.shape[0] > 1 else 0]


@kernel
def evaluate(programs: Records, x: Array, p: Array, extra: Array, outputs: Array) -> None:
    """Run the first program on each team's `x`, `p` and `extra`, and fill in its row of `outputs`."""
    program = programs[0]
    for first in range(0, x.shape[0], program.width):
        lanes = min(program.width, x.shape[0] - first)
        for k in range(first, first + lanes):
            end = put(program, put(program, 0, k - first, x[k]), k - first, of_team(p, k))
            put(program, end, k - first, of_team(extra, k))
        run(program)
        for lane in range(lanes):
            take(program, 0, lane, outputs[first + lane])
