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
    put,
    routine,
    run,
)
from ..._model import Array, Record, Records
from .errors import fade_offsets, weigh_strays
from .memory import copy
from .records import (
    BLAME_PERIODS,
    FIND_PLANS,
    FIRST_FREEZE,
    NEVER,
    NONE,
    PROVE,
    STEP,
    STRIDE,
    VELOCITY,
    Lanes,
    Proof,
    Rules,
    Workspace,
)
from .stepping import apply_law, blame, complete_step, level_of, load, register

# The kinds of leg: a plan's last, one after which the plan goes on, and a last one that keeps one input.
_LAST, _GOES_ON, _FROZEN = range(3)


@inlined
def open_search(search: Record, least: float, ceiling: float, share: float, horizon: int) -> None:
    """Start a search for a plan with a level from `least` to `ceiling`."""
    search.least = least
    search.ceiling = ceiling
    search.share = share
    search.horizon = horizon
    search.found = NONE
    search.level = -math.inf
    search.only = NONE
    search.first_freeze = FIRST_FREEZE
    # A plan that may do harm cannot be given up early, and a filtered one is too slow for that.
    search.may_filter = least >= 0.0


@inlined
def close_search(search: Record) -> None:
    search.least = math.inf


@inlined
def above(level: float) -> float:
    """The least level that is better than this one."""
    return np.nextafter(level, math.inf)


@inlined
def find_plans(workspace: Pointer[Workspace], count: int, searches: Records, starts: Array) -> None:
    """Give the open ones of the first `count` searches the first backup of the highest level.

    A plan that freezes at once keeps the block's `inputs`.
    """
    call_at(workspace[0].entries[FIND_PLANS], (workspace, count, searches, starts))


@Addressed
def try_backups(workspace: Pointer[Workspace], count: int, searches: Records, starts: Array) -> int:
    """The body of `find_plans`: try the first backup, then the one that held last, then the rest."""
    backups = workspace[0].rules.backups
    # The first backup is the cheapest way out, so it is tried even before the one that held last.
    for turn in range(2 * backups.size - 1):
        backup = turn if turn < backups.size else turn - backups.size + 1
        any_open = any_due = False
        for k in range(count):
            search = searches[k]
            is_open = search.least <= search.ceiling
            is_favorite = search.favorite == backup
            is_due = is_open and (turn == 0 or is_favorite == (turn < backups.size))
            is_due &= search.only in (NONE, backup)
            is_due &= search.may_filter != 0 or is_favorite or not backups[backup].is_filtered
            search.trying = backup
            search.so_far = search.ceiling if is_due else -math.inf
            search.leg_start = 0
            search.leg_stop = search.horizon
            any_open = any_open or is_open
            any_due = any_due or is_due
        if not any_open:
            break
        if any_due and backups[backup].is_filtered:
            _run_filtered(workspace, count, searches, starts, backup)
        elif any_due:
            _run_leg(workspace, count, searches, starts, backup, _LAST)
    return 0


@inlined
def _run_filtered(
    workspace: Pointer[Workspace], count: int, searches: Records, starts: Array, backup: int
) -> None:
    """Simulate the filtered stop in legs, and after each try holding its last input for good.

    The filter is slow and its answer soon settles, so that usually saves most of the plan.
    """
    block, any_going = workspace[0].block, True
    for k in range(count):
        copy(starts[k], block.z_midway[k])
        copy(block.inputs[k], block.z_midway[k, starts.shape[1] :])
        searches[k].leg_stop = min(searches[k].first_freeze, searches[k].horizon)
    while any_going:
        _run_leg(workspace, count, searches, block.z_midway, backup, _GOES_ON)
        for k in range(count):
            searches[k].leg_start = searches[k].leg_stop
            searches[k].leg_stop = searches[k].horizon
        _run_leg(workspace, count, searches, block.z_midway, workspace[0].rules.idle, _FROZEN)
        any_going = False
        for k in range(count):
            search = searches[k]
            search.leg_stop = min(max(2 * search.leg_start, FIRST_FREEZE), search.horizon)
            search.so_far = search.so_far if search.leg_start < search.horizon else -math.inf
            any_going |= search.so_far >= search.least


