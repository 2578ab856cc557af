"""Taking over less: the backup's input goes only to the agents at risk, and they keep a part of their own.

Each such mixture is checked like the filter's answer, with the backup that would take over. If none is as
safe as the whole takeover, that stands.
"""

import math

from ..._compile import Pointer, inlined, pasted, routine
from ..._model import Array
from .memory import copy
from .plans import close_search, find_plans, open_search
from .records import GIVEN, NONE, GuardCall, Workspace
from .stepping import advance, set_out


@pasted
def spare(workspace: Pointer[Workspace], pointer: Pointer[GuardCall], first: int, count: int) -> None:
    """Once a takeover's input is in `taken`, put a mixture in `inputs` and `z_next` where one holds.

    Such a team `is_spared`, and its plan is in `after_answer`.
    """
    rules, block = workspace[0].rules, workspace[0].block
    teams, agents = block.teams, block.at_risk.shape[1]
    for k in range(count):
        teams[k].is_searching = teams[k].may_spare and agents > 1
        teams[k].hops = 1
        _mark_all(workspace, k, 0)
    for _ in range(rules.takeover.most_widenings):
        if not _try_mixtures(workspace, pointer, first, count, 0.0):
            break
        for k in range(count):
            if teams[k].is_searching:
                teams[k].is_searching = _widen(workspace, k)
    for k in range(count):
        if not teams[k].is_spared:
            _mark_all(workspace, k, 1)
        # The filtered stop is too slow for more tries.
        teams[k].is_searching = teams[k].may_spare and not rules.backups[block.from_now[k].found].is_filtered
    for part in rules.takeover.parts:
        if not _try_mixtures(workspace, pointer, first, count, part):
            break
    for k in range(count):
        teams[k].moves_by = GIVEN if teams[k].is_spared else NONE
        copy(block.mixture[k] if teams[k].is_spared else block.taken[k], block.inputs[k])
    advance(workspace, count, GIVEN, block.z_now, block.z_next)


@inlined
def _mark_all(workspace: Pointer[Workspace], k: int, mark: int) -> None:
    at_risk = workspace[0].block.at_risk[k]
    for j in range(at_risk.size):
        at_risk[j] = mark
    workspace[0].block.teams[k].marked = mark * at_risk.size


@routine
def _try_mixtures(
    workspace: Pointer[Workspace], pointer: Pointer[GuardCall], first: int, count: int, part: float
) -> bool:
    """Try giving those at risk this part of the way to their answer. False if no team is still searching."""
    rules, block, call = workspace[0].rules, workspace[0].block, pointer[0]
    teams, any_searching = block.teams, False
    for k in range(count):
        team = teams[k]
        if team.is_searching:
            team.is_searching = _mix(workspace, k, call.out[first + k], part) or part == 0.0
        any_searching |= team.is_searching != 0
        team.moves_by = GIVEN if team.is_searching else NONE
        set_out(team)
        team.blames_below = block.from_now[k].level if team.is_searching and part == 0.0 else -math.inf
    if not any_searching:
        return False
    for period in range(rules.cautious_periods):
        for k in range(count):
            teams[k].moves_by = teams[k].moves_by if period < teams[k].periods_held else NONE
        advance(workspace, count, GIVEN, block.z_later if period else block.z_now, block.z_later)
    for k in range(count):
        close_search(block.trial[k])
        if teams[k].is_searching:
            open_search(
                block.trial[k], block.from_now[k].level, teams[k].move_level, teams[k].share, call.horizon
            )
            block.trial[k].only = block.from_now[k].found
    find_plans(workspace, count, block.trial, block.z_later)
    for k in range(count):
        trial = block.trial[k]
        search = block.after_answer[k]
        teams[k].blames_below = -math.inf
        if teams[k].is_searching and trial.found != NONE:
            search.found = trial.found
            search.level = trial.level
            search.share = trial.share
            search.freezes_in = trial.freezes_in
            teams[k].is_searching = 0
            teams[k].is_spared = 1
            copy(block.inputs[k], block.mixture[k])
    return True


@inlined
def _mix(workspace: Pointer[Workspace], k: int, answer: Array, part: float) -> bool:
    """Write team k's mixture into its `inputs`. Says whether the `part` makes any difference."""
    rules, block, differs = workspace[0].rules, workspace[0].block, False
    for i in range(rules.centers.size):
        taken, is_at_risk = block.taken[k, i], block.at_risk[k, rules.agent_of_input[i]]
        # A backup that needs all of an input, as when it brakes hard, gives none of it away.
        push = abs(taken - rules.centers[i])
        side = int(taken > rules.centers[i])
        is_needed = push > 0.0 and push >= rules.takeover.saturated * block.from_now[k].share * abs(
            rules.bounds[side, i] - rules.centers[i]
        )
        kept = taken if is_needed else taken + part * (answer[i] - taken)
        block.inputs[k, i] = kept if is_at_risk else answer[i]
        differs |= is_at_risk != 0 and kept != taken
    return differs


@inlined
def _widen(workspace: Pointer[Workspace], k: int) -> bool:
    """Widen the set at risk after a failed try. Returns whether it grew, and still spares someone.

    If the try blamed nobody new, those who share a barrier with the marked are added, twice as far each time.
    """
    rules, team, at_risk = workspace[0].rules, workspace[0].block.teams[k], workspace[0].block.at_risk[k]
    before = team.marked
    if _count(workspace, k) == before:
        for _ in range(team.hops):
            for r in range(rules.floors.size):
                keepers = range(rules.keeper_starts[r], rules.keeper_starts[r + 1])
                is_near = False
                for m in keepers:
                    is_near |= at_risk[rules.keepers[m]] == 1
                for m in keepers:
                    if is_near and not at_risk[rules.keepers[m]]:
                        at_risk[rules.keepers[m]] = 2  # until this hop is over
            _count(workspace, k)
        team.hops *= 2
    return before < team.marked < at_risk.size


@inlined
def _count(workspace: Pointer[Workspace], k: int) -> int:
    """Count the agents at risk in team k, and make all their marks 1."""
    team, at_risk = workspace[0].block.teams[k], workspace[0].block.at_risk[k]
    team.marked = 0
    for j in range(at_risk.size):
        at_risk[j] = min(at_risk[j], 1)
        team.marked += at_risk[j]
    return team.marked
