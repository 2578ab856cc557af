"""What the kernels that find contacts, and write their rows, read and write."""

from typing import NamedTuple

import numpy as np

from ..._compile import JobAddress
from ..._geometry import Nearby
from ..._model import Array, Counts, Records
from ..kernels.records import Team

BODY = np.dtype(
    [
        ("start", "i8"),  # of its block in `values`: see `Motions`
        ("order", "i8"),  # the first derivative of its position that an input enters
        ("first_mover", "i8"),
        ("movers", "i8"),
        ("agent", "i8"),  # itself among the actuated agents, or NOWHERE
        ("barrier", "i8"),
        ("margin", "f8"),
        ("alpha", "f8"),  # the gain of each lift
        ("beta", "f8"),  # the gain of the row
        ("eta", "f8"),
        ("priority", "f8"),  # what its rows' squared slack costs
        ("lowest_lift", "f8"),  # of its contacts in this period
    ],
    align=True,
)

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

# The entries of `Contacts.used`.
VALUES, OWN_ROWS, MEMBERS = range(3)
# The rows of `Contacts.series`.
DISTANCE, LIFT, COEFFICIENTS = range(3)


class Contacts(NamedTuple):
    """One thread's arrays. `team`, `values` and `sizes` are its solver's own."""

    bodies: Records  # BODY
    movers: Records  # MOVER
    shares: Records  # SHARE
    nearby: Nearby
    measure: JobAddress
    barriers: int  # how many there are in all
    highest_order: int
    least_gain: float
    is_independent: int
    is_altruistic: int
    by_eta: int  # whether eta chooses in a conflict
    declared: Team  # the rows that the tape gives
    first_value: int  # after the tape's
    team: Team
    values: Array
    sizes: Counts
    chosen: Counts  # (2, bodies, sectors): each body's other bodies, and its obstacles
    is_flat: Counts  # (bodies, sectors), of those obstacles
    tangents: Array  # (sectors, 6): for one body's obstacles, the normal and the nearest point
    urgency: Array  # (sectors,), of one body's other bodies
    own_rows: Records  # OWN_ROW
    used: Counts
    members: Counts  # the agents in the row that is being written
    a: Array  # its coefficients, by input
    offsets: Array  # (orders, 3): the Taylor coefficients of the way between the two
    series: Array  # (3, orders)
