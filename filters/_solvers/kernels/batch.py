"""The distributed filter for a batch of teams: rows, rounds and the check, in one call."""

import math
from typing import Any

import numpy as np

from ..._compile import ShortLooped, call_at, inlined, kernel, put, row_for, run, shared, take
from .certify import judge, normalise, note_status
from .records import GUARD, LOWER, NOTES, OUTSIDE, PLAN_STEPS, ROUNDS, SCALE, UNSETTLED, UPPER
from .rounds import needs_nothing, run_rounds

# A Hamilton slack this small may come from the row's softness alone, and only an exact solve can tell.
_DOUBTFUL_SLACK = 1e-4
_FLOATS = np.zeros((1, 1))


@inlined
def _all_finite(array: Any, first: int, stop: int) -> bool:
    good = True
    for team in range(first, stop):
        for k in range(array.shape[1]):
            good &= math.isfinite(array[team, k])
    return good


@ShortLooped
def filter_values(solver: Any, nominal: Any, u: Any, max_rounds: int) -> int:
    """From the tape's values to one team's scaled input. Returns the rounds, negated if unsettled."""
    _, values, team, work, tolerance, units, wish = solver
    for i in range(wish.size):
        wish[i] = nominal[i] * units[SCALE, i]
    if needs_nothing(team, values, wish, u, tolerance):
        return 1
    normalise(team, values)
    rounds, settled = run_rounds(team, work, values, wish, u, max_rounds, tolerance)
    return rounds if settled else -rounds


@kernel
def unscale(units: Any, nominal: Any, u: Any) -> None:
    """Back to the user's units. An input that needed no correction comes back to the last bit."""
    for i in range(nominal.size):
        value = nominal[i] if u[i] == nominal[i] * units[SCALE, i] else u[i] / units[SCALE, i]
        u[i] = min(max(value, units[LOWER, i]), units[UPPER, i])


@shared(_FLOATS, _FLOATS, _FLOATS, _FLOATS, np.zeros((1, NOTES), dtype=np.int64))
def filter_teams(workspace: Any, call: Any, start: int, stop: int) -> int:
    """Returns zero, unless `Engine.finish` must see to some of these teams."""
    programs, solver, max_rounds = workspace[0]
    x, p, nominal, out, notes = call[0]
    address, values, team, units = solver[0], solver[1], solver[2], solver[5]
    program = programs[0]
    if not (_all_finite(x, start, stop) and _all_finite(nominal, start, stop)):
        return 1
    unfinished = 0
    for first in range(start, stop, program.width):
        lanes = min(program.width, stop - first)
        for lane in range(lanes):
            put(program, put(program, 0, lane, x[first + lane]), lane, p[row_for(first + lane, p)])
        run(program)
        for lane in range(lanes):
            k = first + lane
            take(program, 0, lane, values)
            signed = call_at(address, (solver, nominal[k], out[k], max_rounds))
            rounds, settled = abs(signed), signed > 0
            status, altruism = judge(team, values, settled, out[k])
            unscale(units, nominal[k], out[k])
            doubtful = not settled or 0.0 < altruism < _DOUBTFUL_SLACK
            note_status(notes[k], status, values, (out.shape[1] - nominal.shape[1]) // 3)
            notes[k, ROUNDS], notes[k, UNSETTLED], notes[k, GUARD], notes[k, PLAN_STEPS] = (
                rounds,
                doubtful,
                0,
                0,
            )
            unfinished += doubtful or status == OUTSIDE
    return unfinished
