"""The guard's decision, for a block of teams at a time. `specification` has it for one, in plain Python."""

import math
import sys

import numpy as np

from ..._compile import Pointer, floats_at, inlined, of_team, pasted, put, routine, run, shared, take
from ..._geometry import table_in
from ..._model import Array, Record, obstacle_table
from ..._solvers import GUARD, PLAN_STEPS, ROW_STATUS, STATUS
from .memory import copy, recall, standing_of
from .observer import observe
from .plans import close_search, find_plans, open_search
from .records import (
    CLEAR,
    GIVEN,
    INPUT_OFFSETS,
    NEVER,
    NONE,
    OFF,
    TOOK_OVER,
    UNGUARDED,
    Event,
    GuardCall,
    Rules,
    Task,
    Workspace,
)
from .searches import search_after_answer, search_from_now
from .sparing import spare
from .stepping import advance, set_out

# The least level of a plan that stays finite.
ANY_HARM = -sys.float_info.max
# The stages of the search. The first measures for how long plans can hold against strays, and the second
# looks for a plan that holds. In the next three, offsets fade, each time twice as soon. The last allows harm.
_MEASURING, _HOLDING, _HARMING = 0, 1, 5

_FLOATS = np.zeros((1, 1))


@shared(GuardCall(0, 0, 0, _FLOATS, _FLOATS, _FLOATS, _FLOATS, _FLOATS, _FLOATS, _FLOATS.astype(np.int64)))
def guard_teams(workspace: Pointer[Workspace], pointer: Pointer[GuardCall], first: int, stop: int) -> int:
    """Do the call's task for the teams from `first` to `stop`: observe, begin or decide."""
    rules = workspace[0].rules
    block = workspace[0].block
    call = pointer[0]
    count = stop - first
    for k in range(count):
        block.teams[k].obstacles = table_in(
            of_team(call.known_p, first + k), workspace[0].lanes.search.table_start
        )
        block.teams[k].blames_below = -math.inf
        block.teams[k].span = 0
        block.teams[k].first_fade = NEVER
    if call.task == Task.DECIDE:
        for k in range(count):
            copy(call.x[first + k], block.z_now[k])
            copy(call.p[first + k], block.z_now[k, rules.states :])
        _decide(workspace, pointer, first, count)
    else:
        observe(workspace, call, first, count)
        if call.task != Task.OBSERVE:
            _begin(workspace, call, first, count)
    return 0


