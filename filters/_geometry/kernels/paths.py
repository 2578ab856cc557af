"""Completing a period's tape: the dips between its samples, and the bodies' clearances."""

from typing import NamedTuple

from ..._compile import JobAddress, Pointer, Program, ShortLooped, call_at, inlined, outputs_of
from .clearances import ALONG_PATH
from .dips import DipSearch, find_dips


class PathSearch(NamedTuple):
    """The addresses by which a kernel calls one thread's searches for dips and clearances."""

    dips: JobAddress  # of `search_dips`
    clearances: JobAddress  # of `measure`. Its entry is zero if there are no bodies.
    declared: int  # how many barriers come before the bodies'
    table_start: int  # of the obstacles in a team's parameters, for `table_in`


@ShortLooped
def search_dips(search: Pointer[DipSearch], inputs: int, lowest: int, curves: int, stride: int) -> int:
    """`find_dips`, compiled once for other kernels to call by address."""
    find_dips(search[0], inputs, lowest, curves, stride)
    return 0


@inlined
def lower_clearances(
    search: PathSearch, kind: int, first: int, second: int, barriers: int, stride: int, obstacles: int
) -> None:
    """Call `measure`, if there are bodies. `barriers` is the address of all barriers, not only theirs."""
    job = search.clearances
    if job.entry:
        lowest = barriers + 8 * stride * search.declared
        call_at(job.entry, (job.workspace, kind, first, second, lowest, stride, obstacles))


@inlined
def complete_period(
    search: PathSearch, program: Program, lane: int, lowest: int, path: int, obstacles: int
) -> None:
    """Lower one lane's least barriers to any dips and clearances on its path, after a period's tape has run.

    `lowest` and `path` are where those two parts of a `Motion` start among the program's outputs.
    """
    width, inputs = program.width, program.registers + 8 * lane
    barriers = inputs + 8 * width * (program.inputs + lowest)
    curves = inputs + 8 * width * (program.inputs + path + 1)
    if outputs_of(program)[path * width + lane] < 0.0:
        call_at(search.dips.entry, (search.dips.workspace, inputs, barriers, curves, width))
    lower_clearances(search, ALONG_PATH, inputs, curves, barriers, width, obstacles)
