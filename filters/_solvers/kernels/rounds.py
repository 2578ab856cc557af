"""The rounds of one team: every agent solves, then every row updates.

An agent whose rows all rest would repeat its last answer, so only the others are visited. The result
is that of running everyone in every round, at a cost that follows the rows that bind.
"""

import math

from numba import int64

from ..._compile import inlined, kernel, pasted
from ..._model import Array, Offsets, Record, Records
from .local import keeps_nominal, solve_agent
from .records import AGENT_QUEUE, PLANAR, ROW_QUEUE, Team, Work
from .y_update import is_broken, tightening, update_row


@inlined
def coupled_residual(row: Record, values: Array, columns: Offsets, u: Array) -> float:
    """A coupled row's `a . u + b`, which is negative where it is broken."""
    total = values[row.offset]
    for k in range(row.offset + 1, row.offset + 1 + row.entries):
        total += values[k] * u[columns[k]]
    return total


@inlined
def report_supply(link: Record, agent: Record, values: Array, u: Array) -> None:
    """Write an agent's `a . u` and `|a|^2` for one row into its link."""
    if agent.inputs == PLANAR:
        _report_supply(link, agent, PLANAR, values, u)
    else:
        _report_supply(link, agent, int64(agent.inputs), values, u)


@inlined
def _report_supply(link: Record, agent: Record, size: int, values: Array, u: Array) -> None:
    supply, norm_squared = 0.0, 0.0
    for i in range(size):
        a = values[link.offset + i]
        supply += a * u[agent.first_input + i]
        norm_squared += a * a
    link.supply, link.norm_squared = supply, norm_squared


@inlined
def needs_nothing(team: Team, values: Array, nominal: Array, u: Array, tolerance: float) -> bool:
    """Whether the clipped nominal input, left in `u`, meets every row. They need not have unit norm yet."""
    agents, rows, columns = team.agents, team.rows, team.columns
    for j in range(agents.size):
        if not keeps_nominal(agents[j], team, values, nominal, u, tightening(tolerance)):
            return False
    met = 0
    while met < rows.size and 0.0 <= coupled_residual(rows[met], values, columns, u) < math.inf:
        met += 1
    return met == rows.size


@pasted
def run_rounds(
    team: Team, work: Work, values: Array, nominal: Array, u: Array, max_rounds: int, tolerance: float
) -> tuple[int, bool]:
    """Run the rounds. Returns how many ran, and whether every row came to rest without giving way."""
    agents, rows, links, memberships = team.agents, team.rows, team.links, team.memberships
    agent_queue, row_queue = work.queues[AGENT_QUEUE], work.queues[ROW_QUEUE]
    for j in range(agents.size):
        agent_queue[j] = j
    for r in range(rows.size):
        row_queue[r] = r
        rows[r].is_queued = 1
        rows[r].is_awake = rows[r].failed = 0
        rows[r].give = 0.0
    for k in range(links.size):
        links[k].price = 0.0
    agents_queued, rows_queued, tighten = agents.size, rows.size, tightening(tolerance)

    rounds, failed = 0, False
    while agents_queued and rounds < max_rounds:
        rounds += 1
        for place in range(agents_queued):
            agent = agents[agent_queue[place]]
            agent.is_queued = agent.failed = 0
            if rounds == 1 and keeps_nominal(agent, team, values, nominal, u, tighten):
                continue
            if agent.inputs == PLANAR:
                solve_agent(agent, PLANAR, team, work, values, nominal, u, tighten)
            else:
                solve_agent(agent, int64(agent.inputs), team, work, values, nominal, u, tighten)
            if rounds == 1:
                continue
            for k in range(agent.first_membership, agent.first_membership + agent.memberships):
                r = links[memberships[k]].row
                if not rows[r].is_queued:
                    rows[r].is_queued = 1
                    row_queue[rows_queued] = r
                    rows_queued += 1
        agents_queued = 0
        for place in range(rows_queued):
            row = rows[row_queue[place]]
            row.is_queued = 0
            if not row.is_awake and not is_broken(coupled_residual(row, values, team.columns, u)):
                continue
            members = range(row.first_link, row.first_link + row.links)
            for k in members:
                report_supply(links[k], agents[links[k].agent], values, u)
            if update_row(row, links, values[row.offset], tolerance):
                for k in members:
                    j = links[k].agent
                    if not agents[j].is_queued:
                        agents[j].is_queued = 1
                        agent_queue[agents_queued] = j
                        agents_queued += 1
            failed |= row.failed != 0 or row.give > 0.0
        rows_queued = 0
    for j in range(agents.size):
        failed |= agents[j].failed != 0
    return rounds, agents_queued == 0 and not failed


@kernel
def update_rows(rows: Records, links: Records, values: Array, tolerance: float) -> None:
    """Run every row's y-update, for an `AgentNode` whose links already hold this round's messages."""
    for r in range(rows.size):
        update_row(rows[r], links, values[rows[r].offset], tolerance)
