"""One agent's local problem. It reads its own rows and what the y-updates handed back, nothing else.

    min |u - nominal|^2 / 2 + sum_r s_r^2 / (2 softness_r)
    s.t. a_r . u - target_r - softness_r lambda_r + s_r >= 0     for its coupled rows that are awake
         own rows, the Hamilton row, the bounds

The Hamilton row is very stiff but not hard, so it yields, by the least squared slack, to prices that
only a conflict with safety rows can raise. Once one of its coupled rows is in a conflict that eta
decides (see `y_update`), the agent's own rows are soft too, and its Hamilton row is softer than any.
"""

import math
from typing import Any

from ..._compile import inlined, kernel
from . import qp
from .y_update import CONFLICT, CONFLICT_GIVE

_HAMILTON_GIVE = 300 * CONFLICT_GIVE


@inlined
def _put(work: Any, k: int, values: Any, offset: int, size: int, b: float, softness: float) -> bool:
    """Write QP row k, and say whether any input enters it."""
    qp_rows, a = work[0], work[1]
    qp_rows[k].b, qp_rows[k].softness = b, softness
    enters = False
    for i in range(size):
        a[k, i] = values[offset + i]
        enters |= a[k, i] != 0.0
    return enters


@inlined
def _put_bounds(work: Any, bounds: Any, first: int, size: int) -> int:
    qp_rows, a = work[0], work[1]
    count = 0
    for i in range(size):
        for side in range(2):
            if math.isfinite(bounds[side, first + i]):
                sign = 1.0 - 2.0 * side
                for j in range(size):
                    a[count, j] = sign if j == i else 0.0
                row = qp_rows[count]
                row.b, row.softness, row.rank = -sign * bounds[side, first + i], 0.0, qp.BOUND
                row.priority = 1.0
                count += 1
    return count


@kernel
def solve_local(j: int, team: Any, work: Any, values: Any, nominal: Any, u: Any, tighten: float) -> None:
    """Write agent j's input into `u`, and its messages into its links."""
    agents, local_rows, rows, links, memberships, bounds, _ = team
    qp_rows, a, factor, scratch, _ = work
    agent = agents[j]
    first, size = agent.first_input, agent.inputs
    wish, mine = nominal[first : first + size], u[first : first + size]

    joined = range(agent.first_membership, agent.first_membership + agent.memberships)
    in_conflict = False
    for k in joined:
        in_conflict |= rows[links[memberships[k]].row].give > 0.0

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
    for k in joined:
        link = links[memberships[k]]
        if rows[link.row].is_awake:
            b = -link.target - link.softness * rows[link.row].price
            _put(work, count, values, link.offset, size, b, link.softness)
            link.qp_row = count
            count += 1

    active = qp.solve(qp_rows, a, factor, count, wish, mine)
    if active < 0:
        qp.give_way(qp_rows, a, factor, hard, wish, mine, scratch[:size])
        active = qp.solve(qp_rows, a, factor, count, wish, mine)
    agent.failed = active < 0
    for i in range(size):
        mine[i] = min(max(mine[i], bounds[0, first + i]), bounds[1, first + i])

    for k in joined:
        link = links[memberships[k]]
        link.price = 0.0
        if in_conflict and rows[link.row].give == 0.0:
            link.price = CONFLICT
        elif rows[link.row].is_awake:
            link.price = qp_rows[link.qp_row].multiplier
            link.compliance = qp.compliance(qp_rows, a, factor, max(active, 0), link.qp_row, size)
