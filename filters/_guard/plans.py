"""Simulating backups. Each lane runs one team's plan, and takes the next team's when that ends."""

import math
from typing import Any

from .._compile import Addressed, call_at, floats_at, inlined, inputs_of, outputs_of, routine, run
from .ending import may_end, note_speeds
from .records import NONE, RUN_PLANS, STEP, STRIDE
from .stepping import apply_law, level_of, load


@routine
def search(rules: Any, work: Any, searches: Any, starts: Any, reach: Any, only: int) -> None:
    """Give each open search the backup of the highest level. The first that reaches its `most` will do.

    `reach` is the look-ahead, and whether plans may end early. `only` is the one backup to try, or NONE.
    """
    backups = rules.backups.size
    # The first backup is the cheapest way out, so it is tried even before the one that worked last.
    for turn in range(2 * backups - 1):
        backup = turn if turn < backups else turn - backups + 1
        is_open = is_due = False
        for k in range(searches.size):
            own = searches[k]
            due = own.is_open != 0 and (turn == 0 or (own.favorite == backup) == (turn < backups))
            due = due and (only < 0 or only == backup)
            own.trying = backup if due else NONE
            is_open, is_due = is_open or own.is_open != 0, is_due or due
        if not is_open:
            return
        if is_due:
            call_at(work.addresses[RUN_PLANS], (rules, work, searches, starts, reach, backup))


@Addressed
def run_plans(rules: Any, work: Any, searches: Any, starts: Any, reach: Any, backup: int) -> int:
    """For the searches that are trying this backup."""
    lanes, waiting, row = work.lanes, 0, 0
    lookahead, early = reach
    for lane in range(lanes.size):
        lanes[lane].search = NONE
        # An idle lane computes too, and stale numbers could be slow ones.
        load(rules, work, backup, lane, starts[0])
    while True:
        busy = False
        for lane in range(lanes.size):
            while lanes[lane].search == NONE and waiting < searches.size:
                if searches[waiting].trying == backup:
                    _begin(rules, work, backup, lane, starts[waiting])
                    lanes[lane].search, lanes[lane].level = waiting, searches[waiting].most
                waiting += 1
            busy |= lanes[lane].search != NONE
        if not busy:
            return 0
        _stride(rules, work, backup, row)
        row = STRIDE - row
        for lane in range(lanes.size):
            plan = lanes[lane]
            if plan.search == NONE:
                continue
            own = searches[plan.search]
            plan.steps += STRIDE
            own.steps += STRIDE
            plan.level = level_of(rules, floats_at(work.lowest.ctypes.data), lane, lanes.size, plan.level)
            if plan.level < own.level or (plan.level == own.level and own.found != NONE):
                plan.search = NONE
            elif plan.steps >= lookahead or (
                early != 0 and may_end(rules, work, backup, lane, row, lookahead)
            ):
                plan.search = NONE
                if _is_finite(rules, work, lane):
                    own.found, own.level, own.is_open = backup, plan.level, plan.level < own.most


@inlined
def _begin(rules: Any, work: Any, backup: int, lane: int, z: Any) -> None:
    load(rules, work, backup, lane, z)
    work.lanes[lane].steps, work.lanes[lane].next_try = 0, 2 * STRIDE
    for i in range(rules.moving):
        work.peaks[i, lane] = 0.0


@inlined
def _stride(rules: Any, work: Any, backup: int, row: int) -> None:
    step, law = work.programs[STEP], work.programs[rules.backups[backup].law]
    z, seen, wished, after = inputs_of(step), inputs_of(law), outputs_of(law), outputs_of(step)
    lowest, moving = floats_at(work.lowest.ctypes.data), rules.moving * step.width
    for k in range(work.lowest.size):
        lowest[k] = math.inf
    for place in range(row, row + STRIDE):
        apply_law(rules, work, backup)
        run(step)
        kept = floats_at(work.history[place].ctypes.data)
        for k in range(moving):
            kept[k] = z[k]
        for k in range(law.outputs * step.width):
            kept[moving + k] = wished[k]
        for k in range(moving):
            z[k] = after[k]
        for k in range(moving):
            seen[k] = after[k]
        for k in range(work.lowest.size):
            h = after[moving + k]
            lowest[k] = h if (h < lowest[k]) | (h != h) else lowest[k]
    note_speeds(rules, work, row)


@inlined
def _is_finite(rules: Any, work: Any, lane: int) -> bool:
    """A NaN in a state that no barrier reads would otherwise pass."""
    z, total = inputs_of(work.programs[STEP]), 0.0
    for i in range(rules.moving):
        total += z[i * work.lanes.size + lane]
    return math.isfinite(total)
