"""The kernel that runs one step of an environment.

In each control period it runs the sidestep, the filter, the guard and the plant, and adds up the results.
Teams go through their periods in blocks. If a block's filter needs Python, as the fallback does, the kernel
returns. `Runner` does that work and calls it again, and the block goes on where it stopped.
"""

import math
from typing import NamedTuple

import numpy as np

from ..filters._compile import (
    JobAddress,
    Pointer,
    Program,
    address_of,
    call_at,
    call_job,
    inlined,
    outputs_of,
    put,
    run,
    shared,
    take,
)
from ..filters._geometry import PathSearch, complete_period, table_in
from ..filters._guard import NONE, TOOK_OVER, UNGUARDED, Estimate, GuardCall, Task
from ..filters._model import Array, Counts, Records, Singles
from ..filters._solvers import (
    ALTRUISM_RELAXED,
    FALLBACK,
    GUARD,
    NOTES,
    PLAN_STEPS,
    RELAXED,
    ROUNDS,
    STATUS,
    FilterCall,
)

# A correction below this, in action units, is rounding.
INTERVENTION = 1e-6
# The first outputs of a period's tape. CHECKSUM is finite only if the state, rewards, observations and
# barriers are. GAP is the distance from success: see `progress`.
CHECKSUM, SUCCESS, MIN_BARRIER, GAP = range(4)
# An episode's tally starts with counts of periods, in the order of the fields of `Episode`. Then come its
# return, and its first gap, its least in the first three quarters, and its least of all. From LOWEST on it
# has each barrier's least value, the least of each entry of `Period.away`, and last its first state.
STEPS, CORRECTED, ALTRUISM_GAVE_WAY, GAVE_WAY, TAKEOVERS, PLANLESS, FALLBACKS, ALL_ROUNDS = range(8)
RETURN, FIRST_GAP, EARLY_GAP, LEAST_GAP, LOWEST = range(8, 13)
# A step's notes are the filter's, combined over its periods by `_add_notes`, and then the number of periods.
PERIODS = NOTES
# The slots of a team's actuators, each with a number for every input: the plant's delay, gain and push, the
# input that acts in this period, and from QUEUE on the delayed inputs, oldest first.
DELAY, GAIN, PUSH, ACTING, QUEUE = range(5)
# The columns of `Scratch.status`: a team's present period within the step, and which of the phases it is in.
PERIOD, PHASE = range(2)
RUNNING, WAITING, FAILED = range(3)
# In place of a kernel's address: there is no such stage, or Python runs it.
ABSENT, IN_PYTHON = 0, -1

_FLOATS, _CUBE = np.zeros((0, 0)), np.zeros((0, 0, 0))


class Places(NamedTuple):
    """Where each output of a period's tape starts. `task.Period` says what they are.

    A step's outcome has the same layout up to `observations`. From there it has each agent's greatest
    correction, and then the sum of the applied actions.
    """

    rewards: int
    corrections: int
    applied: int
    barriers: int
    observations: int
    state: int
    parameters: int
    reading: int
    known_parameters: int
    sensed: int
    away: int
    path: int


class Scratch(NamedTuple):
    """What the stages of the present period pass to each other, by team. Threads share it."""

    nominal: Array  # (teams, inputs): the actions, in physical units
    turned: Array  # (teams, inputs): those after the sidestep. Without one, it is `nominal` itself
    filtered: Array  # `FilterCall.out`, which starts with the input to apply
    notes: Counts  # (teams, NOTES): what the filter and the guard report
    status: Counts  # (teams, 2): PERIOD and PHASE
    estimate: Estimate  # the state and parameters that the guard's observer makes of the reading
    sidestep_memory: Array  # see `Sidestep`


class Workspace(NamedTuple):
    """One thread's programs, arrays and settings, which last from step to step."""

    programs: Records  # a period's, and then the sidestep's if there is one
    at: Places  # of the period's outputs
    scratch: Scratch
    center: Array  # of each input's range
    half_width: Array  # half of that range
    repeat: int  # control periods in a step
    terminates_on_violation: int
    parameters: int  # how many entries of a team's `p` the tapes read. Its obstacles follow
    search: PathSearch  # finds dips and clearances along a period's path
    sensing: JobAddress  # writes the senses, or is ABSENT
    filtering: JobAddress  # the filter, or ABSENT, or IN_PYTHON
    guarding: JobAddress  # the guard, or ABSENT


