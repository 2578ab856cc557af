"""One period under a backup, for all lanes. Plans and takeovers both go through here, and so agree."""

import math

from ..._compile import (
    Addressed,
    Pointer,
    Program,
    call_at,
    floats_at,
    inlined,
    inputs_of,
    outputs_of,
    put,
    routine,
    run,
    take,
)
from ..._geometry import complete_period
from ..._model import Array, Record, Records
from ..._solvers import run_solver, take_rows, unscale
from .errors import weigh_strays
from .records import ADVANCE, CONSTRAINTS, GIVEN, NONE, STEP, Lanes, Menus, Rules, Workspace

# The solver's rounds within a plan, which is checked whether or not they settle. This only bounds the time.
FILTER_ROUNDS = 30


@inlined
def level_of(
    rules: Rules, barriers: Pointer[float], paddings: Pointer[float], stride: int, grain: float
) -> float:
    """How safe these values of the barriers are. The entries of both arrays lie `stride` apart.

    1          every barrier is at its floor or above
    0 to 1     the least share of its floor that one keeps
    below 0    one is negative: minus the greatest shortfall from a floor, weighed by eta
    """
    share, harm = 1.0, 0.0
    for r in range(rules.floors.size):
        h = barriers[r * stride]
        floor = rules.floors[r] + paddings[r * stride]
        if not h >= floor:
            if h != h:
                return -math.inf
            share = min(share, h / floor)
            harm = max(harm, rules.priorities[r] * (floor - h))
    if share < 0.0:
        return -harm
    return share if grain == 0.0 else grain * math.floor(share / grain)


@inlined
def blame(
    workspace: Pointer[Workspace], k: int, barriers: Pointer[float], paddings: Pointer[float], stride: int
) -> None:
    """Mark as at risk the keepers of each barrier that is below team k's `blames_below`."""
    rules, block = workspace[0].rules, workspace[0].block
    for r in range(rules.floors.size):
        h = barriers[r * stride]
        floor = rules.floors[r] + paddings[r * stride]
        if not (h >= floor or (h >= 0.0 and h / floor >= block.teams[k].blames_below)):
            for m in range(rules.keeper_starts[r], rules.keeper_starts[r + 1]):
                block.at_risk[k, rules.keepers[m]] = 1


@inlined
def register(program: Program, index: int, lane: int) -> Pointer[float]:
    """A lane's registers, from this one on."""
    return floats_at(program.registers + 8 * (index * program.width + lane))


@inlined
def complete_step(rules: Rules, lanes: Lanes, lane: int, team: Record) -> None:
    """After the step's tape has run, bring in what this lane's barriers did between their samples."""
    complete_period(
        lanes.search,
        lanes.programs[STEP],
        lane,
        rules.moving,
        rules.moving + rules.floors.size,
        team.obstacles,
    )


@routine
def load(
    workspace: Pointer[Workspace], backup: int, lane: int, team: int, starts: Array, share: float
) -> None:
    """Put a lane at a team's z, with this share of each input's range to use."""
    rules, lanes = workspace[0].rules, workspace[0].lanes
    z = starts[team, : rules.first_padding + rules.floors.size]
    put(lanes.programs[STEP], 0, lane, z)
    if backup == GIVEN:
        return
    put(lanes.programs[rules.backups[backup].law], 0, lane, z)
    for i in range(rules.centers.size):
        offset = workspace[0].block.input_offsets[team, i]
        lanes.bounds[0, i, lane], lanes.bounds[1, i, lane] = bounds_for(rules, i, share, offset)


@inlined
def bounds_for(rules: Rules, i: int, share: float, offset: float) -> tuple[float, float]:
    """Input i's bounds in a plan with this share. One below 1 is of what a disturbance's room leaves."""
    if share >= 1.0:
        return rules.bounds[0, i], rules.bounds[1, i]
    lower = rules.bounds[0, i] + rules.disturbed.room[i]
    upper = rules.bounds[1, i] - rules.disturbed.room[i]
    center = min(max(rules.centers[i], lower), upper)
    # A weak throttle looks like a drag that would help the brake. So the bound that an offset helps gives
    # that help back.
    most = min(1.0 - share, share / 2) * (upper - lower)
    return (
        center + share * (lower - center) + (min(-offset, most) if offset < 0.0 else 0.0),
        center + share * (upper - center) - (min(offset, most) if offset > 0.0 else 0.0),
    )


@inlined
def apply_law(workspace: Pointer[Workspace], backup: int) -> None:
    """Put the backup's input, for the loaded states, in the step's registers."""
    rules, lanes = workspace[0].rules, workspace[0].lanes
    law = lanes.programs[rules.backups[backup].law]
    run(law)
    u = register(lanes.programs[STEP], law.inputs, 0)
    _clip(lanes, outputs_of(law), u)
    if rules.backups[backup].is_filtered or workspace[0].menus.menus.size:
        _amend(workspace, backup, law.inputs)


@inlined
def _clip(lanes: Lanes, source: Pointer[float], target: Pointer[float]) -> None:
    size = lanes.bounds.size // 2
    lowers = floats_at(lanes.bounds.ctypes.data)
    uppers = floats_at(lanes.bounds.ctypes.data + 8 * size)
    for k in range(size):
        target[k] = lowers[k] if source[k] < lowers[k] else uppers[k] if source[k] > uppers[k] else source[k]


