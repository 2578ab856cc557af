"""The records of the kernels that find contacts and write their rows."""

from typing import NamedTuple

import numpy as np

from ..._compile import JobAddress
from ..._geometry import Nearby
from ..._model import Array, Counts, Records
from ..kernels.records import Team

# One solid agent.
BODY = np.dtype(
    [
        ("start", "i8"),  # of its block in `values`: see `Motions`
        ("order", "i8"),  # the first derivative of its position that an input enters
        ("first_mover", "i8"),  # in `Contacts.movers`
        ("movers", "i8"),  # how many it has
        ("agent", "i8"),  # itself among the actuated agents, or NOWHERE
        ("barrier", "i8"),  # the number of its clearance among all barriers
        ("margin", "f8"),  # taken off its clearance
        ("alpha", "f8"),  # the gain of each lift
        ("beta", "f8"),  # the gain of the row
        ("eta", "f8"),  # how much its safety matters
        ("priority", "f8"),  # what its rows' squared slack costs
        ("lowest_lift", "f8"),  # of its contacts in this period
    ],
    align=True,
)

# An actuated agent whose input moves a body, and where its numbers start in `values`: see `motions.Mover`.
MOVER = np.dtype([("agent", "i8"), ("start", "i8")], align=True)

# What an actuated agent has in this period, beside its declared rows.
SHARE = np.dtype(
    [
        ("room", "i8"),  # how many rows of contacts it can hold
        ("rows", "i8"),  # how many it has
        ("is_member", "i8"),  # of the row that is being written
        ("hamilton", "i8"),  # the offset of its Hamilton row, or NOWHERE
    ],
    align=True,
)

# A contact's row that only one agent's input enters, until it joins that agent's local rows.
OWN_ROW = np.dtype(
    [("agent", "i8"), ("offset", "i8"), ("barrier", "i8"), ("partner", "i8"), ("priority", "f8")], align=True
)

# The entries of `Contacts.used`: how much of `values`, `own_rows` and `members` is filled.
VALUES, OWN_ROWS, MEMBERS = range(3)
# The rows of `Contacts.series`, for the contact whose row is being written: the Taylor coefficients of its
# distance, the derivatives of its present lift, and the coefficients of (s + alpha)^(order - 1).
DISTANCE, LIFT, COEFFICIENTS = range(3)


class Contacts(NamedTuple):
    """One thread's arrays for `refill`. `team`, `values` and `sizes` are its solver's own."""

    bodies: Records  # BODY
    movers: Records  # MOVER
    shares: Records  # SHARE
    nearby: Nearby
    measure: JobAddress  # the kernel that gives the clearances
    barriers: int  # how many there are in all
    highest_order: int  # among the bodies that an input moves
    least_gain: float  # the least alpha or beta of any body
    is_independent: int  # whether the filter's mode is that
    is_altruistic: int  # likewise
    by_eta: int  # whether the etas differ, and so decide a conflict
    declared: Team  # the rows that the tape gives
    first_value: int  # where the contacts' numbers start in `values`, after the tape's
    team: Team  # the declared rows, and then those of the contacts
    values: Array  # their numbers
    sizes: Counts  # (3,): see `Solver.sizes`
    chosen: Counts  # (2, bodies, sectors): the other bodies and the obstacles that get a row, or NOWHERE
    is_flat: Counts  # (bodies, sectors): whether each chosen obstacle hides others
    tangents: Array  # (sectors, 6): for one body's obstacles, the normal and the nearest point
    urgency: Array  # (sectors,): the room that each of one body's chosen bodies leaves it
    own_rows: Records  # OWN_ROW
    used: Counts  # (3,): see VALUES
    members: Counts  # the agents in the row that is being written
    a: Array  # its coefficients, by input
    offsets: Array  # (orders, 3): the Taylor coefficients in time of the vector between the two things
    series: Array  # (3, orders): see DISTANCE
