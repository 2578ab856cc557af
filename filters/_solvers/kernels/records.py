"""The records that describe a team's sparse QP to the kernels, and the kernels' state within a solve.

A row is a constraint `a . u + b >= 0`. An own row is one that a single agent's input enters.
Numbers live in one flat array, `values`: a row's or a link's `offset` says where its own begin.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import JobAddress
from ..._model import Array, Counts, Offsets, Records

# An actuated agent. Its local rows and its memberships are contiguous; its own rows come first.
AGENT = np.dtype(
    [
        ("first_input", "u4"),  # in the team's joined input
        ("inputs", "u4"),
        ("first_local", "u4"),  # in `Team.local_rows`
        ("locals", "u4"),
        ("first_membership", "u4"),  # in `Team.memberships`
        ("memberships", "u4"),
        ("is_queued", "u4"),  # for the next round
        ("failed", "u4"),  # whether its last local QP had no solution
    ],
    align=True,
)

# An own row or a Hamilton row: `a`, then `b`, from `offset` on. A Hamilton row's `barrier` is -1.
LOCAL = np.dtype([("offset", "u4"), ("barrier", "i4"), ("priority", "f8"), ("partner", "i4")], align=True)

# A coupled row: its `b` is at `offset`, and its links' `a` follow without gaps.
ROW = np.dtype(
    [
        ("offset", "u4"),
        ("entries", "u4"),  # how many its `a` has
        ("barrier", "u4"),
        ("first_link", "u4"),  # in `Team.links`
        ("links", "u4"),
        ("priority", "f8"),  # zero unless eta chooses in a conflict
        ("partner", "u4"),  # the other body's barrier in a contact, or else `barrier` again
        ("is_queued", "u4"),  # for this round's y-updates
        ("is_awake", "u4"),  # whether it has been broken in this solve
        ("failed", "u4"),  # whether it cannot be met at any price
        ("updates", "i8"),  # since it woke
        ("give", "f8"),  # its slack for each unit of price: zero until it learns of a conflict
        ("price", "f8"),  # lambda
        ("floor", "f8"),  # the least compliance that a member counts as having, for each unit of |a|^2
        ("shortfall", "f8"),  # by how much it missed its aim at the last update
    ],
    align=True,
)

# One agent's place in one coupled row.
LINK = np.dtype(
    [
        ("row", "u4"),
        ("agent", "u4"),
        ("offset", "u4"),  # of this agent's part of the row's `a`
        ("qp_row", "u4"),  # the row's place in the agent's local QP
        # The message to the row's other members.
        ("supply", "f8"),  # a . u
        ("norm_squared", "f8"),  # |a|^2
        ("price", "f8"),  # c, or CONFLICT
        ("compliance", "f8"),  # d supply / d price
        # What the y-update hands back.
        ("target", "f8"),  # -(b_rj + z_rj)
        ("softness", "f8"),  # 1 / rho
    ],
    align=True,
)

# A solve's queues: the agents and the rows to visit, and one agent's links that are awake.
AGENT_QUEUE, ROW_QUEUE, AWAKE_LINKS = range(3)

# The entries of `Solver.sizes`.
LOCAL_ROWS, ROWS, LINKS = range(3)

# So many agents have two inputs that the kernels' short loops get a copy for that size, which unrolls.
PLANAR = 2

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

    qp_rows: Records
    a: Array
    factor: Array
    trial: Array  # one agent's input
    previous: Array  # its input of the last round
    queues: Offsets  # (3, length): see AGENT_QUEUE


class Solver(NamedTuple):
    """All that one thread needs to filter one team at a time."""

    entry: int  # the address of `filter_values`
    values: Array  # the caller fills it from the rows' tape
    team: Team  # with room for the rows of contacts
    sizes: Counts  # how many of its records are in use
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

    x: Array  # the states
    p: Array  # the parameters, then any offsets and paddings of a guard. One row may serve all
    nominal: Array  # the inputs that were asked for
    out: Array  # filled in: u, then h, h+ and slack by barrier
    notes: Counts  # filled in: see STATUS
    known_p: Array  # the packed parameters, from which the obstacles are read