class Step(NamedTuple):
    """The arguments of one step. Every array's first axis is the team, and an unused one has no entries."""

    max_cycles: int  # the control periods after which an episode is truncated
    noise: Array  # (team, period, state), on x'
    misreadings: Array  # (team, period, state), on the reading after that period
    actions: Array  # (team, input), in action units. They are clipped in place
    # The step updates these in place.
    x: Array  # (team, state): the true state
    p: Array  # (team, entry): the true parameters, packed
    reading: Array  # what the shield gets for x. With exact sensors it is the same array
    known_p: Array  # what the shield gets for p: hidden parameters are at their defaults
    actuators: Array  # (team, slot, input): see DELAY
    tally: Array  # (team, entry): the episode's running totals, see STEPS
    # These are filled in.
    outcomes: Array  # (team, entry): see `Places`
    observations: Singles  # (team, agent, entry)
    notes: Counts  # (team, PERIODS + 1)
    # `Runner` gives these.
    horizon: int = 0  # the guard's, in periods
    guard_memory: Array = _FLOATS  # (team, entry): what the guard remembers between periods
    is_resumed: int = 0  # whether this call goes on with a step that waited for Python


@shared(
    Step(
        max_cycles=0,
        noise=_CUBE,
        misreadings=_CUBE,
        actions=_FLOATS,
        x=_FLOATS,
        p=_FLOATS,
        reading=_FLOATS,
        known_p=_FLOATS,
        actuators=_CUBE,
        tally=_FLOATS,
        outcomes=_FLOATS,
        observations=_CUBE.astype(np.float32),
        notes=_FLOATS.astype(np.int64),
    )
)
def run_periods(workspace: Pointer[Workspace], call: Pointer[Step], first: int, stop: int) -> int:
    """Run one step of the teams from `first` to `stop`. Returns 1 if they wait or one failed, else 0."""
    work, step = workspace[0], call[0]
    scratch, status = work.scratch, work.scratch.status
    if not step.is_resumed:
        for k in range(first, stop):
            _begin(work, step, k)
    is_guarded = work.guarding.entry != ABSENT
    x, p = (scratch.estimate.x, scratch.estimate.p) if is_guarded else (step.reading, step.known_p)
    to_filter = address_of(FilterCall(x, p, scratch.turned, scratch.filtered, scratch.notes, step.known_p))
    to_observe = address_of(_guard_call(Task.OBSERVE.value, step, scratch))
    to_decide = address_of(_guard_call(Task.DECIDE.value, step, scratch))

    for period in range(status[first, PERIOD], work.repeat):
        # For a block that has waited, Python has finished this period's filter.
        needs_filter = work.filtering.entry != ABSENT and status[first, PHASE] != WAITING
        if needs_filter and work.programs.size > 1:
            _turn(work, step, first, stop)
        if needs_filter and is_guarded:
            _guard_running(work, step, to_observe, period, first, stop)
        if needs_filter:
            _filter(work, to_filter, first, stop)
            if status[first, PHASE] == WAITING:
                return 1
        if is_guarded:
            _guard_running(work, step, to_decide, period, first, stop)
        has_failed = _integrate(work, step, period, first, stop)
        if has_failed:
            return 1
    return 0


@inlined
def _filter(work: Workspace, call: int, first: int, stop: int) -> None:
    """Run the filter's kernel, and mark the block as WAITING if that leaves work to Python."""
    if work.filtering.entry == IN_PYTHON or call_job(work.filtering, call, first, stop):
        for k in range(first, stop):
            work.scratch.status[k, PHASE] = WAITING


@inlined
def _integrate(work: Workspace, step: Step, period: int, first: int, stop: int) -> bool:
    """Move the teams through one period under the applied inputs. Returns whether any has FAILED."""
    program, status, has_failed = work.programs[0], work.scratch.status, False
    applied = work.scratch.nominal if work.filtering.entry == ABSENT else work.scratch.filtered
    for start in range(first, stop, program.width):
        teams = range(start, min(start + program.width, stop))
        for k in teams:
            _load(work, k - start, step, k, period, applied[k, : work.center.size])
        run(program)
        for k in teams:
            status[k, PHASE] = RUNNING
            # A team whose episode has ended stays where it is, while the rest of its block goes on.
            if period == 0 or not _has_ended(work, step, k):
                if not math.isfinite(outputs_of(program)[CHECKSUM * program.width + k - start]):
                    status[k, PHASE] = FAILED
                    has_failed = True
                    continue
                _record(work, k - start, step, k, applied[k])
            status[k, PERIOD] = period + 1
    return has_failed


