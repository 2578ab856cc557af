"""The distributed filter for a batch of teams: rows, rounds and the check, in one call."""

import math
from typing import Any

from ..._compile import fetch_add, inlined, kernel, put, row_for, run, take
from .certify import judge, normalise
from .rounds import run_rounds

# The columns of `notes`.
STATUS, ROUNDS, UNSETTLED = range(3)
# Once the filter is done, that last column says that the fallback ran.
FALLBACK = UNSETTLED
NOT_FINITE = -1
# A Hamilton slack this small may come from the row's softness alone, and only an exact solve can tell.
_DOUBTFUL_SLACK = 1e-4


@inlined
def _all_finite(array: Any) -> bool:
    good = True
    for team in range(array.shape[0]):
        for k in range(array.shape[1]):
            good &= math.isfinite(array[team, k])
    return good


@kernel
def filter_batch(
    fixed: Any, width: int, counter: Any, x: Any, p: Any, nominal: Any, out: Any, notes: Any
) -> int:
    """Filter blocks of `width` teams until none is left. Threads share the work through `counter`.

    Returns how many of its teams are unsettled, or NOT_FINITE for a bad state or nominal input.
    """
    programs, values, team, work, max_rounds, tolerance = fixed
    program = programs[0]
    unsettled = 0
    while True:
        first = fetch_add(counter, 0, width)
        if first >= x.shape[0]:
            return unsettled
        lanes = min(width, x.shape[0] - first)
        if not (_all_finite(x[first : first + lanes]) and _all_finite(nominal[first : first + lanes])):
            return NOT_FINITE
        for lane in range(lanes):
            put(program, put(program, 0, lane, x[first + lane]), lane, p[row_for(first + lane, p)])
        run(program)
        for lane in range(lanes):
            k = first + lane
            take(program, 0, lane, values)
            normalise(team, values)
            rounds, settled = run_rounds(team, work, values, nominal[k], out[k], max_rounds, tolerance)
            status, altruism = judge(team, values, settled, out[k])
            doubtful = not settled or 0.0 < altruism < _DOUBTFUL_SLACK
            notes[k, STATUS], notes[k, ROUNDS], notes[k, UNSETTLED] = status, rounds, doubtful
            unsettled += doubtful
