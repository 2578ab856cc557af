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
from .plans import above, close_search, find_plans, open_search
from .records import (
    BEGIN,
    CAUTIOUS_GRAIN,
    CLEAR,
    DECIDE,
    GIVEN,
    INPUT_OFFSETS,
    NEVER,
    NONE,
    OBSERVE,
    OFF,
    ROUNDING_RESERVE,
    TOLERATED_HARM,
    TOOK_OVER,
    UNGUARDED,
    Event,
    GuardCall,
    Rules,
    Workspace,
)
from .sparing import spare
from .stepping import advance, bounds_for, set_out, snap

# The least level of a plan that stays finite.
ANY_HARM = -sys.float_info.max
# The reserve and the offsets' lives are halved at most so often.
MOST_CUTS = 2
# A review is due after so many periods, and its plans are so many horizons long.
REVIEW_PERIODS, REVIEW_HORIZONS = 32, 4


# The rounds of searches: for how long plans can hold against strays, for one that holds, and for the least
# harm. In those between the last two, offsets fade, and ever sooner.
_MEASURING, _HOLDING, _HARMING = 0, 1, 3 + MOST_CUTS
# The bits of a way on from now: with the last plan's held inputs and share, and for only its periods left.
_RESUMED, _SHORTENED = 1, 2

_FLOATS = np.zeros((1, 1))


@shared(GuardCall(0, 0, _FLOATS, _FLOATS, _FLOATS, _FLOATS, _FLOATS, _FLOATS, _FLOATS.astype(np.int64)))
def guard_teams(workspace: Pointer[Workspace], pointer: Pointer[GuardCall], first: int, stop: int) -> int:
    """Do the call's task for the teams from `first` to `stop`: observe, begin or decide."""
    rules, block, call, count = workspace[0].rules, workspace[0].block, pointer[0], stop - first
    for k in range(count):
        block.teams[k].obstacles = table_in(
            of_team(call.known_p, first + k), workspace[0].lanes.search.table_start
        )
        block.teams[k].blames_below = -math.inf
        block.teams[k].span, block.teams[k].first_fade = 0, NEVER
    if call.task == DECIDE:
        for k in range(count):
            copy(call.x[first + k], block.now[k])
            copy(call.p[first + k], block.now[k, rules.states :])
        _decide(workspace, pointer, first, count)
    else:
        observe(workspace, call, first, count)
        if call.task != OBSERVE:
            _begin(workspace, call, first, count)
    return 0


