"""The two searches of a decision: for a plan after the filter's answer, and for a better one from now."""

import math

from ..._compile import Pointer, floats_at, inlined, pasted, routine
from ..._model import Record
from .memory import copy, recall, standing_of
from .plans import above, close_search, find_plans, open_search
from .records import GIVEN, NONE, GuardCall, Workspace
from .stepping import advance, bounds_for, set_out, snap

# How long a plan from now is, in the order of trying: a whole horizon, what is left of the last plan, or what
# is left of the horizon that began with the episode. The promise needs only the last.
_WHOLE, _LEFT, _PROMISED = range(3)


@pasted
def search_after_answer(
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
    advance(workspace, count, GIVEN, block.z_now, block.z_next)
    if any_holding:
        for k in range(count):
            block.teams[k].moves_by = GIVEN if block.teams[k].periods_held > 1 else NONE
        for _ in range(rules.cautious_periods - 1):
            advance(workspace, count, GIVEN, block.z_next, block.z_next)
    for k in range(count):
        standing, team = standing_of(call.memory[first + k]), block.teams[k]
        close_search(block.after_answer[k])
        if team.is_searching:
            needed = standing.level if team.plan_stands else least
            share = team.share if least == 0.0 else 1.0
            open_search(block.after_answer[k], needed, team.move_level, share, call.horizon)
            block.after_answer[k].may_filter &= not (rules.prefers_takeover and team.has_rest)
    find_plans(workspace, count, block.after_answer, block.z_next)
    for k in range(count):
        # A dash only vouches for the answer. The plan that is kept must hold without it.
        if block.after_answer[k].found == NONE:
            close_search(block.after_answer[k])
    for dash in range(len(rules.disturbed.dashes) if least == 0.0 else 0):
        _try_dash(workspace, count, dash, True, call.horizon)


@pasted
def search_from_now(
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
                search.found = standing.backup
                search.level = standing.level
                search.share = standing.share
                search.freezes_in = standing.freezes_in
                search.horizon = standing.steps_left
        any_open |= search.least <= 1.0
    if any_open:
        for length in range(_PROMISED + 1 if least == 0.0 else _WHOLE + 1):
            for resumes in range(2):
                _try_way(workspace, call, first, count, length, resumes)
        for dash in range(len(workspace[0].rules.disturbed.dashes) if least == 0.0 else 0):
            _try_dash(workspace, count, dash, False, call.horizon)


@pasted
def _try_way(
    workspace: Pointer[Workspace], call: GuardCall, first: int, count: int, length: int, resumes: int
) -> None:
    """Search the backups along one way on from the present, and keep in `from_now` a plan that is better.

    A way that `resumes` has the last plan's held inputs and share. For its `length`, see _WHOLE.
    """
    rules, block, longest = workspace[0].rules, workspace[0].block, 0
    for k in range(count):
        standing, team, trial = standing_of(call.memory[first + k]), block.teams[k], block.trial[k]
        is_filtered = rules.backups[standing.backup].is_filtered != 0
        is_due = not resumes or standing.periods_to_hold > 0 or 0.0 < standing.share < 1.0
        open_search(trial, block.from_now[k].least, 1.0, standing.share if resumes else 1.0, call.horizon)
        if length == _LEFT:
            # The last plan may still hold for the periods that it has left, though none holds for longer.
            trial.horizon = standing.steps_left
            is_due &= team.has_rest != 0 and trial.least <= standing.level
            is_due &= standing.steps_left < call.horizon or is_filtered
        elif length == _PROMISED:
            # A hazard that closes in leaves the last plan barely holding at its far end, where rounding can
            # tip it over. The episode does not get that far.
            trial.horizon = call.horizon - standing.periods
            is_due &= team.has_rest != 0 and trial.least <= 0.0 and 0 < trial.horizon < standing.steps_left
            is_due &= standing.is_rounded != 0 and standing.differences == 0
        if length != _WHOLE and is_filtered:
            trial.first_freeze = standing.freezes_in
        if not is_due:
            close_search(trial)
        set_out(team)
        copy(recall(rules, call.memory[first + k]).sent[: rules.centers.size], block.inputs[k])
        copy(block.z_now[k], block.z_later[k])
        longest = max(longest, standing.periods_to_hold if is_due and resumes else 0)
    for period in range(longest):
        for k in range(count):
            is_held = period < standing_of(call.memory[first + k]).periods_to_hold
            block.teams[k].moves_by = GIVEN if is_held and block.trial[k].least <= 1.0 else NONE
        advance(workspace, count, GIVEN, block.z_later, block.z_later)
    for k in range(count):
        block.trial[k].ceiling = block.teams[k].move_level
    find_plans(workspace, count, block.trial, block.z_later)
    for k in range(count):
        if _adopt(block.trial[k], block.from_now[k]):
            block.teams[k].resumes = resumes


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
        team.moves_by = GIVEN
        share = searches[k].share if is_after_answer else 1.0
        if is_after_answer:
            team.move_level = searches[k].ceiling
            team.age = team.age + team.periods_held
        copy(block.z_next[k] if is_after_answer else block.z_now[k], block.z_later[k])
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
            advance(workspace, count, GIVEN, block.z_later, block.z_later)
            held += 1
        for k in range(count):
            team, search = block.teams[k], searches[k]
            least = search.least if team.moves_by == GIVEN else math.inf
            share = search.share
            open_search(block.trial[k], least, team.move_level, share if is_after_answer else 1.0, horizon)
            block.trial[k].only = 0
        find_plans(workspace, count, block.trial, block.z_later)
        for k in range(count):
            if is_after_answer and block.trial[k].found != NONE:
                searches[k].level = block.trial[k].level
                searches[k].least = block.trial[k].least
            elif _adopt(block.trial[k], searches[k]):
                block.teams[k].dash_periods = held
                copy(block.inputs[k], block.taken[k])


@inlined
def _adopt(trial: Record, search: Record) -> bool:
    """Put the trial's plan in the search, if it has found one."""
    if trial.found != NONE:
        search.found = trial.found
        search.level = trial.level
        search.least = trial.least
        search.share = trial.share
        search.horizon = trial.horizon
        search.freezes_in = trial.freezes_in
    return trial.found != NONE
