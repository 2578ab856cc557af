"""Simulating backups. Each lane runs one team's plan, and takes the next team's when that ends."""

import math

import numpy as np

from ..._compile import (
    Addressed,
    Pointer,
    call_at,
    floats_at,
    inlined,
    inputs_of,
    outputs_of,
    pasted,
    routine,
    run,
)
from ..._model import Array, Record, Records
from .memory import copy
from .records import (
    FIND_PLANS,
    FIRST_FREEZE,
    NONE,
    PROVE,
    READY,
    STEP,
    STRIDE,
    UNASKED,
    VELOCITY,
    WANTED,
    Lanes,
    Rules,
    Workspace,
)
from .stepping import apply_law, level_of, load, register

# In place of a `freezes_in`, for a leg that is not its plan's last.
GOES_ON = -1


@inlined
def open_search(search: Record, least: float, ceiling: float, share: float) -> None:
    search.least, search.ceiling, search.share = least, ceiling, share
    search.found, search.level = NONE, -math.inf


@inlined
def close_search(search: Record) -> None:
    search.least = math.inf


@inlined
def above(level: float) -> float:
    return np.nextafter(level, math.inf)


@inlined
def find_plans(
    workspace: Pointer[Workspace], count: int, searches: Records, starts: Array, horizon: int, only: int
) -> None:
    """Give the open ones of the first `count` searches the first backup of the highest level.

    `only` is the one backup to try, or NONE.
    """
    call_at(workspace[0].entries[FIND_PLANS], (workspace, count, searches, starts, horizon, only))


@Addressed
def try_backups(
    workspace: Pointer[Workspace], count: int, searches: Records, starts: Array, horizon: int, only: int
) -> int:
    backups = workspace[0].rules.backups
    # The first backup is the cheapest way out, so it is tried even before the one that held last.
    for turn in range(2 * backups.size - 1):
        backup = turn if turn < backups.size else turn - backups.size + 1
        any_open = any_due = False
        for k in range(count):
            search = searches[k]
            is_open, is_favorite = search.least <= search.ceiling, search.favorite == backup
            is_due = (
                is_open and (turn == 0 or is_favorite == (turn < backups.size)) and only in (NONE, backup)
            )
            # A plan that may do harm cannot be given up early, and a filtered one is too dear for that.
            is_due &= search.least >= 0.0 or is_favorite or not backups[backup].is_filtered
            search.trying, search.so_far = backup, search.ceiling if is_due else -math.inf
            any_open, any_due = any_open or is_open, any_due or is_due
        if not any_open:
            break
        if any_due and backups[backup].is_filtered:
            _run_filtered(workspace, count, searches, starts, horizon, backup)
        elif any_due:
            _run_leg(workspace, count, searches, starts, backup, horizon, 0)
    return 0


@inlined
def _run_filtered(
    workspace: Pointer[Workspace], count: int, searches: Records, starts: Array, horizon: int, backup: int
) -> None:
    """The filter is dear, and its answer soon settles. So a plan first tries to freeze that on the way."""
    midway, idle = workspace[0].block.midway, workspace[0].rules.idle
    for k in range(count):
        copy(starts[k], midway[k])
    done, freezes_in = 0, FIRST_FREEZE
    while freezes_in < horizon:
        _run_leg(workspace, count, searches, midway, backup, freezes_in - done, GOES_ON)
        _run_leg(workspace, count, searches, midway, idle, horizon - freezes_in, freezes_in)
        done, freezes_in = freezes_in, 2 * freezes_in
    _run_leg(workspace, count, searches, midway, backup, horizon - done, horizon)


