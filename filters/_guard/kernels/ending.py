"""The proof with which a plan may end before its horizon.

A backup has an envelope only if its closed loop is affine: see `envelope`. From the present velocity, that
bounds every state and input that the rest of the plan can reach. The plan ends if no input can meet a bound,
so that the loop stays affine, and interval arithmetic keeps the barriers at the plan's level in that box.
"""

import math

from ..._compile import Addressed, Pointer, call_at, floats_at, inlined, outputs_of
from ..._geometry import IN_BOX, lower_clearances
from ..._model import Array
from .records import INTERVALS, STEP, VELOCITY, Envelopes, Workspace
from .stepping import level_of, register


@inlined
def _product(envelopes: Envelopes, row: int, vector: Array) -> tuple[float, float]:
    """The least and the greatest value of one row of intervals times a vector."""
    least = greatest = 0.0
    for k in range(envelopes.row_starts[row], envelopes.row_starts[row + 1]):
        entry = envelopes.entries[k]
        first, second = entry.low * vector[entry.column], entry.high * vector[entry.column]
        least, greatest = least + min(first, second), greatest + max(first, second)
    return least, greatest


@Addressed
def prove(workspace: Pointer[Workspace], backup: int, lane: int, grain: float) -> int:
    """Whether this lane's plan keeps its level. The law and the velocity must have run on its state."""
    rules, lanes, envelopes = workspace[0].rules, workspace[0].lanes, workspace[0].envelopes
    step, width, moving = lanes.programs[STEP], lanes.plans.size, rules.moving
    z, velocity = register(step, 0, lane), outputs_of(lanes.programs[VELOCITY])
    lows, highs, size = lanes.box[0], lanes.box[1], envelopes.assumed.shape[1]
    for i in range(size):
        lows[i] = highs[i] = z[i * width]
        if abs(z[i * width] - envelopes.assumed[backup, i]) > 0.0:
            return 0

    # In the terms of `envelope`: v, then e, then r, then the size of the numbers that are rounded.
    coordinates, row, magnitude = lanes.coordinates, rules.backups[backup].first_row, 1.0
    for i in range(moving):
        coordinates[i] = velocity[i * width + lane]
        magnitude += abs(coordinates[i]) + abs(z[i * width])
    for i in range(2 * moving):
        coordinates[moving + i] = _product(envelopes, row + i, coordinates)[0]
        magnitude += abs(coordinates[moving + i])
    if not math.isfinite(magnitude):
        return 0
    coordinates[3 * moving], row = magnitude, row + 2 * moving

    unclipped = outputs_of(lanes.programs[rules.backups[backup].law])
    for i in range(rules.centers.size):
        down, up = _product(envelopes, row + i, coordinates)
        u, is_constant = unclipped[i * width + lane], down == 0.0 and up == 0.0
        if not (is_constant or (lanes.bounds[0, i, lane] <= u + down and u + up <= lanes.bounds[1, i, lane])):
            return 0
    for k in range(rules.watched.size):
        down, up = _product(envelopes, row + rules.centers.size + k, coordinates)
        lows[rules.watched[k]] += down
        highs[rules.watched[k]] += up
    call_at(
        workspace[0].entries[INTERVALS], (rules.barrier_code.ctypes.data, lows.ctypes.data, highs.ctypes.data)
    )
    barriers = floats_at(lows.ctypes.data + 8 * size)
    paddings = floats_at(lows.ctypes.data + 8 * rules.first_padding)
    for r in range(lanes.search.declared, rules.floors.size):
        barriers[r] = rules.floors[r] + paddings[r]
    low, obstacles = int(lows.ctypes.data), workspace[0].block.teams[lanes.plans[lane].team].obstacles
    lower_clearances(lanes.search, IN_BOX, low, int(highs.ctypes.data), low + 8 * size, 1, obstacles)
    return int(level_of(rules, barriers, paddings, 1, grain) >= lanes.plans[lane].level)
