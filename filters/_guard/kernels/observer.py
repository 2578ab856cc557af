"""From a reading to the z that the filter and the guard decide from.

Each reading x is compared with the model's prediction of it, which includes the offset d. From the first
difference beyond rounding, each period updates, for each state and with the constants of `ObserverTuning`:

    e  = (x - prediction) / period                              the error, trimmed if it is a single jump
    m += recent (e - m),   s += recent (|e| - s)                its running mean, and mean size
    d += gain (m / s)^2 e                                       the offset on x', as for an unknown load
    v += recent_for_barriers ((h(x) - h(forecast))^2 - v)       a barrier's variance, as from noise

Each barrier is padded by `deviations` times the root of v. Readings also vote on whether inputs act one
period later than `delay` says. The state is then carried through the inputs that are sent and have not yet
acted.

A difference within `_tolerance` is rounding. It pads each barrier by what it could add up to in a plan. A
reading of NaN stands for none, and is replaced by the prediction.
"""

import math

import numpy as np

from ..._compile import Pointer, inlined, of_team, pasted, put, routine, run, take
from ..._geometry import AT_POINT, TURN, lower_clearances
from ..._model import FAR, Array, Record
from .memory import Memory, copy, recall, standing_of
from .records import BARRIERS, GIVEN, NONE, GuardCall, Rules, Workspace
from .stepping import advance

# Rounding is at most these shares of a value in single and in double precision, and of a state's reach.
_SINGLE_ROUNDING, _DOUBLE_ROUNDING, MOVE_ROUNDING = 3e-7, 1e-14, 1e-5