@routine
def _amend(workspace: Pointer[Workspace], backup: int, first_input: int) -> None:
    """The rare steps from a law to an input: through the filter, and to the nearest input that exists."""
    rules, lanes = workspace[0].rules, workspace[0].lanes
    step = lanes.programs[STEP]
    if rules.backups[backup].is_filtered:
        _filter(lanes, workspace[0].block.teams, first_input)
        _clip(lanes, register(step, first_input, 0), register(step, first_input, 0))
    for lane in range(step.width):
        snap(workspace[0].menus, register(step, first_input, lane), step.width)


@inlined
def _filter(lanes: Lanes, teams: Records, first_input: int) -> None:
    """Pass each busy lane's input through the filter, in the step's registers."""
    step, constraints = lanes.programs[STEP], lanes.programs[CONSTRAINTS]
    registers, z, width = inputs_of(step), inputs_of(constraints), step.width
    for k in range(first_input * width):
        z[k] = registers[k]
    run(constraints)
    for lane in range(width):
        if lanes.plans[lane].team == NONE:
            continue
        total = 0.0
        for i in range(lanes.unfiltered.size):
            lanes.unfiltered[i] = registers[(first_input + i) * width + lane]
            total += lanes.unfiltered[i]
        if math.isfinite(total):
            take_rows(lanes.solver, constraints, lane, teams[lanes.plans[lane].team].obstacles)
            run_solver(lanes.solver, lanes.unfiltered, lanes.filtered, FILTER_ROUNDS)
            unscale(lanes.solver.units, lanes.unfiltered, lanes.filtered)
            put(step, first_input, lane, lanes.filtered)


@inlined
def snap(menus: Menus, u: Pointer[float], stride: int) -> None:
    """Move an input to the nearest one that exists."""
    for k in range(menus.menus.size):
        menu, least, nearest = menus.menus[k], math.inf, NONE
        for first in range(menu.first_value, menu.first_value + menu.choices * menu.inputs, menu.inputs):
            distance = 0.0
            for i in range(menu.inputs):
                distance += (u[menus.indices[menu.first_index + i] * stride] - menus.values[first + i]) ** 2
            if distance < least:
                least, nearest = distance, first
        for i in range(menu.inputs):
            value = math.nan if nearest == NONE else menus.values[nearest + i]
            u[menus.indices[menu.first_index + i] * stride] = value


@inlined
def set_out(team: Record) -> None:
    """Make a team ready to `advance` from the present."""
    team.move_level = 1.0
    team.age = team.age_now


@inlined
def advance(workspace: Pointer[Workspace], count: int, backup: int, start: Array, end: Array) -> None:
    """One period for those of the block's first `count` teams that move by this backup.

    It reads `start` and writes `end`, which may be one array. It lowers each `move_level`, and raises each
    `age`. The block's `inputs` are read if they are GIVEN, and written otherwise.
    """
    call_at(workspace[0].entries[ADVANCE], (workspace, count, backup, start, end))


@Addressed
def advance_teams(workspace: Pointer[Workspace], count: int, backup: int, start: Array, end: Array) -> int:
    """The body of `advance`, which other kernels call by its address."""
    rules, lanes, block = workspace[0].rules, workspace[0].lanes, workspace[0].block
    step, size, waiting = lanes.programs[STEP], start.shape[1], 0
    while True:
        for lane in range(step.width):
            while waiting < count and block.teams[waiting].moves_by != backup:
                waiting += 1
            lanes.plans[lane].team = waiting if waiting < count else NONE
            if waiting < count:
                load(workspace, backup, lane, waiting, start, block.teams[waiting].move_share)
                put(step, size, lane, block.inputs[waiting])
                block.teams[waiting].age += 1
                lanes.plans[lane].age = block.teams[waiting].age
                lanes.plans[lane].stray_level = 1.0
                waiting += 1
        if lanes.plans[0].team == NONE:
            return 0
        if backup != GIVEN:
            apply_law(workspace, backup)
        run(step)
        if rules.disturbed.dashes.size:
            weigh_strays(workspace)
        for lane in range(step.width):
            k = lanes.plans[lane].team
            if k == NONE:
                break
            team, total = block.teams[k], 0.0
            complete_step(rules, lanes, lane, team)
            for i in range(block.inputs.shape[1]):
                block.inputs[k, i] = register(step, size + i, lane)[0]
                total += block.inputs[k, i]
            take(step, 0, lane, end[k, : rules.moving])
            for i in range(rules.moving, size):
                end[k, i] = start[k, i]
            barriers = register(step, step.inputs + rules.moving, lane)
            paddings = register(step, rules.first_padding, lane)
            level = level_of(rules, barriers, paddings, step.width, team.grain)
            if level < team.blames_below:
                blame(workspace, k, barriers, paddings, step.width)
            level = min(level, lanes.plans[lane].stray_level)
            team.move_level = min(team.move_level, level if math.isfinite(total) else -math.inf)
