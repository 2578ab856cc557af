"""The y-update of one coupled row. It reads only the messages of the row's members.

Each member reports what it supplies (`a . u`), at what price (its multiplier c), and its compliance
(how much more it would supply per unit of price). The row's price lambda becomes the one at which the
members would just meet the row, and each member's target, `-(b_rj + z_rj)`, moves to what it would
supply there. The targets always sum to the row's demand, as the paper's y terms always cancel.

A row sleeps until it is broken, and rests again once it holds and its members' prices agree. Both are
decided from the same messages, so a team whose rows all rest stays put however many rounds follow.

Where the etas differ, a row that cannot be met starts again with a slack of `give * lambda`, and `give`
inversely proportional to its priority. Its members pass the news to their other rows, which do the same.
The rounds then tend to the least `sum_r priority_r slack_r^2`.
"""

import math

from ..._compile import inlined
from ..._model import Record, Records

# No recorded experiment chose the constants below, so take them as not tuned.
# A row that is still unmet at this price cannot be met.
PRICE_LIMIT = 1e10
# Sent in place of a price, which is never negative, by a member that knows of a conflict.
CONFLICT = -1.0
# The give of a row of priority 1. Less is nearer the exact answer, and takes more rounds.
CONFLICT_GIVE = 1e-4
# A sleeping row wakes once it is broken by more than this.
_SLEEP_TOLERANCE = 1e-9
# A row's `floor` when it wakes.
_FIRST_FLOOR = 0.02
# A row takes so many full steps, and half steps from then on.
_NEWTON_UPDATES = 8


@inlined
def tightening(tolerance: float) -> float:
    """How far past zero the rounds aim, so that an iterate near the optimum meets the true rows."""
    return tolerance / 50.0


@inlined
def is_broken(residual: float) -> bool:
    return residual < -_SLEEP_TOLERANCE


@inlined
def _wake(row: Record, links: Records, in_conflict: bool) -> None:
    """Start a row's updates afresh. In a conflict it gets a slack, by its priority."""
    row.is_awake = 1
    row.updates = 0
    row.price = 0.0
    row.floor = _FIRST_FLOOR
    row.shortfall = math.inf
    row.give = CONFLICT_GIVE / row.priority if in_conflict else 0.0
    for k in range(row.first_link, row.first_link + row.links):
        links[k].price, links[k].compliance = 0.0, links[k].norm_squared


@inlined
def update_row(row: Record, links: Records, b: float, tolerance: float) -> bool:
    """Update a unit-norm row from its links' messages. Returns False if the row rests."""
    members = range(row.first_link, row.first_link + row.links)
    residual, norm_squared, told = b, 0.0, False
    for k in members:
        residual += links[k].supply
        norm_squared += links[k].norm_squared
        told |= links[k].price == CONFLICT
    if row.failed or norm_squared == 0.0:
        return False
    tighten = tightening(tolerance)
    if not row.is_awake and not is_broken(residual):
        return False
    slack = 0.0
    if told or not row.is_awake:
        _wake(row, links, told)
    else:
        slack = row.give * max(row.price, 0.0)
        residual += slack
        lowest, highest = math.inf, 0.0
        for k in members:
            if links[k].norm_squared > 1e-12:
                lowest, highest = min(lowest, links[k].price), max(highest, links[k].price)
        agreed = highest - lowest <= tolerance * (1.0 + 0.1 * lowest)
        if agreed and not is_broken(residual) and (residual <= 2.0 * tighten or highest == 0.0):
            return False

    shortfall = tighten - residual
    reported = 0.0
    for k in members:
        reported += links[k].compliance
    # A member at its bounds reports no compliance, so the floor counts instead. While the shortfall does not
    # shrink, the floor is lowered, which makes the price move faster.
    if reported < row.floor and shortfall * row.shortfall > 0.0 and abs(shortfall) > 0.5 * abs(row.shortfall):
        row.floor = max(row.floor / 8.0, 1e-12)
    row.shortfall = shortfall

    # The slack acts as one more member.
    total, weighted = row.give, slack
    for k in members:
        link = links[k]
        weight = max(link.compliance, row.floor * link.norm_squared)
        total += weight
        weighted += weight * link.price
    price = (shortfall + weighted) / total
    if not price < PRICE_LIMIT:
        if row.priority == 0.0 or row.give > 0.0:
            row.failed = 1
            return False
        _wake(row, links, True)
        for k in members:
            links[k].target, links[k].softness = links[k].supply, 1.0
        return True

    # Full steps can cycle between active sets, so a row that has not settled soon takes half steps.
    step = 1.0 if row.updates < _NEWTON_UPDATES else 0.5
    for k in members:
        link = links[k]
        weight = max(link.compliance, row.floor * link.norm_squared)
        target = link.supply + weight * (price - link.price)
        softness = max(total - weight, 1e-3 * total)
        if step == 1.0:
            link.target, link.softness = target, softness
        else:
            link.target += step * (target - link.target)
            link.softness += step * (softness - link.softness)
    row.price += step * (price - row.price)
    row.updates += 1
    return True
