"""What the guard's kernels read and write.

`z` is all that a plan starts from: a team's state, its parameters, and then the observer's offset on each x'
and its padding of each barrier. A plan's `level` says how safe it is: see `stepping.level_of`.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._compile import JobAddress
from ..._geometry import PathSearch
from ..._model import Array, Counts, Offsets, Records
from ..._solvers import Solver
from ..tuning import ObserverTuning, ReserveTuning, TakeoverTuning

OFF, CLEAR, TOOK_OVER, UNGUARDED = range(4)
GUARD_NAMES = np.array(["off", "clear", "took_over", "unguarded"])
# In place of a backup: none, or the inputs that the block holds.
NONE, GIVEN = -1, -2
# In place of a number of periods.
NEVER = 1 << 62
# A table of strays has so many rows from any age to twice that age.
AGES_PER_DOUBLING = 8
# Plans are looked at after every so many periods.
STRIDE = 4
# The filtered stop may freeze, and keep its last input, after so many periods, or twice as many, and so on.
FIRST_FREEZE = 16 * STRIDE
# While a takeover looks for agents to spare, a plan that fails goes on to the next multiple of so many
# periods, to find all who are at risk.
BLAME_PERIODS = 4 * STRIDE
# The first programs. Each backup names one more.
STEP, CONSTRAINTS, VELOCITY, BARRIERS, INPUT_OFFSETS, STRAYED = range(6)
# The places of functions in `Workspace.entries`.
ADVANCE, FIND_PLANS, PROVE, INTERVALS = range(4)


class Task(IntEnum):
    """What a call of the guard is for."""

    OBSERVE = 0  # turn the readings into what the filter and the guard decide from
    BEGIN = 1  # observe the first reading, and search for a first plan
    DECIDE = 2  # choose the input to apply


class Proof(IntEnum):
    """What is known of the proof that ends a backup's plans early. Python makes it once a kernel wants it."""

    UNASKED = 0
    WANTED = 1
    ENVELOPE = 2  # the closed loop is affine
    AT_REST = 3  # it is not, so a plan must come to rest first
    IMPOSSIBLE = 4


class Event(IntEnum):
    """What may happen in an episode that the user must be told of. Each is one bit."""

    NO_FIRST_PLAN = 1
    OUTRAN_HORIZON = 2
    LOST_PLAN = 4
    UNSURE_OF_DIP = 8
    OUTMATCHED = 16  # by the declared disturbance


BACKUP = np.dtype(
    [
        ("law", "i8"),  # its program
        ("is_filtered", "i8"),
        ("proof", "i8"),  # a `Proof`
        ("first_row", "i8"),  # of the envelope
        ("covers", "i8"),  # the periods for which the envelope holds
    ],
    align=True,
)
# One thread's `find_rest_box` for a backup, and after how many periods a plan first tries it.
REST = np.dtype([("entry", "i8"), ("workspace", "i8"), ("first_try", "i8")], align=True)
# An entry of a sparse matrix of intervals.
INTERVAL = np.dtype([("column", "u8"), ("low", "f8"), ("high", "f8")], align=True)
# Inputs that take only listed values: where their indices and those values start, and how many there are.
MENU = np.dtype(
    [("first_index", "i8"), ("inputs", "i8"), ("first_value", "i8"), ("choices", "i8")], align=True
)

# One team's search for the plan of the highest level. It is over once `least` is above `ceiling`.
SEARCH = np.dtype(
    [
        ("least", "f8"),  # the level that the next plan must reach
        ("ceiling", "f8"),  # no plan can do better
        ("share", "f8"),  # of each input's range that a plan may use
        ("grain", "f8"),  # levels are rounded down to multiples of this
        ("horizon", "i8"),  # the periods for which a plan must hold
        ("favorite", "i8"),  # the backup that held last
        ("only", "i8"),  # the one backup to try, or NONE for all
        ("may_filter", "i8"),  # whether to try the filtered stop even if it did not hold last
        ("first_freeze", "i8"),  # the first period from which the filtered stop tries keeping its input
        # The plan in progress, which is simulated in legs.
        ("trying", "i8"),  # its backup
        ("so_far", "f8"),  # the level of its legs until now
        ("leg_start", "i8"),  # in periods from the plan's start
        ("leg_stop", "i8"),
        # The best plan so far.
        ("found", "i8"),  # its backup, or NONE
        ("level", "f8"),
        ("freezes_in", "i8"),  # after so many periods, if that is the filtered stop
    ],
    align=True,
)

