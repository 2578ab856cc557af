"""Scaling the rows to unit norm, and checking them at the input that will be applied."""

import math

from ..._compile import inlined, kernel
from ..._model import Array, Counts, Record
from .records import ALTRUISM_RELAXED, OUTSIDE, PLANAR, RELAXED, ROW_STATUS, SAFE, STATUS, UNCERTIFIED, Team
from .rounds import coupled_residual

# A unit-norm row counts as met if it is broken by no more than this.
ROW_TOLERANCE = 1e-6


@inlined
def _scale(values: Array, first: int, size: int, at_b: int) -> None:
    """Scale one row to unit norm. Its `a` has `size` entries from `first`, and its `b` is at `at_b`."""
    squares = 0.0
    for k in range(first, first + size):
        squares += values[k] * values[k]
    b = values[at_b]
    if squares > 1e-18 * b * b and 1e-280 < squares < math.inf:
        scale = 1.0 / math.sqrt(squares)
        for k in range(first, first + size):
            values[k] *= scale
        values[at_b] *= scale
        return
    # No input matters to this row. If it is not even finite, it is marked as one that never holds.
    for k in range(first, first + size):
        values[k] = 0.0
    if not math.isfinite(squares + b):
        values[at_b] = -math.inf


@kernel
def normalise(team: Team, values: Array) -> None:
    """Scale every row in `values` so that its `a` has unit norm."""
    agents, local_rows, rows = team.agents, team.local_rows, team.rows
    for r in range(rows.size):
        _scale(values, rows[r].offset + 1, rows[r].entries, rows[r].offset)
    for j in range(agents.size):
        agent = agents[j]
        for k in range(agent.first_local, agent.first_local + agent.locals):
            offset = local_rows[k].offset
            if agent.inputs == PLANAR:
                _scale(values, offset, PLANAR, offset + PLANAR)
            else:
                _scale(values, offset, agent.inputs, offset + agent.inputs)


@inlined
def _lack(values: Array, offset: int, size: int, u: Array, first: int) -> float:
    """By how much `u` breaks a local row. It is negative where the row holds with room."""
    lack = -values[offset + size]
    for i in range(size):
        lack -= values[offset + i] * u[first + i]
    return lack


@inlined
def _note_slack(slack: Array, row: Record, lack: float, greatest: float) -> float:
    """Raise the slack of a broken row's barriers to `lack`, and return the greatest lack so far."""
    slack[row.barrier] = max(slack[row.barrier], lack)
    slack[row.partner] = max(slack[row.partner], lack)
    return max(greatest, lack)


@kernel
def judge(team: Team, values: Array, settled: bool, out: Array) -> tuple[int, float]:
    """Check every row at the input in `out`, and return the status and the largest Hamilton slack.

    `out` starts with u. This fills in the rest: h, h+ and slack by barrier.
    """
    agents, local_rows, rows, bounds = team.agents, team.local_rows, team.rows, team.bounds
    inputs = bounds.shape[1]
    barriers = (out.size - inputs) // 3
    slack = out[inputs + 2 * barriers :]
    outside, checked = False, settled
    for r in range(2 * barriers):
        value = values[r]
        outside |= r < barriers and value < 0.0
        checked &= value == value
        out[inputs + r] = value if value == value else -math.inf
    for i in range(inputs):
        checked &= bounds[0, i] <= out[i] <= bounds[1, i]
    for r in range(barriers):
        slack[r] = 0.0

    safety, altruism = 0.0, 0.0
    for r in range(rows.size):
        lack = -coupled_residual(rows[r], values, team.columns, out)
        if lack > ROW_TOLERANCE:
            safety = _note_slack(slack, rows[r], lack, safety)
    for j in range(agents.size):
        agent = agents[j]
        for k in range(agent.first_local, agent.first_local + agent.locals):
            offset, barrier = local_rows[k].offset, local_rows[k].barrier
            if agent.inputs == PLANAR:
                lack = _lack(values, offset, PLANAR, out, agent.first_input)
            else:
                lack = _lack(values, offset, agent.inputs, out, agent.first_input)
            if lack > ROW_TOLERANCE and barrier >= 0:
                safety = _note_slack(slack, local_rows[k], lack, safety)
            elif lack > ROW_TOLERANCE:
                altruism = max(altruism, lack)

    if outside:
        return OUTSIDE, altruism
    if not checked or safety == math.inf:
        return UNCERTIFIED, altruism
    if safety > 0.0:
        return RELAXED, altruism
    return (ALTRUISM_RELAXED if altruism > 0.0 else SAFE), altruism


@kernel
def note_status(note: Counts, status: int, values: Array, barriers: int) -> None:
    """Write a team's status into its notes, as UNCERTIFIED if the rows hold but a lift is negative.

    Rows that hold prove nothing from such a state. ROW_STATUS keeps their own status, which the guard
    restores if it has a plan.
    """
    is_lost = status <= ALTRUISM_RELAXED and not values[2 * barriers] >= 0.0
    note[ROW_STATUS], note[STATUS] = status, UNCERTIFIED if is_lost else status
