"""What the guard's kernels read and write. `z` is a team's state followed by its parameters."""

from typing import Any, NamedTuple

import numpy as np

OFF, CLEAR, TOOK_OVER, UNGUARDED = range(4)
GUARD_NAMES = np.array(["off", "clear", "took_over", "unguarded"])
NONE = -1
# Plans are looked at after every so many steps, and twice as many states are kept.
STRIDE = 4
# The first two programs. Each backup names two more.
STEP, ROWS = range(2)

# The places of two functions in `Lanes.addresses`.
RUN_PLANS, IS_SETTLED = range(2)

# A row of a team's memory. KNOWN says that the z from EXPECTED on is a prediction, and the rest is about it.
KNOWN, PLAN, STEPS_LEFT, LEVEL, EXPECTED = range(5)

BACKUP = np.dtype(
    [("law", "i8"), ("jacobian", "i8"), ("first_entry", "i8"), ("filtered", "i8")],
    align=True,
)

# One team's search for a plan. A level is the share of the floor that the barriers keep, at most 1.
SEARCH = np.dtype(
    [
        ("is_open", "i8"),
        ("favorite", "i8"),  # the backup that worked last
        ("trying", "i8"),
        ("found", "i8"),
        ("steps", "i8"),
        ("level", "f8"),  # the least that will do, and then that of the plan found
        ("most", "f8"),  # no plan can do better
        ("is_known", "i8"),
        ("ahead", "i8"),  # the backup that holds after the filter's input
        ("level_ahead", "f8"),
    ],
    align=True,
)

LANE = np.dtype([("search", "i8"), ("steps", "i8"), ("next_try", "i8"), ("level", "f8")], align=True)


class Rules(NamedTuple):
    """The same for every thread."""

    backups: Any
    floors: Any  # half of each barrier's margin
    bounds: Any
    moving: int  # how many entries of z a step writes
    barrier_code: Any
    watched: Any  # the moving entries that a barrier reads
    bending: Any  # (backups, moving): whether the entry changes the closed loop's Jacobian
    entries: Any  # (2, all Jacobians' nonzeros): their rows and columns
    probe: Any  # a fixed direction among the moving entries
    period: float
    substeps: int


class Lanes(NamedTuple):
    """One thread's plans in progress. The last axis of an array of numbers is the lane."""

    programs: Any
    lanes: Any
    history: Any  # (2 STRIDE, moving entries and unclipped inputs, lanes)
    lowest: Any  # (barriers, lanes), since the last look
    peaks: Any  # (moving, lanes): the greatest speed so far
    box: Any  # the barrier tape's lower and upper registers
    flow: Any  # vectors for the test of stability
    jacobian: Any
    verdicts: Any  # a table of Jacobians' hashes, each with its verdict in the last bit
    solver: Any  # for a backup that is filtered
    inputs: Any  # before and after that filter
    addresses: Any


class Block(NamedTuple):
    """The teams that one thread decides together. Their plans share the lanes."""

    searches: Any
    now: Any  # z
    next: Any
    inputs: Any
