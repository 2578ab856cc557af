"""How a kernel runs a tape: through a record of addresses, which points at machine code or the interpreter.

A program's registers hold its inputs, then its outputs. Each register is `width` numbers wide, one for each
team that runs at once.
"""

from typing import Any

import numpy as np
from numba import uint64

from .jit import inlined, kernel
from .memory import call_at, floats_at

PROGRAM = np.dtype(
    [(name, "i8") for name in ("entry", "registers", "code", "width", "inputs", "outputs", "runs")],
    align=True,
)


@inlined
def run(program: Any) -> None:
    program.runs += 1
    call_at(program.entry, (program.registers, program.code, program.width))


@inlined
def inputs_of(program: Any) -> Any:
    """A pointer. Input k of a lane is at `k * width + lane`."""
    return floats_at(program.registers)


@inlined
def outputs_of(program: Any) -> Any:
    return floats_at(program.registers + 8 * program.inputs * program.width)


@inlined
def put(program: Any, start: int, lane: int, source: Any) -> int:
    """Copy one team's numbers to the inputs from `start` on. Returns where they end."""
    registers = floats_at(program.registers)
    for k in range(source.size):
        registers[(start + k) * program.width + lane] = source[uint64(k)]
    return start + source.size


@inlined
def take(program: Any, start: int, lane: int, target: Any) -> None:
    """Copy one team's outputs, from `start` on."""
    registers, first, width = floats_at(program.registers), program.inputs + start, program.width
    for k in range(target.size):
        target[uint64(k)] = registers[(first + k) * width + lane]


@inlined
def row_for(team: int, array: Any) -> int:
    """An array with a single row serves every team."""
    return team if array.shape[0] > 1 else 0


@kernel
def evaluate(programs: Any, x: Any, p: Any, extra: Any, outputs: Any) -> None:
    program = programs[0]
    for first in range(0, x.shape[0], program.width):
        lanes = min(program.width, x.shape[0] - first)
        for k in range(first, first + lanes):
            end = put(program, put(program, 0, k - first, x[k]), k - first, p[row_for(k, p)])
            put(program, end, k - first, extra[row_for(k, extra)])
        run(program)
        for lane in range(lanes):
            take(program, 0, lane, outputs[first + lane])
