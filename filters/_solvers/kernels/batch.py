"""The distributed filter for a batch of teams: rows, rounds and the check, in one call."""

import math
from typing import Any

from ..._compile import Addressed, call_at, fetch_add, inlined, kernel, put, row_for, run, take
from .certify import judge, normalise, note_status
from .records import ROUNDS, UNSETTLED
from .rounds import run_rounds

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


@Addressed
def filter_values(solver: Any, nominal: Any, u: Any, max_rounds: int) -> int:
    """From the tape's values to one team's input. Returns the rounds, negated if they did not settle."""
    _, values, team, work, tolerance = solver
    normalise(team, values)
    rounds, settled = run_rounds(team, work, values, nominal, u, max_rounds, tolerance)
    return rounds if settled else -rounds


@kernel
def filter_batch(
    fixed: Any, width: int, counter: Any, x: Any, p: Any, nominal: Any, out: Any, notes: Any
) -> int:
    """Filter blocks of `width` teams until none is left. Threads share the work through `counter`.

    Returns how many of its teams are unsettled, or NOT_FINITE for a bad state or nominal input.
    """
    programs, solver, max_rounds = fixed
    address, values, team = solver[0], solver[1], solver[2]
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
            signed = call_at(address, (solver, nominal[k], out[k], max_rounds))
            rounds, settled = abs(signed), signed > 0
            status, altruism = judge(team, values, settled, out[k])
            doubtful = not settled or 0.0 < altruism < _DOUBTFUL_SLACK
            note_status(notes[k], status, values, (out.shape[1] - nominal.shape[1]) // 3)
            notes[k, ROUNDS], notes[k, UNSETTLED] = rounds, doubtful
            unsettled += doubtful
