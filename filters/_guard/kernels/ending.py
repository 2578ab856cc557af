"""The proof with which a plan may end before its horizon.

A backup has an envelope only if its closed loop is affine: see `envelope`. From the present velocity, that
bounds every state and input that the rest of the plan can reach. The plan ends if no input can meet a bound,
so that the loop stays affine, and interval arithmetic keeps the barriers at the plan's level in that box.

Any other loop gets its box from `resting`, once it has nearly come to rest.
"""

import math

from ..._compile import Addressed, Pointer, call_at, floats_at, inlined, outputs_of, pasted
from ..._geometry import IN_BOX, lower_clearances
from ..._model import Array
from .records import INTERVALS, STEP, VELOCITY, Envelopes, Proof, Workspace
from .stepping import level_of, register


@inlined
def _product(envelopes: Envelopes, row: int, vector: Array) -> tuple[float, float]:
    """The least and the greatest value of one row of intervals times a vector."""
    least = greatest = 0.0
    for k in range(envelopes.row_starts[row], envelopes.row_starts[row + 1]):
        entry = envelopes.entries[k]
        first = entry.low * vector[entry.column]
        second = entry.high * vector[entry.column]
        least = least + min(first, second)
        greatest = greatest + max(first, second)
    return least, greatest


@Addressed
def prove(workspace: Pointer[Workspace], backup: int, lane: int, grain: float) -> int:
    """Whether this lane's plan keeps its level. The law and the velocity must have run on its state."""
    rules, lanes = workspace[0].rules, workspace[0].lanes
    may_rest = rules.backups[backup].proof == Proof.AT_REST
    # The proof of rest is slow, so a box that must lie within its own is tried first.
    for is_final in range(0 if may_rest else 1, 2):
        z = register(lanes.programs[STEP], 0, lane)
        for i in range(rules.first_padding + rules.floors.size):
            lanes.box[0, i] = lanes.box[1, i] = z[i * lanes.plans.size]
        is_bounded = (
            _widen_by_rest(workspace, backup, lane, is_final)
            if may_rest
            else _widen_by_envelope(workspace, backup, lane)
        )
        if not (is_bounded and _level_in_box(workspace, lane, grain) >= lanes.plans[lane].level):
            return 0
    return 1


@pasted
def _widen_by_rest(workspace: Pointer[Workspace], backup: int, lane: int, is_final: int) -> int:
    """Widen `box` to all that a plan near rest can reach. Returns whether there is such a bound."""
    lanes = workspace[0].lanes
    rest, plan, velocity = lanes.rests[backup], lanes.plans[lane], lanes.programs[VELOCITY]
    z = lanes.programs[STEP].registers + 8 * lane
    bounds = int(lanes.bounds.ctypes.data) + 8 * lane
    v = velocity.registers + 8 * (velocity.inputs * velocity.width + lane)
    periods = max(plan.length - plan.steps, 1)
    radii = lanes.coordinates
    signed = periods if is_final else -periods
    is_found = call_at(rest.entry, (rest.workspace, z, v, bounds, velocity.width, signed, radii.ctypes.data))
    for i in range(workspace[0].rules.moving):
        lanes.box[0, i] -= radii[i]
        lanes.box[1, i] += radii[i]
    return is_found


@pasted
def _widen_by_envelope(workspace: Pointer[Workspace], backup: int, lane: int) -> int:
    """Widen `box` by the backup's envelope. Returns 0 if that does not apply, as when an input may clip."""
    rules, lanes, envelopes = workspace[0].rules, workspace[0].lanes, workspace[0].envelopes
    step, width, moving = lanes.programs[STEP], lanes.plans.size, rules.moving
    z = register(step, 0, lane)
    velocity = outputs_of(lanes.programs[VELOCITY])
    lows, highs, size = lanes.box[0], lanes.box[1], envelopes.assumed.shape[1]
    for i in range(size):
        if abs(z[i * width] - envelopes.assumed[backup, i]) > 0.0:
            return 0

    # In the terms of `envelope`: v, then e, then r, then the greatest size of the numbers that are rounded.
    coordinates, row, magnitude = lanes.coordinates, rules.backups[backup].first_row, 1.0
    total = 0.0  # shows a NaN, which `max` would hide
    for i in range(moving):
        coordinates[i] = velocity[i * width + lane]
        magnitude = max(magnitude, abs(coordinates[i]) + abs(z[i * width]))
        total = total + z[i * width]
    for i in range(2 * moving):
        coordinates[moving + i] = _product(envelopes, row + i, coordinates)[0]
        magnitude = max(magnitude, abs(coordinates[moving + i]))
        total = total + coordinates[moving + i]
    if not math.isfinite(magnitude + total):
        return 0
    coordinates[3 * moving] = magnitude
    row = row + 2 * moving

    unclipped = outputs_of(lanes.programs[rules.backups[backup].law])
    for i in range(rules.centers.size):
        down, up = _product(envelopes, row + i, coordinates)
        u = unclipped[i * width + lane]
        is_constant = down == 0.0 and up == 0.0
        if not (is_constant or (lanes.bounds[0, i, lane] <= u + down and u + up <= lanes.bounds[1, i, lane])):
            return 0
    for k in range(rules.watched.size):
        down, up = _product(envelopes, row + rules.centers.size + k, coordinates)
        lows[rules.watched[k]] += down
        highs[rules.watched[k]] += up
    return 1


@pasted
def _level_in_box(workspace: Pointer[Workspace], lane: int, grain: float) -> float:
    """The least level of any state in `box`, by interval arithmetic."""
    rules, lanes = workspace[0].rules, workspace[0].lanes
    lows = lanes.box[0]
    highs = lanes.box[1]
    size = rules.first_padding + rules.floors.size
    call_at(
        workspace[0].entries[INTERVALS], (rules.barrier_code.ctypes.data, lows.ctypes.data, highs.ctypes.data)
    )
    barriers = floats_at(lows.ctypes.data + 8 * size)
    paddings = floats_at(lows.ctypes.data + 8 * rules.first_padding)
    for r in range(lanes.search.declared, rules.floors.size):
        barriers[r] = rules.floors[r] + paddings[r]
    low = int(lows.ctypes.data)
    obstacles = workspace[0].block.teams[lanes.plans[lane].team].obstacles
    lower_clearances(lanes.search, IN_BOX, low, int(highs.ctypes.data), low + 8 * size, 1, obstacles)
    return level_of(rules, barriers, paddings, 1, grain)
