"""Completing a period's tape: what happened to each barrier between the points at which the tape read it."""

from ..._compile import JobAddress, Pointer, Program, ShortLooped, call_at, inlined, outputs_of
from .dips import DipSearch, find_dips


@ShortLooped
def search_path(search: Pointer[DipSearch], inputs: int, lowest: int, path: int, stride: int) -> int:
    """The arguments are the addresses of a team's first input, and of its `Motion.lowest` and `path`."""
    find_dips(search[0], inputs, lowest, path + 8 * stride, stride)
    return 0


@inlined
def complete_period(search: JobAddress, program: Program, lane: int, lowest: int, path: int) -> None:
    """After a period's tape has run, lower a lane's outputs from `lowest` on where the path dips."""
    width = program.width
    if outputs_of(program)[path * width + lane] < 0.0:
        inputs = program.registers + 8 * lane
        outputs = inputs + 8 * width * program.inputs
        call_at(
            search.entry,
            (search.workspace, inputs, outputs + 8 * width * lowest, outputs + 8 * width * path, width),
        )