@routine
def _run_leg(
    workspace: Pointer[Workspace], count: int, searches: Records, starts: Array, backup: int, kind: int
) -> None:
    """Go on with each plan that is good enough so far. A last leg that holds makes it the one found.

    The end of a leg that goes on replaces its start.
    """
    rules, lanes, teams = workspace[0].rules, workspace[0].lanes, workspace[0].block.teams
    plans, step, waiting = lanes.plans, lanes.programs[STEP], 0
    proof = rules.backups[backup].proof
    rest = lanes.rests[backup]
    first_input = step.inputs - rules.centers.size
    may_rest = proof == Proof.AT_REST
    while waiting < count and searches[waiting].so_far < searches[waiting].least:
        waiting += 1
    for lane in range(plans.size):
        plans[lane].team = NONE
        if plans.size > 1 and waiting < count:
            # An idle lane computes too, and stale numbers could be slow ones.
            load(workspace, backup, lane, waiting, starts, 1.0)
    while True:
        is_busy, wants_proof, periods = False, False, STRIDE
        for lane in range(plans.size):
            plan = plans[lane]
            while plan.team == NONE and waiting < count:
                search = searches[waiting]
                if search.so_far >= search.least:
                    load(workspace, backup, lane, waiting, starts, search.share)
                    if kind == _GOES_ON:
                        put(step, first_input, lane, starts[waiting, first_input:])
                    for i in range(rules.centers.size if kind == _FROZEN else 0):
                        # Bounds that meet turn the idle law into any constant one, with the same envelope.
                        lanes.bounds[0, i, lane] = lanes.bounds[1, i, lane] = starts[waiting, first_input + i]
                    plan.team = waiting
                    plan.level = search.so_far
                    plan.steps = 0
                    plan.length = search.leg_stop - search.leg_start
                    plan.stray_level = 1.0
                    plan.age = teams[waiting].age + search.leg_start
                    plan.next_fade = teams[waiting].first_fade
                    plan.next_proof = (
                        rest.first_try if may_rest else plan.length - rules.backups[backup].covers
                    )
                waiting += 1
            if plan.team != NONE:
                is_busy = True
                periods = min(periods, plan.length - plan.steps)
                if teams[plan.team].blames_below > -math.inf:
                    periods = min(periods, BLAME_PERIODS - plan.steps % BLAME_PERIODS)
                wants_proof |= (proof == Proof.ENVELOPE or may_rest) and _is_proof_due(plan, teams[plan.team])
        if not is_busy:
            return
        if wants_proof:
            _try_proofs(workspace, searches, backup)
            continue
        _stride(workspace, backup, periods)
        for lane in range(plans.size):
            plan = plans[lane]
            if plan.team == NONE:
                continue
            search = searches[plan.team]
            plan.steps += periods
            teams[plan.team].plan_steps += periods
            lowest = floats_at(lanes.lowest.ctypes.data + 8 * lane)
            paddings = register(step, rules.first_padding, lane)
            level = level_of(rules, lowest, paddings, plans.size, search.grain)
            plan.level = min(plan.level, level, plan.stray_level)
            goes_on = plan.level >= search.least
            if plan.level < teams[plan.team].blames_below and kind != _FROZEN:
                blame(workspace, plan.team, lowest, paddings, plans.size)
                goes_on = plan.steps % BLAME_PERIODS != 0
                plan.next_proof = plan.length
            if goes_on and plan.steps < plan.length:
                continue
            if kind == _GOES_ON:
                search.so_far = plan.level
                for i in range(step.inputs):
                    starts[plan.team, i] = register(step, i, lane)[0]
            elif plan.level >= search.least:
                if _is_finite(rules, lanes, lane):
                    _accept(search, plan.level)
                if may_rest:  # in vain, so the next plan tries later
                    rest.first_try = min(2 * rest.first_try + STRIDE, search.horizon - search.horizon // 8)
                if plan.steps and rules.backups[backup].proof == Proof.UNASKED:
                    rules.backups[backup].proof = Proof.WANTED.value
                    rules.needs_python[0] = 1
            plan.team = NONE


@inlined
def _is_proof_due(plan: Record, team: Record) -> bool:
    """Whether to try ending a plan by a proof. None is valid while offsets fade or agents stray."""
    return plan.steps >= plan.next_proof and plan.next_fade == NEVER and plan.age >= team.span


@inlined
def _accept(search: Record, level: float) -> None:
    """Make the plan in progress the best one found."""
    search.found = search.trying
    search.freezes_in = search.leg_start
    search.level = level
    search.least = above(level)


@pasted
def _try_proofs(workspace: Pointer[Workspace], searches: Records, backup: int) -> None:
    """End each plan that is due for a proof, and for which that succeeds."""
    lanes = workspace[0].lanes
    apply_law(workspace, backup)
    step, velocity = lanes.programs[STEP], lanes.programs[VELOCITY]
    source, target = inputs_of(step), inputs_of(velocity)
    for k in range(step.inputs * step.width):
        target[k] = source[k]
    run(velocity)
    for lane in range(lanes.plans.size):
        plan = lanes.plans[lane]
        if plan.team != NONE and _is_proof_due(plan, workspace[0].block.teams[plan.team]):
            # The longer a plan has gone without a proof, the less often one is tried.
            plan.next_proof = plan.steps + STRIDE + plan.steps // 4
            search = searches[plan.team]
            if call_at(workspace[0].entries[PROVE], (workspace, backup, lane, search.grain)):
                _accept(search, plan.level)
                plan.team = NONE
                lanes.rests[backup].first_try = plan.steps * 3 // 4


@pasted
def _stride(workspace: Pointer[Workspace], backup: int, periods: int) -> None:
    """Simulate so many periods in all lanes, and keep each barrier's least value in `lowest`."""
    rules, lanes = workspace[0].rules, workspace[0].lanes
    step, law = lanes.programs[STEP], lanes.programs[rules.backups[backup].law]
    step_z, law_z, results = inputs_of(step), inputs_of(law), outputs_of(step)
    lowest = floats_at(lanes.lowest.ctypes.data)
    moving = rules.moving * step.width
    for k in range(lanes.lowest.size):
        lowest[k] = math.inf
    for _ in range(periods):
        apply_law(workspace, backup)
        run(step)
        any_fading = any_straying = False
        for lane in range(step.width):
            if lanes.plans[lane].team != NONE:
                complete_step(rules, lanes, lane, workspace[0].block.teams[lanes.plans[lane].team])
                lanes.plans[lane].age += 1
                any_fading |= lanes.plans[lane].age >= lanes.plans[lane].next_fade
                any_straying |= lanes.plans[lane].age < workspace[0].block.teams[lanes.plans[lane].team].span
        if any_straying:
            weigh_strays(workspace)
        for lane in range(step.width if any_fading else 0):
            if lanes.plans[lane].team != NONE and lanes.plans[lane].age >= lanes.plans[lane].next_fade:
                fade_offsets(workspace, backup, lane)
        for k in range(moving):
            step_z[k] = results[k]
        for k in range(moving):
            law_z[k] = results[k]
        for k in range(lanes.lowest.size):
            h = results[moving + k]
            lowest[k] = h if (h < lowest[k]) | (h != h) else lowest[k]


@inlined
def _is_finite(rules: Rules, lanes: Lanes, lane: int) -> bool:
    """Whether a lane's state is finite. A NaN in a state that no barrier reads would otherwise pass."""
    z, total = inputs_of(lanes.programs[STEP]), 0.0
    for i in range(rules.moving):
        total += z[i * lanes.plans.size + lane]
    return math.isfinite(total)