@pasted
def observe(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> None:
    """Turn each team's reading into z. It is left in the block's `z_now`, and in the call's `x` and `p`."""
    rules, block = workspace[0].rules, workspace[0].block
    if rules.observer.gain > 0.0:
        _advance_forecasts(workspace, call, first, count)
    _predict(workspace, call, first, count)
    any_differs = False
    for k in range(count):
        memory, standing = recall(rules, call.memory[first + k]), standing_of(call.memory[first + k])
        team = block.teams[k]
        is_read = not math.isnan(call.reading[first + k, 0])
        team.moves_by = GIVEN if is_read and standing.periods > standing.periods_observed else NONE
        if team.moves_by == GIVEN:
            differs = _differs(rules, call.memory[first + k], call.reading[first + k], block.z_next[k])
            standing.differences += differs or standing.differences > 0
            if _round(rules, call, first + k, block.z_next[k], block.z_later[k]):
                standing.is_rounded = 1
                _pad_for_rounding(workspace, call.memory[first + k], k, call.horizon)
        if standing.differences == 0 or rules.observer.gain == 0.0:
            team.moves_by = NONE
        any_differs |= team.moves_by == GIVEN
        _copy_sent(memory, rules.delay + 1, block.inputs[k])
    if any_differs:
        advance(workspace, count, GIVEN, block.z_now, block.z_later)

    most_pending = 0
    for k in range(count):
        numbers, reading, z = call.memory[first + k], call.reading[first + k], block.z_now[k]
        memory, standing = recall(rules, numbers), standing_of(numbers)
        if block.teams[k].moves_by == GIVEN:
            _estimate(workspace, numbers, reading, k, call.horizon)
        standing.periods_unread = standing.periods_unread + 1 if math.isnan(reading[0]) else 0
        if standing.periods_unread:
            _fill_in(block.z_next[k], reading)
            _fill_in(block.z_next[k, rules.states : rules.moving], call.known_p[first + k])
        if standing.periods == 0:
            copy(reading, memory.first_state)
            for i in range(memory.sent.size):
                j = i % rules.centers.size
                memory.sent[i] = min(max(0.0, rules.bounds[0, j]), rules.bounds[1, j])
        copy(reading, z)
        copy(of_team(call.known_p, first + k)[: rules.first_offset - rules.states], z[rules.states :])
        copy(z, memory.last_read)
        standing.periods_observed = standing.periods
        block.teams[k].move_level = 1.0
        standing.age = standing.periods_unread + _pending(rules, standing)
        most_pending = max(most_pending, _pending(rules, standing))

    for age in range(most_pending - 1, -1, -1):
        for k in range(count):
            numbers = call.memory[first + k]
            block.teams[k].moves_by = GIVEN if age < _pending(rules, standing_of(numbers)) else NONE
            _copy_sent(recall(rules, numbers), age, block.inputs[k])
        advance(workspace, count, GIVEN, block.z_now, block.z_now)
    for k in range(count):
        standing_of(call.memory[first + k]).is_doomed = block.teams[k].move_level < 0.0
        copy(block.z_now[k, : rules.states], call.x[first + k])
        copy(block.z_now[k, rules.states :], call.p[first + k])


@pasted
def _predict(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> None:
    """Predict each reading. The last z is left in the block's `z_now`, and the prediction in `z_next`."""
    rules, block = workspace[0].rules, workspace[0].block
    for k in range(count):
        memory, standing = recall(rules, call.memory[first + k]), standing_of(call.memory[first + k])
        block.teams[k].moves_by = GIVEN if standing.periods > standing.periods_observed else NONE
        copy(memory.last_read, block.z_now[k])
        is_read = not math.isnan(call.reading[first + k, 0])
        _copy_sent(memory, rules.delay if is_read else _pending(rules, standing), block.inputs[k])
    advance(workspace, count, GIVEN, block.z_now, block.z_next)
    any_off = False
    for k in range(count):
        memory, standing = recall(rules, call.memory[first + k]), standing_of(call.memory[first + k])
        team, reading, is_off = block.teams[k], call.reading[first + k], False
        if team.moves_by == GIVEN:
            _follow_turns(rules, memory, reading, block.z_now[k], block.z_next[k])
            for i in range(rules.states):
                is_off |= abs(reading[i] - block.z_next[k, i]) > 0.0
        team.moves_by = GIVEN if is_off and standing.differences == 0 else NONE
        any_off |= team.moves_by == GIVEN
    if any_off:
        _measure_reach(workspace, call, first, count)


@inlined
def _follow_turns(rules: Rules, memory: Memory, reading: Array, last: Array, predicted: Array) -> None:
    """Where an angle has wrapped, move what it is compared with by the same whole turns."""
    for i in rules.angles:
        shift = TURN * np.rint((reading[i] - predicted[i]) / TURN)
        if abs(shift) > 0.0:
            last[i] = last[i] + shift
            predicted[i] = predicted[i] + shift
            memory.forecast[i] += shift


@pasted
def _measure_reach(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> None:
    """Give each state a scale that no origin or unit changes: its move, and what other inputs would add."""
    rules, block = workspace[0].rules, workspace[0].block
    for k in range(count):
        for j in range(rules.centers.size):
            size = max(abs(rules.bounds[0, j]), abs(rules.bounds[1, j]))
            # No two inputs change alike, so that their effects do not cancel.
            block.inputs[k, j] += math.cos(j) * (size if size < math.inf else block.inputs[k, j])
    advance(workspace, count, GIVEN, block.z_now, block.z_later)
    for k in range(count):
        reach, predicted = recall(rules, call.memory[first + k]).reach, block.z_next[k]
        for i in range(rules.states if block.teams[k].moves_by == GIVEN else 0):
            for other in (block.z_now[k, i], block.z_later[k, i]):
                if reach[i] < abs(other - predicted[i]) < math.inf:
                    reach[i] = abs(other - predicted[i])


@inlined
def _fill_in(predicted: Array, given: Array) -> None:
    for i in range(min(predicted.size, given.size)):
        given[i] = predicted[i] if math.isnan(given[i]) else given[i]


@pasted
def _advance_forecasts(workspace: Pointer[Workspace], call: GuardCall, first: int, count: int) -> None:
    """Move each forecast on by one period of the model.

    That way an error in a speed shows in a barrier on the position that it leads to.
    """
    rules, block = workspace[0].rules, workspace[0].block
    any_differs = False
    for k in range(count):
        memory, standing = recall(rules, call.memory[first + k]), standing_of(call.memory[first + k])
        block.teams[k].moves_by = NONE
        if standing.differences > 0 and standing.periods > standing.periods_observed:
            any_differs = True
            block.teams[k].moves_by = GIVEN
            copy(memory.last_read, block.z_now[k])
            copy(memory.forecast, block.z_now[k])
            _copy_sent(memory, _pending(rules, standing), block.inputs[k])
    if any_differs:
        advance(workspace, count, GIVEN, block.z_now, block.z_now)
        for k in range(count):
            if block.teams[k].moves_by == GIVEN:
                copy(block.z_now[k, : rules.states], recall(rules, call.memory[first + k]).forecast)


@inlined
def _copy_sent(memory: Memory, age: int, u: Array) -> None:
    copy(memory.sent[age * u.size : (age + 1) * u.size], u)


@inlined
def _pending(rules: Rules, standing: Record) -> int:
    """How many of the inputs that were sent are still to act."""
    return rules.delay + (standing.lateness > rules.observer.enough_evidence)


@inlined
def precision_of(value: float) -> float:
    """The share of a reading that may be rounding. Its digits show the precision that it was kept in."""
    return _SINGLE_ROUNDING if float(np.float32(value)) == value else _DOUBLE_ROUNDING


@inlined
def _tolerance(rules: Rules, numbers: Array, i: int, value: float) -> float:
    """The largest difference from its prediction that is rounding, for entry i of z."""
    memory = recall(rules, numbers)
    reach = memory.reach[i] if i < rules.states else abs(value - memory.last_read[i])
    in_one_period = precision_of(value) * (abs(value) + abs(memory.last_read[i])) + MOVE_ROUNDING * reach
    return (1 + standing_of(numbers).periods_unread) * in_one_period


@inlined
def _round(rules: Rules, call: GuardCall, team: int, predicted: Array, rounded: Array) -> bool:
    """Write the prediction with only the differences that are rounding. Says whether there are any."""
    known_p = of_team(call.known_p, team)
    is_rounded = False
    copy(predicted, rounded)
    for i in range(rules.moving):
        value = call.reading[team, i] if i < rules.states else known_p[i - rules.states]
        if value != predicted[i] and abs(value - predicted[i]) <= _tolerance(
            rules, call.memory[team], i, value
        ):
            rounded[i] = value
            is_rounded = True
    return is_rounded


@routine
def _pad_for_rounding(workspace: Pointer[Workspace], numbers: Array, k: int, horizon: int) -> None:
    """Write the paddings that cover rounding into team k's `z_now`.

    Its `z_next` must hold the prediction, and `z_later` that as rounded.
    """
    rules, block = workspace[0].rules, workspace[0].block
    memory = recall(rules, numbers)
    before, after = _barriers_at(workspace, k, block.z_next[k], block.z_later[k])
    for r in range(rules.floors.size):
        if math.isfinite(after[r] - before[r]) and after[r] != FAR:
            memory.rounding[r] = max(memory.rounding[r], abs(after[r] - before[r]))
            memory.highest_barrier[r] = max(memory.highest_barrier[r], after[r])
        block.z_now[k, rules.first_padding + r] = _padding(rules, memory, r, horizon)


@inlined
def _barriers_at(workspace: Pointer[Workspace], k: int, first: Array, second: Array) -> tuple[Array, Array]:
    """Team k's barriers at two values of z."""
    program, values = workspace[0].lanes.programs[BARRIERS], workspace[0].lanes.barrier_pair
    for side in range(2):
        z = second if side else first
        obstacles = workspace[0].block.teams[k].obstacles
        put(program, 0, 0, z)
        run(program)
        take(program, 0, 0, values[side])
        lower_clearances(
            workspace[0].lanes.search,
            AT_POINT,
            int(z.ctypes.data),
            0,
            int(values[side].ctypes.data),
            1,
            obstacles,
        )
    return values[0], values[1]


@inlined
def _padding(rules: Rules, memory: Memory, r: int, horizon: int) -> float:
    """Barrier r's padding: enough for the forecasts' errors, or for a horizon of rounding."""
    wanted = max(
        rules.observer.deviations * math.sqrt(memory.barrier_variance[r]), horizon * memory.rounding[r]
    )
    # A padding that filled what the margin leaves of the safe set would leave the team nowhere to be.
    return min(wanted, max(memory.highest_barrier[r] - 2 * rules.floors[r], 0.0) / 2)


@inlined
def _differs(rules: Rules, numbers: Array, reading: Array, predicted: Array) -> bool:
    """Whether a reading is further from its prediction than rounding explains. Notes the worst misses."""
    memory, differs = recall(rules, numbers), False
    for i in range(rules.states):
        miss = abs(reading[i] - predicted[i])
        if miss > 0.0 and miss > _tolerance(rules, numbers, i, reading[i]):
            differs = True
            memory.worst_miss[i] = max(memory.worst_miss[i], miss)
    return differs


@routine
def _estimate(workspace: Pointer[Workspace], numbers: Array, reading: Array, k: int, horizon: int) -> None:
    """Update team k's offsets and paddings from a reading, and write them into its `z_now`.

    Its `z_next` and `z_later` must hold the predictions for inputs that act on time, and a period late.
    """
    rules, block = workspace[0].rules, workspace[0].block
    memory, z = recall(rules, numbers), block.z_now[k]
    standing = standing_of(numbers)
    evidence = standing.lateness + _vote_for_late(rules, memory, reading, block.z_next[k], block.z_later[k])
    standing.lateness = min(max(evidence, -rules.observer.most_evidence), rules.observer.most_evidence)
    is_late = standing.lateness > rules.observer.enough_evidence
    predicted, believed = (
        (block.z_later[k], block.z_next[k]) if is_late else (block.z_next[k], block.z_later[k])
    )
    copy(predicted, believed)
    elapsed = rules.period * (1 + standing.periods_unread)
    for i in range(rules.states):
        in_use = z[rules.first_offset + i]
        whole = (reading[i] - predicted[i]) / elapsed + in_use
        explained = rules.disturbed.explained[i]
        error = _trimmed(rules, memory, i, whole - min(max(whole, -explained), explained) - memory.offset[i])
        believed[i] += elapsed * (error + memory.offset[i] - in_use)
        z[rules.first_offset + i] = offset = _new_offset(rules, memory, i, error)
        memory.lasted[i] = memory.lasted[i] + 1.0 if offset * in_use > 0.0 else 1.0

    # A sensor's errors do not build up in a forecast, and the motion's do.
    if (standing.differences - 1) % rules.observer.forecast_periods == 0:
        copy(predicted[: rules.states], memory.forecast)
    copy(memory.forecast, predicted)
    expected, actual = _barriers_at(workspace, k, predicted, believed)
    weight = max(1.0 / standing.differences, rules.observer.recent_for_barriers)
    for r in range(rules.floors.size):
        if math.isfinite(actual[r] - expected[r]) and actual[r] != FAR:
            memory.barrier_variance[r] += weight * (
                (actual[r] - expected[r]) ** 2 - memory.barrier_variance[r]
            )
            memory.highest_barrier[r] = max(memory.highest_barrier[r], actual[r])
        z[rules.first_padding + r] = _padding(rules, memory, r, horizon)
    for i in range(rules.states):
        # The forecast follows a jump that was not believed.
        memory.forecast[i] += reading[i] - believed[i]
    for i in range(rules.states):
        offset, bound = z[rules.first_offset + i], rules.disturbed.fickle[i]
        if bound > 0.0 and offset != 0.0 and _helps(workspace, k, believed, predicted, i, offset):
            z[rules.first_offset + i] -= min(max(offset, -bound), bound)


@routine
def _helps(workspace: Pointer[Workspace], k: int, z: Array, scratch: Array, i: int, offset: float) -> bool:
    """Whether an offset raises the lowest barrier that it moves. A declared disturbance may stop doing so."""
    copy(z, scratch)
    scratch[i] += workspace[0].rules.period * offset
    before, after = _barriers_at(workspace, k, z, scratch)
    lowest, helps = math.inf, False
    for r in range(before.size):
        if after[r] != before[r] and before[r] < lowest:
            lowest = before[r]
            helps = after[r] > before[r]
    return helps


@inlined
def _vote_for_late(rules: Rules, memory: Memory, reading: Array, prompt: Array, late: Array) -> float:
    """One reading's evidence that inputs act a period late, from -1 to 1.

    A state counts as far as the two predictions differ by more than they are off.
    """
    votes = weights = 0.0
    for i in range(rules.states):
        if_prompt = abs(reading[i] - prompt[i])
        if_late = abs(reading[i] - late[i])
        spread = if_prompt + if_late + 2.0 * rules.period * memory.mean_size[i]
        if 0.0 < spread < math.inf:
            weight = abs(prompt[i] - late[i]) / spread
            votes = votes + weight * (if_prompt - if_late) / spread
            weights = weights + weight * weight
    return votes / max(weights, 1.0)


@inlined
def _trimmed(rules: Rules, memory: Memory, i: int, error: float) -> float:
    """The error, cut down to the usual size if it is a single jump, as in a collision."""
    if not math.isfinite(error):
        return 0.0
    before = memory.last_error[i]
    memory.last_error[i] = error
    limit = rules.observer.outlier * memory.mean_size[i] + (abs(before) if before * error > 0.0 else 0.0)
    return min(max(error, -limit), limit)


@inlined
def _new_offset(rules: Rules, memory: Memory, i: int, error: float) -> float:
    """Update the offset of state i from its error, and return it, or zero if it could be noise.

    This is Trigg and Leach's adaptive smoothing: the gain is high while the errors keep their sign.
    """
    memory.mean_error[i] += rules.observer.recent * (error - memory.mean_error[i])
    memory.mean_size[i] += rules.observer.recent * (abs(error) - memory.mean_size[i])
    if memory.mean_size[i] > 0.0:
        steadiness = (memory.mean_error[i] / memory.mean_size[i]) ** 2
        memory.offset[i] += rules.observer.gain * (steadiness if rules.observer.is_adaptive else 1.0) * error
    offset = memory.offset[i]
    doubtful = rules.observer.significant * memory.mean_size[i]
    return offset - doubtful * doubtful / offset if abs(offset) > doubtful else 0.0
