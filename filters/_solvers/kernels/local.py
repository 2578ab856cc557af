"""One agent's local problem. It reads its rows and what the y-updates handed back, nothing else.

    min |u - nominal|^2 / 2 + sum_r s_r^2 / (2 softness_r)
    s.t. a_r . u - target_r - softness_r lambda_r + s_r >= 0     for its coupled rows that are awake
         own rows, the Hamilton row, the bounds

The Hamilton row has a slack at a very high cost. So it gives way only to the very high prices that arise
when it conflicts with safety rows. If one of the agent's coupled rows is in a conflict that eta decides (see
`y_update`), its own rows get slacks too, and the Hamilton row's slack becomes the cheapest.
"""

import math

from numba import int64, uint64

from ..._compile import inlined, kernel
from ..._model import Array, Record
from . import qp
from .records import AWAKE_LINKS, PLANAR, Team, Work
from .y_update import CONFLICT, CONFLICT_GIVE

# A Hamilton row's slack for each unit of price in such a conflict. Not tuned.
_HAMILTON_GIVE = 300 * CONFLICT_GIVE


@inlined
def _put(work: Work, k: int, values: Array, offset: int, size: int, b: float, softness: float) -> bool:
    """Write QP row k, and say whether any input enters it."""
    qp_rows, a = work.qp_rows, work.a
    k = uint64(k)
    qp_rows[k].b, qp_rows[k].softness = b, softness
    enters = False
    for i in range(size):
        a[k, i] = values[offset + i]
        enters |= a[k, i] != 0.0
    return enters


@inlined
def _put_bounds(work: Work, bounds: Array, first: int, size: int) -> int:
    """Write an agent's finite bounds as the first QP rows, and return their number."""
    qp_rows, a = work.qp_rows, work.a
    count = 0
    for i in range(size):
        for side in range(2):
            if math.isfinite(bounds[side, first + i]):
                sign = 1.0 - 2.0 * side
                for j in range(size):
                    a[uint64(count), j] = sign if j == i else 0.0
                row = qp_rows[uint64(count)]
                row.b = -sign * bounds[side, first + i]
                row.softness = 0.0
                row.rank = qp.BOUND
                row.priority = 1.0
                count += 1
    return count


@inlined
def keeps_nominal(agent: Record, team: Team, values: Array, nominal: Array, u: Array, tighten: float) -> bool:
    """Write the clipped nominal input into `u`, and say whether it meets the local rows, at any scale."""
    if agent.inputs == PLANAR:
        return _keeps_nominal(agent, PLANAR, team, values, nominal, u, tighten)
    return _keeps_nominal(agent, int64(agent.inputs), team, values, nominal, u, tighten)


@inlined
def _keeps_nominal(
    agent: Record, size: int, team: Team, values: Array, nominal: Array, u: Array, tighten: float
) -> bool:
    local_rows, bounds, first = team.local_rows, team.bounds, agent.first_input
    for i in range(size):
        u[first + i] = min(max(nominal[first + i], bounds[0, first + i]), bounds[1, first + i])
    for k in range(agent.first_local, agent.first_local + agent.locals):
        offset = local_rows[k].offset
        residual, length = values[offset + size], 0.0
        for i in range(size):
            residual += values[offset + i] * u[first + i]
            length += abs(values[offset + i])
        if not (0.0 if local_rows[k].barrier >= 0 else tighten * length) <= residual < math.inf:
            return False
    return True


@kernel
def solve_local(
    j: int, team: Team, work: Work, values: Array, nominal: Array, u: Array, tighten: float
) -> None:
    """`solve_agent` for agent j, as a kernel that an `AgentNode` can call from Python."""
    solve_agent(team.agents[j], int64(team.agents[j].inputs), team, work, values, nominal, u, tighten)


@inlined
def solve_agent(
    agent: Record, size: int, team: Team, work: Work, values: Array, nominal: Array, u: Array, tighten: float
) -> None:
    """Solve one agent's local QP. Write its `size` inputs into `u`, and its messages into its links."""
    local_rows, rows, links, memberships = team.local_rows, team.rows, team.links, team.memberships
    qp_rows, a, factor, queues = work.qp_rows, work.a, work.factor, work.queues
    first, bounds = agent.first_input, team.bounds
    nominal_j, u_j = nominal[first : first + size], u[first : first + size]

    joined = range(agent.first_membership, agent.first_membership + agent.memberships)
    in_conflict, awake = False, 0
    for k in joined:
        link = links[memberships[k]]
        link.price = 0.0
        if rows[link.row].is_awake:
            in_conflict |= rows[link.row].give > 0.0
            queues[AWAKE_LINKS, uint64(awake)] = memberships[k]
            awake += 1

    count = hard = _put_bounds(work, bounds, first, size)
    for k in range(agent.first_local, agent.first_local + agent.locals):
        offset = local_rows[k].offset
        b = values[offset + size]
        if not _put(work, count, values, offset, size, b, 0.0):
            continue
        if local_rows[k].barrier >= 0:
            qp_rows[count].rank, qp_rows[count].priority = qp.OWN, local_rows[k].priority
            if in_conflict:
                qp_rows[count].softness = CONFLICT_GIVE / local_rows[k].priority
            else:
                hard += 1
        elif in_conflict:
            qp_rows[count].softness = _HAMILTON_GIVE * max(1.0, -b)
        else:
            qp_rows[count].b -= tighten
            # A hopeless row is made softer, or its multiplier would swamp u in rounding.
            qp_rows[count].softness = qp.GIVING_SOFTNESS * max(1.0, -b / 100.0)
        count += 1
    for k in range(awake):
        link = links[queues[AWAKE_LINKS, k]]
        b = -link.target - link.softness * rows[link.row].price
        _put(work, count, values, link.offset, size, b, link.softness)
        link.qp_row = count
        count += 1

    for i in range(size):
        work.previous[i] = u_j[i]
    active = qp.solve_sized(qp_rows, a, factor, count, nominal_j, u_j, size)
    if active < 0:
        qp.give_way(qp_rows, a, factor, hard, nominal_j, u_j, work.trial[:size])
        for i in range(0 if awake else size):
            work.previous[i] = u_j[i]
        active = qp.solve(qp_rows, a, factor, count, nominal_j, u_j)
    agent.failed = active < 0
    if active < 0:
        # At the price of a row that cannot be met, rounding can break the solve off anywhere, even at the
        # opposite bound. The last round's answer already pushed as hard as the agent can.
        for i in range(size):
            u_j[i] = work.previous[i]
    for i in range(size):
        u_j[i] = min(max(u_j[i], bounds[0, first + i]), bounds[1, first + i])

    for k in range(awake):
        link = links[queues[AWAKE_LINKS, k]]
        if not in_conflict or rows[link.row].give > 0.0:
            if active < 0:
                link.price = max(rows[link.row].price, 0.0)
                link.compliance = 0.0
            else:
                link.price = qp_rows[link.qp_row].multiplier
                link.compliance = qp.compliance(qp_rows, a, factor, active, link.qp_row, size)
    if in_conflict:
        for k in joined:
            if rows[links[memberships[k]].row].give == 0.0:
                links[memberships[k]].price = CONFLICT