@pasted
def _begin(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> None:
    """Search for each team's first plan, and note whether it has one."""
    rules, block = workspace[0].rules, workspace[0].block
    searches = block.from_now
    for k in range(count):
        open_search(searches[k], 0.0, 1.0, 1.0, call.horizon)
        searches[k].only = call.only
        searches[k].favorite = 0
        searches[k].grain = 0.0
        block.teams[k].plan_steps = 0
    find_plans(workspace, count, searches, block.z_now)
    for k in range(count):
        numbers, standing = call.memory[first + k], standing_of(call.memory[first + k])
        standing.obstacles = _digest(block.teams[k])
        _remember(rules, numbers, searches[k], call.horizon, call.horizon, block.z_now[k])
        standing.word = UNGUARDED if searches[k].found == NONE or standing.is_doomed else CLEAR
        call.notes[first + k, GUARD] = standing.word
        call.notes[first + k, PLAN_STEPS] = block.teams[k].plan_steps


@routine
def _decide(workspace: Pointer[Workspace], pointer: Pointer[GuardCall], first: int, count: int) -> None:
    """Choose each team's input, in stages."""
    call = pointer[0]
    any_cautious = _prepare(workspace, call, first, count)
    _search(workspace, call, first, count)
    _take_over(workspace, pointer, first, count)
    for k in range(count):
        _conclude(workspace, call, first + k, k)
    if any_cautious:
        _review_reserves(workspace, call, first, count)


@pasted
def _prepare(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> bool:
    """Say for each team whether its last plan stands, and what reserve it keeps. Returns whether any does."""
    rules, block = workspace[0].rules, workspace[0].block
    any_cautious = False
    has_strays = rules.disturbed.dashes.size > 0
    for k in range(count):
        standing, team = standing_of(call.memory[first + k]), block.teams[k]
        is_expected = _equals(block.z_now[k], recall(rules, call.memory[first + k]).expected)
        is_expected &= standing.obstacles == _digest(team)
        standing.obstacles = _digest(team)
        team.is_cautious = (standing.differences > 0 or not rules.is_trusted) and rules.reserve > 0.0
        team.has_rest = standing.steps_left > 0 and standing.horizon >= call.horizon
        # A cautious team checks its plan again in every period.
        team.plan_stands = is_expected and team.has_rest and not (team.is_cautious or has_strays)
        cuts = standing.reserve_cuts if team.is_cautious else rules.reserving.most_cuts + 1
        team.share = min(_share(rules, cuts), 1.0 - rules.reserving.for_rounding * standing.is_rounded)
        team.grain = rules.reserving.grain if team.is_cautious else 0.0
        team.plan_steps = 0
        team.age_now = standing.age
        for search in (block.after_answer[k], block.from_now[k], block.trial[k]):
            search.favorite = standing.backup
            search.grain = team.grain
        any_cautious |= team.is_cautious != 0
        if team.share < 1.0:
            program = workspace[0].lanes.programs[INPUT_OFFSETS]
            put(program, 0, 0, block.z_now[k])
            run(program)
            take(program, 0, 0, block.input_offsets[k])
    return any_cautious


@pasted
def _search(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> None:
    """Fill in `after_answer` and `from_now`. A team goes through the stages until it has a plan."""
    rules, block = workspace[0].rules, workspace[0].block
    after_answer, from_now = block.after_answer, block.from_now
    has_strays = rules.disturbed.dashes.size > 0
    for stage in range(_MEASURING if has_strays else _HOLDING, _HARMING + 1):
        any_searching = False
        for k in range(count):
            standing, team = standing_of(call.memory[first + k]), block.teams[k]
            if stage <= _HOLDING:
                _begin_stage(rules, standing, team, stage, has_strays, call.horizon)
            else:
                team.is_searching = after_answer[k].found == NONE and from_now[k].found == NONE
            if team.is_searching and stage == _HARMING:
                team.first_fade = NEVER
            elif team.is_searching and stage > _HOLDING:
                _set_offset_lives(workspace, call.memory[first + k], k, stage - _HOLDING - 1)
                team.is_searching = team.first_fade < NEVER
            any_searching |= team.is_searching != 0
        if not any_searching:
            continue
        least = ANY_HARM if stage == _HARMING else 0.0
        search_after_answer(workspace, call, first, count, least)
        search_from_now(workspace, call, first, count, least)
        for k in range(count if stage == _MEASURING else 0):
            standing = standing_of(call.memory[first + k])
            level = max(after_answer[k].level, from_now[k].level)
            if block.teams[k].is_searching and level >= 0.0:
                standing.longest_hold = max(standing.longest_hold, int(level * call.horizon))
                if level < 1.0 and standing.periods == 0:
                    _report(rules, standing, Event.OUTMATCHED.value)


@pasted
def _take_over(workspace: Pointer[Workspace], pointer: Pointer[GuardCall], first: int, count: int) -> None:
    """Where the plan from now is the better one, put its input in `inputs`, and spare whom that allows."""
    rules, block, call = workspace[0].rules, workspace[0].block, pointer[0]
    any_takeover = False
    for k in range(count):
        team = block.teams[k]
        _choose(rules, standing_of(call.memory[first + k]), team, block.after_answer[k], block.from_now[k])
        if team.moves_by == GIVEN:
            sent = recall(rules, call.memory[first + k]).sent[: rules.centers.size]
            copy(block.taken[k] if team.dash_periods else sent, block.inputs[k])
        any_takeover |= team.moves_by != NONE
    if any_takeover:
        for backup in range(GIVEN, rules.backups.size):
            if backup != NONE:
                advance(workspace, count, backup, block.z_now, block.z_next)
    any_sparing = False
    for k in range(count):
        team = block.teams[k]
        team.takes_over = team.moves_by != NONE and team.move_level > -math.inf
        team.is_holding = team.moves_by == GIVEN
        team.period_level = team.move_level
        team.is_spared = 0
        # A mixture of discrete actions may not exist. Their wrapper has its own search.
        is_continuous = workspace[0].menus.menus.size == 0
        team.may_spare = team.takes_over and block.from_now[k].level >= 0.0 and is_continuous
        any_sparing |= team.may_spare != 0
    if any_sparing:
        for k in range(count):
            copy(block.inputs[k], block.taken[k])
        spare(workspace, pointer, first, count)


@inlined
def _set_offset_lives(workspace: Pointer[Workspace], numbers: Array, k: int, halvings: int) -> None:
    """Let plans carry each offset that may fade for as long as it has lasted, halved so often."""
    rules, block = workspace[0].rules, workspace[0].block
    lasted, team = recall(rules, numbers).lasted, block.teams[k]
    team.first_fade = NEVER
    for i in range(rules.states):
        fades = rules.may_fade[i] != 0 and block.z_now[k, rules.first_offset + i] != 0.0
        block.offset_lives[k, i] = team.age_now + (int(lasted[i]) >> halvings) if fades else NEVER
        team.first_fade = min(team.first_fade, block.offset_lives[k, i])


@inlined
def _begin_stage(
    rules: Rules, standing: Record, team: Record, stage: int, has_strays: bool, horizon: int
) -> None:
    """Say whether a team searches in the stage of `_MEASURING` or of `_HOLDING`, and with what span."""
    is_outmatched = standing.longest_hold < horizon
    team.resumes = team.dash_periods = 0
    team.is_searching = stage == _HOLDING or (
        is_outmatched and standing.periods % rules.reserving.review_periods == 0
    )
    # Where strays catch up with every plan, to ask for the longest hold would keep the team in a corner.
    span = standing.longest_hold // 2 + 1 if stage == _HOLDING and is_outmatched else horizon
    team.span = span if has_strays else 0


@inlined
def _choose(rules: Rules, standing: Record, team: Record, after_answer: Record, from_now: Record) -> None:
    """Say what the team `moves_by` in place of the filter's answer, if anything."""
    takes_over = from_now.found != NONE
    harm = -max(after_answer.level, from_now.level)
    if 0.0 < harm < math.inf:
        standing.least_harm = min(standing.least_harm, harm) if standing.least_harm else harm
        takes_over &= -after_answer.level > rules.takeover.tolerated_harm * standing.least_harm
    if team.dash_periods:
        team.resumes = 1
        standing.periods_to_hold = team.dash_periods
    is_held = team.resumes and standing.periods_to_hold > 0
    if takes_over and rules.backups[from_now.found].is_filtered and from_now.freezes_in == 0:
        is_held = True
    team.moves_by = NONE if not takes_over else GIVEN if is_held else from_now.found
    team.move_share = from_now.share
    set_out(team)


@inlined
def _digest(team: Record) -> float:
    """The checksum of a team's obstacles, by which a change to them is noticed."""
    return floats_at(team.obstacles)[obstacle_table.DIGEST] if team.obstacles else 0.0


@inlined
def _equals(first: Array, second: Array) -> bool:
    equal = True
    for i in range(first.size):
        equal &= first[i] == second[i]
    return equal


@inlined
def _share(rules: Rules, cuts: int) -> float:
    """The share of each input's range that plans may use, after so many cuts of the reserve.

    Any share below 1 also keeps the room for a declared disturbance, which is never cut.
    """
    most = 1.0 - rules.reserving.for_rounding * rules.disturbed.has_room[0]
    return most if cuts > rules.reserving.most_cuts else min(1.0 - rules.reserve / (1 << cuts), most)


@pasted
def _conclude(workspace: Pointer[Workspace], call: GuardCall, index: int, k: int) -> None:
    """Write down the input, the word and the plan of the call's team `index`, which is the block's k."""
    rules, block = workspace[0].rules, workspace[0].block
    memory, team, u = recall(rules, call.memory[index]), block.teams[k], call.out[index, : rules.centers.size]
    standing = standing_of(call.memory[index])
    takes_over = team.takes_over != 0
    if takes_over and not team.is_spared:
        search = block.from_now[k]
        steps = block.from_now[k].horizon - 1
        standing.periods_to_hold = max(standing.periods_to_hold - 1, 0) if team.is_holding else 0
        search.freezes_in = max(search.freezes_in - (not team.is_holding), 0)
    else:
        search = block.after_answer[k]
        steps = call.horizon
        standing.periods_to_hold = team.periods_held - 1
    if takes_over:
        copy(block.inputs[k], u)
    _remember(rules, call.memory[index], search, steps, call.horizon, block.z_next[k])

    # The last word is on the period that will really be taken.
    is_safe = (
        min(search.level, 1.0 if team.is_spared else team.period_level) >= 0.0 and not standing.is_doomed
    )
    word = UNGUARDED if not is_safe else TOOK_OVER if takes_over else CLEAR
    if word == UNGUARDED and standing.word != UNGUARDED:
        _report(rules, standing, Event.NO_FIRST_PLAN.value if standing.word == OFF else Event.LOST_PLAN.value)
    if standing.periods >= call.horizon:
        _report(rules, standing, Event.OUTRAN_HORIZON.value)
    standing.word = call.notes[index, GUARD] = word
    call.notes[index, PLAN_STEPS] = team.plan_steps
    if is_safe:
        call.notes[index, STATUS] = call.notes[index, ROW_STATUS]
    for i in range(memory.sent.size - 1, u.size - 1, -1):
        memory.sent[i] = memory.sent[i - u.size]
    copy(u, memory.sent)
    standing.periods += 1


@inlined
def _report(rules: Rules, standing: Record, event: int) -> None:
    """Note an event for Python to warn of, once in an episode."""
    if not standing.events & event:
        standing.events |= event
        rules.needs_python[0] = 1


@inlined
def _remember(rules: Rules, numbers: Array, search: Record, steps: int, horizon: int, z: Array) -> None:
    """Store a search's outcome in a team's memory, with its plan and `z` if that holds."""
    standing = standing_of(numbers)
    standing.steps_left = 0
    standing.level = search.level
    standing.horizon = horizon
    standing.share = search.share
    if search.level >= 0.0:
        standing.backup = search.found
        standing.steps_left = steps
        standing.least_harm = 0.0
        standing.freezes_in = search.freezes_in
        copy(z, recall(rules, numbers).expected)


@pasted
def _review_reserves(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> None:
    """Cut a reserve that no backup can keep even from the episode's first state, as for a heavy drone.

    The present state would be no test: a policy could wear the reserve down by pressing on.
    """
    rules, block = workspace[0].rules, workspace[0].block
    searches = block.from_now
    for k in range(count):
        standing, team = standing_of(call.memory[first + k]), block.teams[k]
        is_due = standing.periods >= standing.next_review and (
            standing.word == TOOK_OVER or standing.reserve_cuts > 0
        )
        team.is_reviewed = team.is_cautious and is_due
        if team.is_reviewed:
            standing.next_review = standing.periods + rules.reserving.review_periods
            standing.reserve_cuts = 0
            team.age = team.span = 0
            copy(block.z_now[k], block.z_later[k])
            copy(recall(rules, call.memory[first + k]).first_state, block.z_later[k])
    for cuts in range(rules.reserving.most_cuts + 2 + rules.disturbed.has_room[0]):
        lacks_room = cuts > rules.reserving.most_cuts + 1
        for k in range(count):
            close_search(searches[k])
            if block.teams[k].is_reviewed:
                share = 1.0 if lacks_room else _share(rules, cuts)
                open_search(searches[k], 0.0, 0.0, share, rules.reserving.review_horizons * call.horizon)
        find_plans(workspace, count, searches, block.z_later)
        for k in range(count):
            if block.teams[k].is_reviewed and searches[k].found != NONE:
                block.teams[k].is_reviewed = 0
                standing_of(call.memory[first + k]).reserve_cuts = cuts
                if lacks_room:
                    _report(rules, standing_of(call.memory[first + k]), Event.OUTMATCHED.value)