# One team's part in a call.
TEAM = np.dtype(
    [
        ("obstacles", "i8"),  # the address of their table, or zero
        ("moves_by", "i8"),  # the backup that `advance` is to apply, or NONE, or GIVEN
        ("move_level", "f8"),  # the least level of the periods that it has been advanced
        ("move_share", "f8"),  # of each input's range, for that backup
        ("age", "i8"),  # the periods from the last reading to where it has been advanced
        ("age_now", "i8"),  # and to the present
        ("span", "i8"),  # up to this age, plans allow for strays
        ("first_fade", "i8"),  # the least of its `offset_lives`
        ("dash_periods", "i8"),  # for which its best plan from now holds a new input first, or zero
        ("grain", "f8"),  # its levels are rounded down to multiples of this
        ("is_searching", "i8"),  # whether it takes part in the present search
        ("resumes", "i8"),  # whether its best plan from now is the rest of its last
        ("periods_held", "i8"),  # by the search after the filter's answer
        ("plan_stands", "i8"),  # whether it is just where its last plan expected it
        ("has_rest", "i8"),  # whether its last plan has periods left
        ("is_cautious", "i8"),  # whether it keeps a reserve, since the plant may not be the model
        ("share", "f8"),  # of each input's range, for a plan after the filter's answer
        ("is_reviewed", "i8"),  # whether the cuts of its reserve are being reviewed
        ("takes_over", "i8"),  # whether the filter's answer is replaced
        ("is_holding", "i8"),  # whether the takeover repeats the last input
        ("period_level", "f8"),  # of the period that is taken
        ("may_spare", "i8"),  # whether the takeover may leave agents their own input: see `sparing`
        ("is_spared", "i8"),  # whether it does
        ("blames_below", "f8"),  # a barrier below this level marks its keepers as at risk
        ("marked", "i8"),  # how many agents are
        ("hops", "i8"),  # how far the marks spread next
        ("plan_steps", "i8"),  # periods simulated
    ],
    align=True,
)

# The leg of a plan that one lane simulates.
LANE = np.dtype(
    [
        ("team", "i8"),  # in the block, or NONE
        ("length", "i8"),  # in periods
        ("steps", "i8"),  # periods simulated so far
        ("next_proof", "i8"),  # after so many of them
        ("level", "f8"),  # of the whole plan so far
        ("age", "i8"),  # the periods since the last reading
        ("next_fade", "i8"),  # the age at which it may next drop an offset
        ("stray_level", "f8"),  # the most that strays leave of its level
    ],
    align=True,
)

# The start of a team's memory. All zeros is a new episode.
STANDING = np.dtype(
    [
        ("backup", "i8"),  # of the last plan that held
        ("steps_left", "i8"),  # of that plan, from the expected z
        ("obstacles", "f8"),  # the digest of those that it was checked against
        ("freezes_in", "i8"),  # periods until it freezes, if its backup is the filtered stop
        ("level", "f8"),  # of the last search's outcome
        ("share", "f8"),  # that its backup uses
        ("periods_to_hold", "i8"),  # the last input, before its backup begins
        ("horizon", "i8"),  # for which it was made
        ("word", "i8"),  # what the guard last reported, as a place in GUARD_NAMES
        ("least_harm", "f8"),  # since a plan last held, or zero
        ("events", "i8"),  # the bits of `Event`
        ("periods", "i8"),  # decided in this episode
        ("periods_observed", "i8"),
        ("periods_unread", "i8"),  # since the last reading
        ("age", "i8"),  # the periods from the last reading to the z that is decided from
        ("longest_hold", "i8"),  # the most periods for which a plan was seen to hold against strays
        ("is_doomed", "i8"),  # whether the inputs already sent will break a barrier
        ("differences", "i8"),  # periods observed since the plant first differed from the model
        ("is_rounded", "i8"),  # whether a reading has differed from its prediction by rounding
        ("lateness", "f8"),  # the evidence that inputs act one period later than `delay` says
        ("reserve_cuts", "i8"),  # how often the reserve has been halved
        ("next_review", "i8"),  # of those cuts
    ],
    align=True,
)
STANDING_SIZE = STANDING.itemsize // 8


class Disturbed(NamedTuple):
    """What a declared disturbance means for plans: see `disturbances`."""

    room: Array  # by input, what answering it takes
    has_room: Counts  # one flag, for whether any of that is above zero
    states: Counts  # those of the free agents
    strays: Array  # (ages, those states)
    explained: Array  # by state, the error in x' that is allowed for already, and so makes no offset
    fickle: Array  # by state, the error in x' that is not, and may turn round at any time
    barriers: Counts  # the declared ones that read a state which strays
    free_bodies: Counts
    body_strays: Array  # (ages, free bodies)
    kept_bodies: Counts  # those that inputs move, if any body strays
    radii: Array  # of all bodies
    dashes: Array  # (dashes, inputs). There are none unless strays bear on a barrier.