@pasted
def _begin(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> None:
    """Search for each team's first plan, and note whether it has one."""
    rules, block = workspace[0].rules, workspace[0].block
    searches = block.from_now
    for k in range(count):
        open_search(searches[k], 0.0, 1.0, 1.0, call.horizon)
        searches[k].only = NONE if call.task == BEGIN else call.task
        searches[k].favorite, searches[k].grain, block.teams[k].plan_steps = 0, 0.0, 0
    find_plans(workspace, count, searches, block.now)
    for k in range(count):
        numbers, standing = call.memory[first + k], standing_of(call.memory[first + k])
        standing.obstacles = _digest(block.teams[k])
        _remember(rules, numbers, searches[k], call.horizon, call.horizon, block.now[k])
        standing.word = UNGUARDED if searches[k].found == NONE or standing.is_doomed else CLEAR
        call.notes[first + k, GUARD], call.notes[first + k, PLAN_STEPS] = (
            standing.word,
            block.teams[k].plan_steps,
        )


@routine
def _decide(workspace: Pointer[Workspace], pointer: Pointer[GuardCall], first: int, count: int) -> None:
    """Search for plans after the filter's answer and from now, and choose each team's input."""
    rules, block, call = workspace[0].rules, workspace[0].block, pointer[0]
    teams, after_answer, from_now = block.teams, block.after_answer, block.from_now
    any_cautious, has_strays = False, rules.disturbed.dashes.size > 0
    for k in range(count):
        standing, team = standing_of(call.memory[first + k]), teams[k]
        is_expected = _equals(block.now[k], recall(rules, call.memory[first + k]).expected)
        is_expected, standing.obstacles = is_expected and standing.obstacles == _digest(team), _digest(team)
        team.is_cautious = (standing.differences > 0 or not rules.is_trusted) and rules.reserve > 0.0
        team.has_rest = standing.steps_left > 0 and standing.horizon >= call.horizon
        # A cautious team checks its plan again in every period.
        team.plan_stands = is_expected and team.has_rest and not (team.is_cautious or has_strays)
        team.share = _share(rules, standing.reserve_cuts if team.is_cautious else MOST_CUTS + 1)
        team.share = min(team.share, 1.0 - ROUNDING_RESERVE * standing.is_rounded)
        team.grain, team.plan_steps = CAUTIOUS_GRAIN if team.is_cautious else 0.0, 0
        team.age_now = standing.age
        for search in (after_answer[k], from_now[k], block.trial[k]):
            search.favorite, search.grain = standing.backup, team.grain
        any_cautious |= team.is_cautious != 0
        if team.share < 1.0:
            program = workspace[0].lanes.programs[INPUT_OFFSETS]
            put(program, 0, 0, block.now[k])
            run(program)
            take(program, 0, 0, block.input_offsets[k])

    for stage in range(_MEASURING if has_strays else _HOLDING, _HARMING + 1):
        any_searching, least = False, ANY_HARM if stage == _HARMING else 0.0
        for k in range(count):
            standing, team = standing_of(call.memory[first + k]), teams[k]
            if stage <= _HOLDING:
                _begin_round(standing, team, stage, has_strays, call.horizon)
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
        _search_after_answer(workspace, call, first, count, least)
        _search_from_now(workspace, call, first, count, least)
        for k in range(count if stage == _MEASURING else 0):
            standing = standing_of(call.memory[first + k])
            level = max(after_answer[k].level, from_now[k].level)
            if teams[k].is_searching and level >= 0.0:
                standing.longest_hold = max(standing.longest_hold, int(level * call.horizon))
                if level < 1.0 and standing.periods == 0:
                    _report(rules, standing, Event.OUTMATCHED.value)

    any_takeover = False
    for k in range(count):
        _choose(rules, standing_of(call.memory[first + k]), teams[k], after_answer[k], from_now[k])
        if teams[k].moves_by == GIVEN:
            sent = recall(rules, call.memory[first + k]).sent[: rules.centers.size]
            copy(block.taken[k] if teams[k].dash_periods else sent, block.inputs[k])
        any_takeover |= teams[k].moves_by != NONE
    if any_takeover:
        for backup in range(GIVEN, rules.backups.size):
            if backup != NONE:
                advance(workspace, count, backup, block.now, block.next)
    any_sparing = False
    for k in range(count):
        team = teams[k]
        team.takes_over = team.moves_by != NONE and team.move_level > -math.inf
        team.is_holding, team.period_level, team.is_spared = team.moves_by == GIVEN, team.move_level, 0
        # A mixture of discrete actions may not exist. Their wrapper has its own search.
        team.may_spare = team.takes_over and from_now[k].level >= 0.0 and not workspace[0].menus.menus.size
        any_sparing |= team.may_spare != 0
    if any_sparing:
        for k in range(count):
            copy(block.inputs[k], block.taken[k])
        spare(workspace, pointer, first, count)
    for k in range(count):
        _conclude(workspace, call, first + k, k)
    if any_cautious:
        _review_reserves(workspace, call, first, count)


@pasted
def _search_after_answer(
    workspace: Pointer[Workspace], call: GuardCall, first: int, count: int, least: float
) -> None:
    """Search for a plan after the filter's answer. A team that may do harm keeps no reserve."""
    rules, block = workspace[0].rules, workspace[0].block
    any_holding = False
    for k in range(count):
        team = block.teams[k]
        team.moves_by = GIVEN if team.is_searching else NONE
        set_out(team)
        copy(call.out[first + k, : rules.centers.size], block.inputs[k])
        if team.is_searching:
            team.periods_held = rules.cautious_periods if team.is_cautious and least == 0.0 else 1
            any_holding |= team.periods_held > 1
    advance(workspace, count, GIVEN, block.now, block.next)
    if any_holding:
        for k in range(count):
            block.teams[k].moves_by = GIVEN if block.teams[k].periods_held > 1 else NONE
        for _ in range(rules.cautious_periods - 1):
            advance(workspace, count, GIVEN, block.next, block.next)
    for k in range(count):
        standing, team = standing_of(call.memory[first + k]), block.teams[k]
        close_search(block.after_answer[k])
        if team.is_searching:
            needed, share = standing.level if team.plan_stands else least, team.share if least == 0.0 else 1.0
            open_search(block.after_answer[k], needed, team.move_level, share, call.horizon)
            # With discrete actions a takeover stops the whole team, which caution alone is not worth.
            is_cautious = team.is_cautious and not workspace[0].menus.menus.size
            prefers_takeover = rules.prefers_takeover or (is_cautious and rules.cautious_prefers_takeover)
            block.after_answer[k].may_filter &= not (prefers_takeover and team.has_rest)
    find_plans(workspace, count, block.after_answer, block.next)
    for k in range(count):
        # A dash only vouches for the answer. The plan that is kept must hold without it.
        if block.after_answer[k].found == NONE:
            close_search(block.after_answer[k])
    for dash in range(len(rules.disturbed.dashes) if least == 0.0 else 0):
        _try_dash(workspace, count, dash, True, call.horizon)


@pasted
def _search_from_now(
    workspace: Pointer[Workspace], call: GuardCall, first: int, count: int, least: float
) -> None:
    """Search for a better plan that begins now, in place of the filter's answer."""
    block, any_open = workspace[0].block, False
    for k in range(count):
        standing, team, search = standing_of(call.memory[first + k]), block.teams[k], block.from_now[k]
        close_search(search)
        if not team.is_searching:
            continue
        open_search(search, max(above(block.after_answer[k].level), least), 1.0, 1.0, call.horizon)
        if team.plan_stands:
            close_search(search)
            if block.after_answer[k].found == NONE:
                search.found, search.level, search.share = standing.backup, standing.level, standing.share
                search.freezes_in, search.horizon = standing.freezes_in, standing.steps_left
        any_open |= search.least <= 1.0
    if any_open:
        for way in range(1 + (_RESUMED | _SHORTENED if least == 0.0 else _RESUMED)):
            _try_way(workspace, call, first, count, way)
        for dash in range(len(workspace[0].rules.disturbed.dashes) if least == 0.0 else 0):
            _try_dash(workspace, count, dash, False, call.horizon)


@pasted
def _try_way(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int, way: int) -> None:
    """Search the backups along one way on from the present, and keep in `from_now` a plan that is better."""
    rules, block, longest = workspace[0].rules, workspace[0].block, 0
    for k in range(count):
        standing, team, trial = standing_of(call.memory[first + k]), block.teams[k], block.trial[k]
        is_filtered = rules.backups[standing.backup].is_filtered != 0
        is_due = not way & _RESUMED or standing.periods_to_hold > 0 or 0.0 < standing.share < 1.0
        open_search(
            trial, block.from_now[k].least, 1.0, standing.share if way & _RESUMED else 1.0, call.horizon
        )
        if way & _SHORTENED:
            # The last plan may still hold for the periods that it has left, though none holds for longer.
            is_due &= team.has_rest != 0 and trial.least <= standing.level
            is_due &= standing.steps_left < call.horizon or is_filtered
            trial.horizon = standing.steps_left
            trial.first_freeze = standing.freezes_in if is_filtered else trial.first_freeze
        if not is_due:
            close_search(trial)
        set_out(team)
        copy(recall(rules, call.memory[first + k]).sent[: rules.centers.size], block.inputs[k])
        copy(block.now[k], block.later[k])
        longest = max(longest, standing.periods_to_hold if is_due and way & _RESUMED else 0)
    for period in range(longest):
        for k in range(count):
            is_held = period < standing_of(call.memory[first + k]).periods_to_hold
            block.teams[k].moves_by = GIVEN if is_held and block.trial[k].least <= 1.0 else NONE
        advance(workspace, count, GIVEN, block.later, block.later)
    for k in range(count):
        block.trial[k].ceiling = block.teams[k].move_level
    find_plans(workspace, count, block.trial, block.later)
    for k in range(count):
        if _adopt(block.trial[k], block.from_now[k]):
            block.teams[k].resumes = way & _RESUMED


@routine
def _try_dash(
    workspace: Pointer[Workspace], count: int, dash: int, is_after_answer: bool, horizon: int
) -> None:
    """Try holding a new input for 2, 4, 8 or more periods before the first backup.

    Backups come to rest, and so do not get out of the way of an agent that strays. After the filter's answer,
    a better dash raises the level. From now, it becomes the plan, and its input is left in `taken`.
    """
    rules, block, held = workspace[0].rules, workspace[0].block, 0
    searches = block.after_answer if is_after_answer else block.from_now
    for k in range(count):
        team = block.teams[k]
        set_out(team)
        team.moves_by, share = GIVEN, searches[k].share if is_after_answer else 1.0
        if is_after_answer:
            team.move_level, team.age = searches[k].ceiling, team.age + team.periods_held
        copy(block.next[k] if is_after_answer else block.now[k], block.later[k])
        for i in range(rules.centers.size):
            lower, upper = bounds_for(rules, i, share, block.input_offsets[k, i])
            block.inputs[k, i] = min(max(rules.disturbed.dashes[dash, i], lower), upper)
        snap(workspace[0].menus, floats_at(block.inputs[k].ctypes.data), 1)
    while True:
        any_going = False
        for k in range(count):
            team = block.teams[k]
            if team.move_level < searches[k].least or team.age >= team.span:
                team.moves_by = NONE
            any_going |= team.moves_by == GIVEN
        if not any_going:
            return
        for _ in range(max(held, 2)):
            advance(workspace, count, GIVEN, block.later, block.later)
            held += 1
        for k in range(count):
            team, search = block.teams[k], searches[k]
            least, share = search.least if team.moves_by == GIVEN else math.inf, search.share
            open_search(block.trial[k], least, team.move_level, share if is_after_answer else 1.0, horizon)
            block.trial[k].only = 0
        find_plans(workspace, count, block.trial, block.later)
        for k in range(count):
            if is_after_answer and block.trial[k].found != NONE:
                searches[k].level, searches[k].least = block.trial[k].level, block.trial[k].least
            elif _adopt(block.trial[k], searches[k]):
                block.teams[k].dash_periods = held
                copy(block.inputs[k], block.taken[k])


@inlined
def _adopt(trial: Record, search: Record) -> bool:
    """Put the trial's plan in the search, if it has found one."""
    if trial.found != NONE:
        search.found, search.level, search.least = trial.found, trial.level, trial.least
        search.share, search.horizon, search.freezes_in = trial.share, trial.horizon, trial.freezes_in
    return trial.found != NONE


@inlined
def _set_offset_lives(workspace: Pointer[Workspace], numbers: Array, k: int, halvings: int) -> None:
    """Let plans carry each offset that may fade for as long as it has lasted, halved so often."""
    rules, block = workspace[0].rules, workspace[0].block
    lasted, team = recall(rules, numbers).lasted, block.teams[k]
    team.first_fade = NEVER
    for i in range(rules.states):
        fades = rules.may_fade[i] != 0 and block.now[k, rules.first_offset + i] != 0.0
        block.offset_lives[k, i] = team.age_now + (int(lasted[i]) >> halvings) if fades else NEVER
        team.first_fade = min(team.first_fade, block.offset_lives[k, i])


@inlined
def _begin_round(standing: Record, team: Record, stage: int, has_strays: bool, horizon: int) -> None:
    """Say whether a team searches in the round of `_MEASURING` or of `_HOLDING`, and with what span."""
    is_outmatched = standing.longest_hold < horizon
    team.resumes = team.dash_periods = 0
    team.is_searching = stage == _HOLDING or (is_outmatched and standing.periods % REVIEW_PERIODS == 0)
    # Where strays catch up with every plan, to ask for the longest hold would keep the team in a corner.
    span = standing.longest_hold // 2 + 1 if stage == _HOLDING and is_outmatched else horizon
    team.span = span if has_strays else 0


@inlined
def _choose(rules: Rules, standing: Record, team: Record, after_answer: Record, from_now: Record) -> None:
    """Say what the team `moves_by` in place of the filter's answer, if anything."""
    takes_over, harm = from_now.found != NONE, -max(after_answer.level, from_now.level)
    if 0.0 < harm < math.inf:
        standing.least_harm = min(standing.least_harm, harm) if standing.least_harm else harm
        takes_over &= -after_answer.level > TOLERATED_HARM * standing.least_harm
    if team.dash_periods:
        team.resumes, standing.periods_to_hold = 1, team.dash_periods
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
    most = 1.0 - ROUNDING_RESERVE * rules.disturbed.has_room[0]
    return most if cuts > MOST_CUTS else min(1.0 - rules.reserve / (1 << cuts), most)


@pasted
def _conclude(workspace: Pointer[Workspace], call: GuardCall, index: int, k: int) -> None:
    """Write down the input, the word and the plan of the call's team `index`, which is the block's k."""
    rules, block = workspace[0].rules, workspace[0].block
    memory, team, u = recall(rules, call.memory[index]), block.teams[k], call.out[index, : rules.centers.size]
    standing, takes_over = standing_of(call.memory[index]), team.takes_over != 0
    if takes_over and not team.is_spared:
        search, steps = block.from_now[k], block.from_now[k].horizon - 1
        standing.periods_to_hold = max(standing.periods_to_hold - 1, 0) if team.is_holding else 0
        search.freezes_in = max(search.freezes_in - (not team.is_holding), 0)
    else:
        search, steps, standing.periods_to_hold = block.after_answer[k], call.horizon, team.periods_held - 1
    if takes_over:
        copy(block.inputs[k], u)
    _remember(rules, call.memory[index], search, steps, call.horizon, block.next[k])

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
    standing.steps_left, standing.level, standing.horizon = 0, search.level, horizon
    standing.share = search.share
    if search.level >= 0.0:
        standing.backup, standing.steps_left, standing.least_harm = search.found, steps, 0.0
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
            standing.next_review, standing.reserve_cuts = standing.periods + REVIEW_PERIODS, 0
            team.age = team.span = 0
            copy(block.now[k], block.later[k])
            copy(recall(rules, call.memory[first + k]).first_state, block.later[k])
    for cuts in range(MOST_CUTS + 2 + rules.disturbed.has_room[0]):
        lacks_room = cuts > MOST_CUTS + 1
        for k in range(count):
            close_search(searches[k])
            if block.teams[k].is_reviewed:
                share = 1.0 if lacks_room else _share(rules, cuts)
                open_search(searches[k], 0.0, 0.0, share, REVIEW_HORIZONS * call.horizon)
        find_plans(workspace, count, searches, block.later)
        for k in range(count):
            if block.teams[k].is_reviewed and searches[k].found != NONE:
                block.teams[k].is_reviewed = 0
                standing_of(call.memory[first + k]).reserve_cuts = cuts
                if lacks_room:
                    _report(rules, standing_of(call.memory[first + k]), Event.OUTMATCHED.value)