@routine
def _run_leg(
    workspace: Pointer[Workspace],
    count: int,
    searches: Records,
    starts: Array,
    backup: int,
    periods: int,
    freezes_in: int,
) -> None:
    """Go on with each plan that is good enough so far. A last leg that holds makes it the one found.

    `freezes_in` is the plan's, or zero for a plain backup, or GOES_ON. Then the leg's end replaces its start.
    """
    rules, lanes, teams = workspace[0].rules, workspace[0].lanes, workspace[0].block.teams
    plans, step, waiting = lanes.plans, lanes.programs[STEP], 0
    is_provable = rules.backups[backup].envelope == READY
    is_frozen, first_input = backup == rules.idle and freezes_in > 0, step.inputs - rules.centers.size
    while waiting < count and searches[waiting].so_far < searches[waiting].least:
        waiting += 1
    for lane in range(plans.size):
        plans[lane].team = NONE
        if plans.size > 1 and waiting < count:
            # An idle lane computes too, and stale numbers could be slow ones.
            load(workspace, backup, lane, waiting, starts, 1.0)
    while True:
        is_busy = wants_proof = False
        for lane in range(plans.size):
            plan = plans[lane]
            while plan.team == NONE and waiting < count:
                if searches[waiting].so_far >= searches[waiting].least:
                    load(workspace, backup, lane, waiting, starts, searches[waiting].share)
                    for i in range(rules.centers.size if is_frozen else 0):
                        # Bounds that meet turn the idle law into any constant one, with the same envelope.
                        lanes.bounds[0, i, lane] = lanes.bounds[1, i, lane] = starts[waiting, first_input + i]
                    plan.team, plan.level = waiting, searches[waiting].so_far
                    plan.steps, plan.next_proof = 0, periods - rules.backups[backup].covers
                waiting += 1
            is_busy |= plan.team != NONE
            wants_proof |= is_provable and plan.team != NONE and plan.steps >= plan.next_proof
        if not is_busy:
            return
        if wants_proof:
            _try_proofs(workspace, searches, backup, freezes_in)
            continue
        _stride(workspace, backup)
        for lane in range(plans.size):
            plan = plans[lane]
            if plan.team == NONE:
                continue
            search = searches[plan.team]
            plan.steps += STRIDE
            teams[plan.team].plan_steps += STRIDE
            lowest = floats_at(lanes.lowest.ctypes.data + 8 * lane)
            paddings = register(step, rules.first_padding, lane)
            plan.level = min(plan.level, level_of(rules, lowest, paddings, plans.size, search.grain))
            if plan.level >= search.least and plan.steps < periods:
                continue
            if freezes_in == GOES_ON:
                search.so_far = plan.level
                for i in range(step.inputs):
                    starts[plan.team, i] = register(step, i, lane)[0]
            elif plan.level >= search.least:
                if _is_finite(rules, lanes, lane):
                    _accept(search, plan.level, freezes_in)
                if rules.backups[backup].envelope == UNASKED:
                    rules.backups[backup].envelope, rules.needs_python[0] = WANTED, 1
            plan.team = NONE


@inlined
def _accept(search: Record, level: float, freezes_in: int) -> None:
    search.found, search.freezes_in = search.trying, freezes_in
    search.level, search.least = level, above(level)


@pasted
def _try_proofs(workspace: Pointer[Workspace], searches: Records, backup: int, freezes_in: int) -> None:
    lanes = workspace[0].lanes
    apply_law(workspace, backup)
    step, velocity = lanes.programs[STEP], lanes.programs[VELOCITY]
    source, target = inputs_of(step), inputs_of(velocity)
    for k in range(step.inputs * step.width):
        target[k] = source[k]
    run(velocity)
    for lane in range(lanes.plans.size):
        plan = lanes.plans[lane]
        if plan.team != NONE and plan.steps >= plan.next_proof:
            # The longer a plan has gone without a proof, the less often one is tried.
            plan.next_proof = plan.steps + STRIDE + plan.steps // 4
            search = searches[plan.team]
            if call_at(workspace[0].entries[PROVE], (workspace, backup, lane, search.grain)):
                _accept(search, plan.level, freezes_in)
                plan.team = NONE


@pasted
def _stride(workspace: Pointer[Workspace], backup: int) -> None:
    rules, lanes = workspace[0].rules, workspace[0].lanes
    step, law = lanes.programs[STEP], lanes.programs[rules.backups[backup].law]
    step_z, law_z, results = inputs_of(step), inputs_of(law), outputs_of(step)
    lowest, moving = floats_at(lanes.lowest.ctypes.data), rules.moving * step.width
    for k in range(lanes.lowest.size):
        lowest[k] = math.inf
    for _ in range(STRIDE):
        apply_law(workspace, backup)
        run(step)
        for k in range(moving):
            step_z[k] = results[k]
        for k in range(moving):
            law_z[k] = results[k]
        for k in range(lanes.lowest.size):
            h = results[moving + k]
            lowest[k] = h if (h < lowest[k]) | (h != h) else lowest[k]


@inlined
def _is_finite(rules: Rules, lanes: Lanes, lane: int) -> bool:
    """A NaN in a state that no barrier reads would otherwise pass."""
    z, total = inputs_of(lanes.programs[STEP]), 0.0
    for i in range(rules.moving):
        total += z[i * lanes.plans.size + lane]
    return math.isfinite(total)
