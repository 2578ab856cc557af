"""When a plan may end before its full length. All of these must hold:

1. Each state's last steps are split into a part that fades and a drift that stays. Carried on for the time
   left, with room to spare, they span a box. Interval arithmetic shows every barrier above its floor in it.
2. No input that is inside its bounds is heading out of them.
3. Whatever changes the closed loop's Jacobian has slowed to a fraction of its greatest speed.
4. Under that Jacobian no motion grows.

This is a forecast and no proof. Plans of full length are the reference for it in the tests.
"""

from typing import Any

from .._compile import Addressed, call_at, floats_at, inlined, inputs_of, run_on_intervals
from .records import IS_SETTLED, STEP, STRIDE
from .stability import is_stable

_SLOWED = 0.25
_ROUNDING = 1e-12


@inlined
def note_speeds(rules: Any, work: Any, row: int) -> None:
    peaks = floats_at(work.peaks.ctypes.data)
    first, second = floats_at(work.history[row].ctypes.data), floats_at(work.history[row + 1].ctypes.data)
    for k in range(work.peaks.size):
        peaks[k] = max(peaks[k], abs(second[k] - first[k]))


@inlined
def _trend(history: Any, row: int, i: int, lane: int, longest: float) -> tuple[float, float, float]:
    """From four values: the last slope, the slope that stays, and for how many steps the rest lasts."""
    a, b = history[row, i, lane], history[row + 1, i, lane]
    c, d = history[row + 2, i, lane], history[row + 3, i, lane]
    bend, earlier = (d - c) - (c - b), (c - b) - (b - a)
    fades = bend * earlier > 0.0 and abs(bend) < longest * (abs(earlier) - abs(bend))
    lasts = bend / (earlier - bend) if fades else longest
    return d - c, d - c + bend * lasts, lasts


@inlined
def _span(history: Any, row: int, i: int, lane: int, left: float, may_swing: bool) -> tuple[float, float]:
    """The least and the greatest value that entry i is expected to take. `row` holds the older values."""
    slope_before, drift_before, _ = _trend(history, row, i, lane, left / 8)
    slope, drift, lasts = _trend(history, STRIDE - row, i, lane, left / 8)
    doubt = 2.0 * abs(drift - drift_before)
    down, up = min(drift - doubt, 0.0), max(drift + doubt, 0.0)
    if may_swing and abs(slope - slope_before) * left > 0.01 * abs(slope):
        down, up = min(down, -up), max(up, -down)
    fading = 2.0 * (slope - drift) * (lasts + 1.0) if abs(slope) > abs(drift) else 0.0
    value = history[2 * STRIDE - 1 - row, i, lane]
    return value + left * down + min(fading, 0.0), value + left * up + max(fading, 0.0)


@inlined
def may_end(rules: Any, work: Any, backup: int, lane: int, row: int, lookahead: int) -> bool:
    plan = work.lanes[lane]
    if plan.steps < plan.next_try:
        return False
    # The longer a plan has refused to end, the less often it is asked.
    plan.next_try = plan.steps + plan.steps // 8
    left = float(lookahead - plan.steps + 1)
    return call_at(work.addresses[IS_SETTLED], (rules, work, backup, lane, row, left)) != 0


@Addressed
def is_settled(rules: Any, work: Any, backup: int, lane: int, row: int, left: float) -> bool:
    history, plan, last = work.history, work.lanes[lane], 2 * STRIDE - 1 - row
    for i in range(rules.moving):
        if rules.bending[backup, i]:
            speed = abs(history[last, i, lane] - history[last - 1, i, lane])
            if speed > max(_SLOWED * work.peaks[i, lane], _ROUNDING * (1.0 + abs(history[last, i, lane]))):
                return False

    step, lows, highs = work.programs[STEP], work.box[0], work.box[1]
    z, size = inputs_of(step), step.inputs - rules.bounds.shape[1]
    for i in range(rules.moving, size):
        lows[i] = highs[i] = z[i * step.width + lane]
    for i in rules.watched:
        lows[i], highs[i] = _span(history, row, i, lane, left, True)
    run_on_intervals(rules.barrier_code, lows, highs)
    for r in range(rules.floors.size):
        if not lows[size + r] >= plan.level * rules.floors[r]:
            return False

    for i in range(rules.bounds.shape[1]):
        lower, upper, u = rules.bounds[0, i], rules.bounds[1, i], history[last, rules.moving + i, lane]
        low, high = _span(history, row, rules.moving + i, lane, left, False)
        if lower < u < upper and not lower <= low <= high <= upper:
            return False

    if is_stable(rules, work, backup, lane, last, left + plan.steps - 1):
        return True
    plan.next_try = 2 * plan.steps
    return False
