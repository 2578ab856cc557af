"""The records that describe a team's sparse QP to the kernels, and the kernels' state within a solve.

A row is a constraint `a . u + b >= 0`. An own row is one that a single agent's input enters.
Numbers live in one flat array, `values`: a row's or a link's `offset` says where its own begin.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import JobAddress
from ..._model import Array, Counts, Offsets, Records

# An actuated agent. Its local rows are its own rows and then any Hamilton row. Its memberships are its links.
# Each pair of fields gives where a contiguous range starts, and its length.
AGENT = np.dtype(
    [
        ("first_input", "u4"),  # in the team's joined input
        ("inputs", "u4"),
        ("first_local", "u4"),  # in `Team.local_rows`
        ("locals", "u4"),
        ("first_membership", "u4"),  # in `Team.memberships`
        ("memberships", "u4"),
        ("is_queued", "u4"),  # whether it solves again in the next round
        ("failed", "u4"),  # whether its last local QP had no solution
    ],
    align=True,
)

# A local row: an own row or a Hamilton row.
LOCAL = np.dtype(
    [
        ("offset", "u4"),  # of its `a` in `values`. Its `b` follows
        ("barrier", "i4"),  # the one that it keeps, or -1 for a Hamilton row
        ("priority", "f8"),  # what its squared slack costs in a conflict
        ("partner", "i4"),  # the other body's barrier in a contact, or else `barrier` again
    ],
    align=True,
)

# A coupled row: its `b` is at `offset`, and its links' `a` follow without gaps.
ROW = np.dtype(
    [
        ("offset", "u4"),
        ("entries", "u4"),  # how many its `a` has
        ("barrier", "u4"),  # the one that it keeps
        ("first_link", "u4"),  # in `Team.links`
        ("links", "u4"),  # how many it has: one for each agent whose input enters it
        ("priority", "f8"),  # what its squared slack costs in a conflict, or zero if the etas are equal
        ("partner", "u4"),  # the other body's barrier in a contact, or else `barrier` again
        ("is_queued", "u4"),  # whether it gets a y-update in this round
        ("is_awake", "u4"),  # whether it has been broken in this solve
        ("failed", "u4"),  # whether it cannot be met at any price
        ("updates", "i8"),  # how many y-updates it has had since it woke
        ("give", "f8"),  # its slack for each unit of price: zero until it learns of a conflict
        ("price", "f8"),  # its multiplier, lambda
        ("floor", "f8"),  # the least compliance that a member counts as having, for each unit of |a|^2
        ("shortfall", "f8"),  # by how much it missed its aim at the last update
    ],
    align=True,
)

# One agent's place in one coupled row.
LINK = np.dtype(
    [
        ("row", "u4"),  # in `Team.rows`
        ("agent", "u4"),  # in `Team.agents`
        ("offset", "u4"),  # of this agent's part of the row's `a`
        ("qp_row", "u4"),  # the row's place in the agent's local QP
        # The message to the row's other members.
        ("supply", "f8"),  # a . u
        ("norm_squared", "f8"),  # |a|^2
        ("price", "f8"),  # the row's multiplier c in this agent's local QP, or CONFLICT
        ("compliance", "f8"),  # d supply / d price
        # What the y-update hands back.
        ("target", "f8"),  # the supply that is asked of this agent: the paper's -(b_rj + z_rj)
        ("softness", "f8"),  # how far the supply may miss that, for each unit of price
    ],
    align=True,
)

# A solve's queues: the agents and the rows to visit, and one agent's links that are awake.
AGENT_QUEUE, ROW_QUEUE, AWAKE_LINKS = range(3)

# The entries of `Solver.sizes`.
LOCAL_ROWS, ROWS, LINKS = range(3)

# So many agents have two inputs that the kernels' short loops get a copy for that size, which unrolls.
PLANAR = 2

# The statuses from best to worst, as in `Status`.
SAFE, ALTRUISM_RELAXED, RELAXED, UNCERTIFIED, OUTSIDE = range(5)

# The columns of `notes`, which has a row for each team:
#   STATUS      one of the five above
#   ROUNDS      how many the solver ran
#   FALLBACK    whether the central QP replaced the solver's answer
#   GUARD       what the guard did, as a place in GUARD_NAMES
#   ROW_STATUS  the status that the rows alone give: see `note_status`
#   UNSETTLED   whether the solver's own answer cannot be trusted, and so wants the fallback
#   PLAN_STEPS  how many periods the guard simulated
STATUS, ROUNDS, FALLBACK, GUARD, ROW_STATUS, UNSETTLED, PLAN_STEPS = range(NOTES := 7)

# The first axis of `Layout.units`. The solvers work on each input times its SCALE; these bounds are unscaled.
SCALE, LOWER, UPPER = range(3)


class Team(NamedTuple):
    """The structure of a team's QP. The kernels write to its records, so each thread needs a copy."""

    agents: Records  # AGENT
    local_rows: Records  # LOCAL
    rows: Records  # ROW
    links: Records  # LINK
    memberships: Offsets  # link numbers, grouped by agent
    bounds: Array  # (2, inputs): lower and upper, of the scaled inputs
    columns: Offsets  # for each entry of an `a` in `values`, the input that it multiplies


class Work(NamedTuple):
    """Scratch arrays for the rounds. The first three are a `qp.Problem` that fits any one agent."""

    qp_rows: Records  # qp.QP_ROW
    a: Array  # (rows + 1, inputs): their coefficients
    factor: Array  # (rows, rows): the factorisation of the active ones
    trial: Array  # (inputs,): a candidate for one agent's input
    previous: Array  # (inputs,): its input of the last round
    queues: Offsets  # (3, length): see AGENT_QUEUE


class Solver(NamedTuple):
    """All that one thread needs to filter one team at a time."""

    entry: int  # the address of `filter_values`
    values: Array  # the rows' numbers, which the caller fills in from `Layout.tape`
    team: Team  # with room for the rows of contacts
    sizes: Counts  # (3,): how many of the team's records are in use, see LOCAL_ROWS
    refill: JobAddress  # adds the contacts. Its entry is zero if there are no bodies.
    work: Work
    tolerance: float  # within which a row's prices count as agreed
    units: Array  # (3, inputs): see SCALE
    scaled_nominal: Array  # (inputs,): scratch for the nominal input times its scale


class FilterWorkspace(NamedTuple):
    """One thread's workspace for `filter_teams`."""

    programs: Records  # the rows' tape alone
    solver: Solver
    max_rounds: int
    table_start: int  # of the obstacles in a team's `known_p`


class FilterCall(NamedTuple):
    """The arguments and results of filtering a batch. Every array's first axis is the team."""

    x: Array  # (teams, states)
    p: Array  # (teams or 1, entries): the parameters, then any offsets and paddings of a guard
    nominal: Array  # (teams, inputs): the inputs that were asked for
    out: Array  # (teams, inputs + 3 * barriers), filled in: u, then h, h+ and slack by barrier
    notes: Counts  # (teams, NOTES), filled in: see STATUS
    known_p: Array  # the packed parameters, from which the obstacles are read
