"""What becomes of the model's errors along a plan: offsets fade, and free agents stray.

A plan's `age` is the periods since the last reading. Strays never make a level negative, so they choose among
the plans that hold, and cannot cost the guard its plan.
"""

import math

from ..._compile import Pointer, call_at, floats_at, inlined, inputs_of, outputs_of, routine, run
from ..._geometry import AT_POINT
from ..._model import Array, Record
from .records import AGES_PER_DOUBLING, NEVER, NONE, STEP, STRAYED, Workspace


@routine
def fade_offsets(workspace: Pointer[Workspace], backup: int, lane: int) -> None:
    """After a period of a lane's plan, drop the offsets that it has carried for as long as they had lasted.

    None is dropped while an input is at a bound, since the backup may then need all that it has against them.
    """
    rules, lanes = workspace[0].rules, workspace[0].lanes
    plan, law, width = lanes.plans[lane], lanes.programs[rules.backups[backup].law], lanes.plans.size
    step_z, law_z = inputs_of(lanes.programs[STEP]), inputs_of(law)
    for i in range(rules.centers.size):
        u = step_z[(law.inputs + i) * width + lane]
        lower = lanes.bounds[0, i, lane]
        upper = lanes.bounds[1, i, lane]
        if lower < upper and not lower < u < upper:
            return
    plan.next_fade = NEVER
    lives = workspace[0].block.offset_lives[plan.team]
    for i in range(rules.states):
        if lives[i] <= plan.age:
            at = (rules.first_offset + i) * width + lane
            step_z[at] = law_z[at] = 0.0
        else:
            plan.next_fade = min(plan.next_fade, lives[i])


@routine
def weigh_strays(workspace: Pointer[Workspace]) -> None:
    """After the step's tape has run, lower each lane's `stray_level` by where the free agents could be.

    That is the share of its floor that the worst barrier then keeps, but no less than the share of the team's
    `span` that has passed. So of plans that all fail, the one that holds longest has the highest level.
    """
    rules, lanes, teams = workspace[0].rules, workspace[0].lanes, workspace[0].block.teams
    disturbed, step, strayed = rules.disturbed, lanes.programs[STEP], lanes.programs[STRAYED]
    width = step.width
    size = rules.first_padding + rules.floors.size
    z, start, end = inputs_of(strayed), inputs_of(step), outputs_of(step)
    for k in range(size * width):
        z[k] = end[k] if k < rules.moving * width else start[k]
    for lane in range(width):
        row, part = _place_of(lanes.plans[lane].age)
        for i in range(disturbed.states.size):
            z[(size + i) * width + lane] = _between(disturbed.strays, row, part, i)
    run(strayed)
    for lane in range(width):
        plan = lanes.plans[lane]
        if plan.team == NONE or plan.age >= teams[plan.team].span:
            continue
        team, share = teams[plan.team], 1.0
        for i in range(disturbed.barriers.size):
            share = min(
                share, _kept(outputs_of(strayed)[i * width + lane], rules.floors[disturbed.barriers[i]])
            )
        if disturbed.kept_bodies.size:
            share = min(share, _kept_by_bodies(workspace, lane, team))
        share = team.grain * math.floor(share / team.grain) if team.grain else share
        plan.stray_level = min(plan.stray_level, max(share, plan.age / team.span))


@inlined
def _kept_by_bodies(workspace: Pointer[Workspace], lane: int, team: Record) -> float:
    """The least share of its floor that a body keeps, once the free bodies have grown by their strays.

    Only the clearances of bodies that inputs move count.
    """
    rules, lanes = workspace[0].rules, workspace[0].lanes
    disturbed, strayed, job, share = rules.disturbed, lanes.programs[STRAYED], lanes.stray_measure, 1.0
    row, part = _place_of(lanes.plans[lane].age)
    for i in range(disturbed.free_bodies.size):
        body = disturbed.free_bodies[i]
        lanes.stray_radii[body] = disturbed.radii[body] + _between(disturbed.body_strays, row, part, i)
    address = int(lanes.stray_clearances.ctypes.data)
    width = strayed.width
    declared = lanes.search.declared
    clearances = floats_at(address)
    for body in range(disturbed.radii.size):
        clearances[body * width] = rules.floors[declared + body]
    call_at(
        job.entry, (job.workspace, AT_POINT, strayed.registers + 8 * lane, 0, address, width, team.obstacles)
    )
    for body in disturbed.kept_bodies:
        share = min(share, _kept(clearances[body * width], rules.floors[declared + body]))
    return share


@inlined
def _kept(h: float, floor: float) -> float:
    return 1.0 if h >= floor else h / floor if h > 0.0 else 0.0


@inlined
def _place_of(age: int) -> tuple[int, float]:
    """The row of a table of strays that comes before this age, and the part of the way to the next."""
    place = AGES_PER_DOUBLING * math.log2(max(age, 1))
    return int(place), place - int(place)


@inlined
def _between(table: Array, row: int, part: float, column: int) -> float:
    row = min(row, table.shape[0] - 2)
    return table[row, column] + part * (table[row + 1, column] - table[row, column])