@inlined
def _record(work: Workspace, lane: int, step: Step, team: int, u: Array) -> None:
    """Take a lane's results for its team: the next state, the inputs on their way, and the sums."""
    program = work.programs[0]
    _complete(work, lane, table_in(step.p[team], work.search.table_start))
    _move(program, lane, work.at, step, team)
    if step.actuators.size:
        _send(step.actuators[team], u)
    for i in range(work.center.size if work.programs.size > 1 else 0):
        work.scratch.sidestep_memory[team, i] = u[i]
    _add_outputs(program, lane, work, step.outcomes[team], step.tally[team])
    _add_notes(work.scratch.notes[team], step.notes[team], step.tally[team])
    _add_gap(outputs_of(program)[GAP * program.width + lane], step, team)


@inlined
def _guard_running(work: Workspace, step: Step, call: int, period: int, first: int, stop: int) -> None:
    """Call the guard for the teams whose episodes have not ended within this step.

    The others stand still, which the guard's observer would take for an error of the model.
    """
    for k in range(first, stop + 1):
        if k == stop or (period > 0 and _has_ended(work, step, k)):
            if first < k:
                call_job(work.guarding, call, first, k)
            first = k + 1


@inlined
def _guard_call(task: int, step: Step, scratch: Scratch) -> GuardCall:
    x, p = scratch.estimate
    return GuardCall(
        task=task,
        only=NONE,
        horizon=step.horizon,
        reading=step.reading,
        known_p=step.known_p,
        x=x,
        p=p,
        memory=step.guard_memory,
        out=scratch.filtered,
        notes=scratch.notes,
    )


@inlined
def _begin(work: Workspace, step: Step, team: int) -> None:
    """Start a team's step: clip and scale its action, and clear its outcome and notes."""
    action, outcome = step.actions[team], step.outcomes[team]
    for i in range(action.size):
        action[i] = min(max(action[i], -1.0), 1.0)
        work.scratch.nominal[team, i] = work.center[i] + work.half_width[i] * action[i]
    for i in range(outcome.size):
        outcome[i] = math.inf if i == MIN_BARRIER or work.at.barriers <= i < work.at.observations else 0.0
    for i in range(step.notes.shape[1]):
        step.notes[team, i] = 0
    work.scratch.status[team, PERIOD] = 0
    work.scratch.status[team, PHASE] = RUNNING


@inlined
def _turn(work: Workspace, step: Step, first: int, stop: int) -> None:
    """Turn the nominal inputs aside, as `Sidestep.turn` does in Python."""
    program, scratch = work.programs[1], work.scratch
    for start in range(first, stop, program.width):
        teams = range(start, min(start + program.width, stop))
        for k in teams:
            lane = k - start
            end = put(program, 0, lane, step.reading[k])
            end = put(program, end, lane, step.known_p[k, : work.parameters])
            end = put(program, end, lane, scratch.nominal[k])
            put(program, end, lane, scratch.sidestep_memory[k])
        run(program)
        for k in teams:
            take(program, 0, k - start, scratch.turned[k])
            take(program, scratch.turned.shape[1], k - start, scratch.sidestep_memory[k])


@inlined
def _has_ended(work: Workspace, step: Step, team: int) -> bool:
    """Whether a team's episode has ended in an earlier period of this step."""
    has_crashed = work.terminates_on_violation != 0 and step.outcomes[team, MIN_BARRIER] < 0.0
    return has_crashed or step.outcomes[team, SUCCESS] != 0.0 or step.tally[team, STEPS] >= step.max_cycles


@inlined
def _load(work: Workspace, lane: int, step: Step, team: int, period: int, u: Array) -> None:
    """Write one team's inputs to the period's tape, with the input `u` passed through its actuators."""
    program, nominal = work.programs[0], work.scratch.nominal[team]
    end = put(program, 0, lane, step.x[team])
    end = put(program, end, lane, step.p[team, : work.parameters])
    end = put(program, end, lane, u)
    end = put(program, end, lane, nominal)
    if step.actuators.size:
        slots = step.actuators[team]
        for i in range(u.size):
            arriving = slots[QUEUE, i] if slots[DELAY, i] else u[i]
            slots[ACTING, i] = slots[GAIN, i] * arriving + slots[PUSH, i]
        end = put(program, end, lane, slots[ACTING])
    if step.misreadings.size:
        end = put(program, end, lane, step.misreadings[team, period])
    if step.noise.size:
        put(program, end, lane, step.noise[team, period])


@inlined
def _send(slots: Array, u: Array) -> None:
    """Move the queue of delayed inputs on by one period, and put `u` at its end."""
    for i in range(slots.shape[1]):
        end = QUEUE + int(slots[DELAY, i])
        for slot in range(QUEUE, end):
            slots[slot, i] = slots[slot + 1, i] if slot + 1 < end else u[i]


