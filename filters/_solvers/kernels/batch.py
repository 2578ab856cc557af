"""The distributed filter for a batch of teams: rows, rounds and the check, in one call."""

import math

import numpy as np

from ..._compile import (
    Pointer,
    Program,
    ShortLooped,
    call_at,
    inlined,
    kernel,
    of_team,
    pasted,
    put,
    run,
    shared,
    take,
)
from ..._geometry import table_in
from ..._model import Array
from .certify import judge, normalise, note_status
from .records import (
    FALLBACK,
    GUARD,
    LINKS,
    LOCAL_ROWS,
    LOWER,
    NOTES,
    OUTSIDE,
    PLAN_STEPS,
    ROUNDS,
    ROWS,
    SCALE,
    UNSETTLED,
    UPPER,
    FilterCall,
    FilterWorkspace,
    Solver,
    Team,
)
from .rounds import needs_nothing, run_rounds

# A Hamilton slack this small may come from the row's softness alone, and only an exact solve can tell.
# Not tuned.
_DOUBTFUL_SLACK = 1e-4
_FLOATS = np.zeros((1, 1))


@inlined
def _all_finite(array: Array, first: int, stop: int) -> bool:
    good = True
    for team in range(first, stop):
        for k in range(array.shape[1]):
            good &= math.isfinite(array[team, k])
    return good


@pasted
def team_in_use(solver: Solver) -> Team:
    """The solver's `Team`, cut down to the records that are in use in this period."""
    team, sizes = solver.team, solver.sizes
    return Team(
        team.agents,
        team.local_rows[: sizes[LOCAL_ROWS]],  # type: ignore[arg-type]
        team.rows[: sizes[ROWS]],  # type: ignore[arg-type]
        team.links[: sizes[LINKS]],  # type: ignore[arg-type]
        team.memberships,
        team.bounds,
        team.columns,
    )


@inlined
def take_rows(solver: Solver, program: Program, lane: int, obstacles: int) -> None:
    """Give the solver a lane's rows from the tape that has just run, and those of its contacts."""
    take(program, 0, lane, solver.values[: program.outputs])
    if solver.refill.entry:
        call_at(solver.refill.entry, (solver.refill.workspace, obstacles))


@ShortLooped
def filter_values(solver: Solver, nominal: Array, u: Array, max_rounds: int) -> int:
    """Run the rounds on the rows in `solver.values`, and write one team's scaled input into `u`.

    Returns the number of rounds, negated if they did not settle.
    """
    team = team_in_use(solver)
    values, scaled, tolerance = solver.values, solver.scaled_nominal, solver.tolerance
    for i in range(scaled.size):
        scaled[i] = nominal[i] * solver.units[SCALE, i]
    if needs_nothing(team, values, scaled, u, tolerance):
        return 1
    normalise(team, values)
    rounds, settled = run_rounds(team, solver.work, values, scaled, u, max_rounds, tolerance)
    return rounds if settled else -rounds


@inlined
def run_solver(solver: Solver, nominal: Array, u: Array, max_rounds: int) -> int:
    """Call `filter_values` by its address, so that it is not compiled again into each caller."""
    return call_at(solver.entry, (solver, nominal, u, max_rounds))


@kernel
def unscale(units: Array, nominal: Array, u: Array) -> None:
    """Convert `u` to the user's units in place. An uncorrected input is `nominal` to the last bit."""
    for i in range(nominal.size):
        value = nominal[i] if u[i] == nominal[i] * units[SCALE, i] else u[i] / units[SCALE, i]
        u[i] = min(max(value, units[LOWER, i]), units[UPPER, i])


@shared(FilterCall(_FLOATS, _FLOATS, _FLOATS, _FLOATS, np.zeros((1, NOTES), dtype=np.int64), _FLOATS))
def filter_teams(
    workspace: Pointer[FilterWorkspace], call: Pointer[FilterCall], start: int, stop: int
) -> int:
    """Filter the teams from `start` to `stop`. Returns zero unless some need `Engine.finish`."""
    program, solver, max_rounds = workspace[0].programs[0], workspace[0].solver, workspace[0].max_rounds
    x, p, nominal, out, notes = call[0].x, call[0].p, call[0].nominal, call[0].out, call[0].notes
    values = solver.values
    if not (_all_finite(x, start, stop) and _all_finite(nominal, start, stop)):
        return 1
    unfinished = 0
    for first in range(start, stop, program.width):
        lanes = min(program.width, stop - first)
        for lane in range(lanes):
            end = put(program, 0, lane, x[first + lane])
            put(program, end, lane, of_team(p, first + lane)[: program.inputs - end])
        run(program)
        for lane in range(lanes):
            k = first + lane
            take_rows(solver, program, lane, table_in(of_team(call[0].known_p, k), workspace[0].table_start))
            signed = run_solver(solver, nominal[k], out[k], max_rounds)
            rounds, settled = abs(signed), signed > 0
            status, altruism = judge(team_in_use(solver), values, settled, out[k])
            unscale(solver.units, nominal[k], out[k])
            doubtful = not settled or 0.0 < altruism < _DOUBTFUL_SLACK
            note_status(notes[k], status, values, (out.shape[1] - nominal.shape[1]) // 3)
            notes[k, ROUNDS] = rounds
            notes[k, UNSETTLED] = doubtful
            notes[k, FALLBACK] = notes[k, GUARD] = notes[k, PLAN_STEPS] = 0
            unfinished += doubtful or status == OUTSIDE
    return unfinished