class Rules(NamedTuple):
    """The guard's settings, and the facts about the system that its kernels need. Threads share it."""

    backups: Records  # BACKUP
    idle: int  # the backup whose law is zero
    floors: Array  # half of each barrier's margin
    priorities: Array  # each barrier's eta, against the least
    bounds: Array  # (2, inputs)
    centers: Array  # a reserve shrinks the bounds towards these
    agent_of_input: Counts  # among the actuated agents
    keeper_starts: Counts  # by barrier, where its keepers start
    keepers: Counts  # the actuated agents whose inputs enter each barrier's constraints
    states: int  # how many the system has
    moving: int  # how many entries of z a step writes
    first_offset: int  # in z
    first_padding: int  # in z
    barrier_code: Offsets  # the barriers' tape, for running it on intervals
    watched: Offsets  # the moving entries that a barrier reads
    angles: Counts  # the states that are equal modulo a full turn
    period: float  # in the system's unit of time
    may_fade: Counts  # by state, whether a plan may drop its offset if none holds otherwise
    disturbed: Disturbed
    is_trusted: int  # whether the plant is taken to be the model until it differs
    reserve: float  # the share of each input's range that cautious plans hold back
    cautious_periods: int  # on a plant that differs, the filter's answer must be safe to hold for so long
    delay: int  # the periods after which an input acts
    observer: ObserverTuning
    reserving: ReserveTuning
    takeover: TakeoverTuning
    may_end_early: int  # whether a proof may end a plan before its horizon
    # Whether a team that keeps a plan prefers a takeover to trying the filtered stop after the filter's
    # answer.
    prefers_takeover: int
    needs_python: Counts  # one flag, for `Guard.attend`


class Envelopes(NamedTuple):
    """The rows of all backups' envelopes: see `envelope`."""

    row_starts: Counts  # where each row starts in `entries`
    entries: Records  # INTERVAL
    assumed: Array  # (backups, z): the parameters for which each was made, and NaN for those of no account


class Menus(NamedTuple):
    """The values that inputs may take, where actions are discrete."""

    menus: Records  # MENU, one for each group of inputs
    indices: Counts  # the groups' inputs, joined
    values: Array  # the groups' choices, row by row


class Lanes(NamedTuple):
    """One thread's plans in progress. The last axis of an array of numbers is the lane."""

    programs: Records  # see STEP
    search: PathSearch
    plans: Records  # LANE, one for each
    bounds: Array  # (2, inputs, lanes), less the reserve
    lowest: Array  # (barriers, lanes), since the last look
    barrier_pair: Array  # (2, barriers), for the observer
    box: Array  # the barrier tape's lower and upper registers
    coordinates: Array  # what an envelope multiplies
    rests: Records  # REST, by backup
    stray_measure: JobAddress  # of the clearances, with the next two for its radii and its results
    stray_radii: Array
    stray_clearances: Array  # (bodies, lanes)
    solver: Solver  # for a backup that is filtered
    unfiltered: Array  # (inputs,): what that solver is given
    filtered: Array  # (inputs,): and its answer


class Block(NamedTuple):
    """The teams that one thread decides together. Their plans share the lanes."""

    teams: Records  # TEAM
    after_answer: Records  # the searches from where the filter's answer leads
    from_now: Records  # and from the present
    trial: Records  # one way on from the present, which replaces `from_now` if it is better
    z_now: Array  # (teams, z): the state, parameters, offsets and paddings that the period is decided from
    z_next: Array  # (teams, z): where the input that is being tried leads
    z_later: Array  # (teams, z): scratch, mostly for what lies further on
    z_midway: Array  # (teams, z + inputs): where the filtered stop has led, and its last input
    inputs: Array  # (teams, inputs): what `advance` applies for GIVEN
    taken: Array  # the input of a whole takeover
    mixture: Array  # and of one that spares agents
    at_risk: Counts  # (teams, actuated agents)
    offset_lives: Counts  # (teams, states): the age up to which a plan carries each offset
    input_offsets: Array  # the inputs that would do what the offsets do


class Workspace(NamedTuple):
    """All that one thread's guard reads and writes."""

    rules: Rules
    envelopes: Envelopes
    menus: Menus
    lanes: Lanes
    block: Block
    entries: Counts  # the addresses of functions: see ADVANCE


class GuardCall(NamedTuple):
    """The arguments of one call of the guard. Every array's first axis is the team.

    OBSERVE fills in `x` and `p`, from which the filter and the guard then decide. For DECIDE, `out` holds the
    filter's answer before the call, and the input to apply after it.
    """

    task: int  # a `Task`
    only: int  # the one backup that BEGIN tries, or NONE for all
    horizon: int  # the periods for which a plan must hold
    reading: Array  # (teams, states), or NaN for none
    known_p: Array  # (teams or 1, parameters), packed
    x: Array  # (teams, states)
    p: Array  # (teams, rest of z): the parameters, offsets and paddings
    memory: Array  # (teams, `memory_size`)
    out: Array  # as `FilterCall.out`, which starts with the inputs
    notes: Counts  # (teams, NOTES)