@inlined
def _complete(work: Workspace, lane: int, obstacles: int) -> None:
    """Fill in the outputs that no tape can give: dips, clearances and senses."""
    program, at, sensing = work.programs[0], work.at, work.sensing
    complete_period(work.search, program, lane, at.barriers, at.path, obstacles)
    if sensing.entry != ABSENT:
        outputs, step = program.registers + 8 * (program.inputs * program.width + lane), 8 * program.width
        sensed, observed = outputs + step * at.sensed, outputs + step * at.observations
        call_at(sensing.entry, (sensing.workspace, sensed, observed, program.width, obstacles))


@inlined
def _move(program: Program, lane: int, at: Places, step: Step, team: int) -> None:
    """Copy a lane's next state, parameters, reading and observations to its team."""
    take(program, at.state, lane, step.x[team])
    if at.reading > at.parameters:
        take(program, at.parameters, lane, step.p[team, : at.reading - at.parameters])
    if at.known_parameters > at.reading:
        take(program, at.reading, lane, step.reading[team])
    if at.sensed > at.known_parameters:
        take(program, at.known_parameters, lane, step.known_p[team, : at.sensed - at.known_parameters])
    seen = step.observations[team]
    for agent in range(seen.shape[0]):
        take(program, at.observations + agent * seen.shape[1], lane, seen[agent])


@inlined
def _add_outputs(program: Program, lane: int, work: Workspace, outcome: Array, tally: Array) -> None:
    """Add a period's rewards, corrections and barriers to the step's outcome and the episode's tally."""
    out, width, at = outputs_of(program), program.width, work.at
    agents, total, is_corrected = at.corrections - at.rewards, 0.0, False
    for j in range(agents):
        reward, correction = out[(at.rewards + j) * width + lane], out[(at.corrections + j) * width + lane]
        outcome[at.rewards + j] += reward
        outcome[at.corrections + j] += correction
        outcome[at.observations + j] = max(outcome[at.observations + j], correction)
        total += reward
        is_corrected |= correction > INTERVENTION
    tally[RETURN] += total / agents
    tally[CORRECTED] += is_corrected
    for i in range(at.barriers - at.applied):
        outcome[at.applied + i] = out[(at.applied + i) * width + lane]
        outcome[at.observations + agents + i] += outcome[at.applied + i]
    for r in range(at.observations - at.barriers):
        h = out[(at.barriers + r) * width + lane]
        outcome[at.barriers + r] = min(outcome[at.barriers + r], h)
        outcome[MIN_BARRIER] = min(outcome[MIN_BARRIER], h)
        tally[LOWEST + r] = min(tally[LOWEST + r], h)
    for j in range(at.path - at.away):
        slot = LOWEST + at.observations - at.barriers + j
        tally[slot] = min(tally[slot], out[(at.away + j) * width + lane])
    has_crashed = work.terminates_on_violation != 0 and outcome[MIN_BARRIER] < 0.0
    outcome[SUCCESS] = 0.0 if has_crashed else out[SUCCESS * width + lane]


@inlined
def _add_notes(of_period: Counts, of_step: Counts, tally: Array) -> None:
    """Add a period's notes to the step's and to the tally. A step keeps the worst status and guard."""
    status, guard = of_period[STATUS], of_period[GUARD]
    of_step[STATUS] = max(of_step[STATUS], status)
    of_step[GUARD] = max(of_step[GUARD], guard)
    for column in (ROUNDS, FALLBACK, PLAN_STEPS):
        of_step[column] += of_period[column]
    of_step[PERIODS] += 1
    tally[STEPS] += 1
    tally[ALTRUISM_GAVE_WAY] += status == ALTRUISM_RELAXED
    tally[GAVE_WAY] += status >= RELAXED
    tally[TAKEOVERS] += guard == TOOK_OVER
    tally[PLANLESS] += guard == UNGUARDED
    tally[FALLBACKS] += of_period[FALLBACK]
    tally[ALL_ROUNDS] += of_period[ROUNDS]


@inlined
def _add_gap(gap: float, step: Step, team: int) -> None:
    """Record a period's distance from success, from which `has_stalled` judges the episode."""
    tally, x = step.tally[team], step.x[team]
    if math.isnan(gap):
        # With no measure of the way to success, progress is to get further from the start than ever before.
        squares = 0.0
        for i in range(x.size):
            squares += (x[i] - tally[tally.size - x.size + i]) ** 2
        gap = -math.sqrt(squares)
    if tally[STEPS] == 1:
        tally[FIRST_GAP] = tally[LEAST_GAP] = gap
    tally[LEAST_GAP] = min(tally[LEAST_GAP], gap)
    if tally[STEPS] <= max(0.75 * step.max_cycles, 1.0):
        tally[EARLY_GAP] = tally[LEAST_GAP]
