"""Writing the rows of a period's contacts into the solver's records, after the declared rows.

With h the clearance less the margin, and r the first derivative of either position that an input enters:

    h+ = (d/dt + alpha)^(r - 1) h        the row is (d/dt + beta) h+ >= 0

That is the row of a declared barrier over two agents. A passive body's falls on those who move it.
"""

import math

from ..._compile import Pointer, ShortLooped, call_at, inlined, routine
from ..._geometry import (
    AT_POINT,
    Vector,
    dot,
    minus,
    norm,
    obstacle_at,
    scaled,
    share_along,
    shifted,
    vector_at,
)
from ..._model import NOTHING_NEAR, NOWHERE, Record
from ..._rows import CLEARLY, DERIVATIVE_SIZE, PUSH, WEIGHT_FLOOR
from ..kernels.records import LINKS, LOCAL_ROWS, ROWS
from .finding import OF_BODIES, OF_OBSTACLES, choose_contacts
from .records import COEFFICIENTS, DISTANCE, LIFT, MEMBERS, OWN_ROWS, VALUES, Contacts

# Two centres nearer than this share of their radii have no direction between them, and are given one.
_COINCIDENT = 1e-6


@ShortLooped
def refill(workspace: Pointer[Contacts], obstacles: int) -> int:
    """Once the tape's values are in place, add the bodies' barriers and rows. `obstacles` is an address."""
    contacts = workspace[0]
    bodies, values, chosen = contacts.bodies, contacts.values, contacts.chosen
    start, job = int(values.ctypes.data), contacts.measure
    call_at(job.entry, (job.workspace, AT_POINT, start, 0, start + 8 * bodies[0].barrier, 1, obstacles))
    for k in range(bodies.size):
        bodies[k].lowest_lift = values[bodies[k].barrier] - bodies[k].margin
    for j in range(contacts.shares.size):
        contacts.shares[j].rows = 0
    contacts.used[VALUES] = contacts.first_value
    contacts.used[OWN_ROWS] = 0
    contacts.sizes[ROWS] = contacts.declared.rows.size
    contacts.sizes[LINKS] = contacts.declared.links.size

    choose_contacts(contacts, obstacles)
    for kind in (OF_OBSTACLES, OF_BODIES):
        for k in range(bodies.size):
            for sector in range(chosen.shape[2]):
                thing = chosen[kind, k, sector]
                if thing != NOWHERE and not (
                    kind == OF_BODIES and thing < k and _has_chosen(contacts, thing, k)
                ):
                    _add_contact(workspace, k, thing, obstacles if kind == OF_OBSTACLES else 0, sector)
    for k in range(bodies.size):
        body, h_plus = bodies[k], contacts.barriers + bodies[k].barrier
        if values[h_plus] == NOTHING_NEAR:  # it has no contact, so its h+ is that of a body at rest
            values[h_plus] = body.lowest_lift * body.alpha ** (min(body.order, contacts.highest_order) - 1)
    _group_by_agent(contacts)
    return 0


@inlined
def _has_chosen(contacts: Contacts, k: int, other: int) -> bool:
    found = False
    for sector in range(contacts.chosen.shape[2]):
        found |= contacts.chosen[OF_BODIES, k, sector] == other
    return found


@routine
def _add_contact(workspace: Pointer[Contacts], k: int, thing: int, obstacles: int, sector: int) -> None:
    """Write the row between body k and `thing`, and lower the bodies' h+ to that of this contact.

    `thing` is an item of the table at `obstacles`, or another body if that address is zero.
    """
    contacts = workspace[0]
    values, first, second = contacts.values, contacts.bodies[k], contacts.bodies[k if obstacles else thing]
    order, alpha = min(first.order, second.order), (first.alpha + second.alpha) / 2
    reach = contacts.nearby.radii[k] + _offsets(
        contacts, first, thing, obstacles, order, contacts.is_flat[k, sector]
    )
    normal = _distances(contacts, order, reach, k + thing)

    # The derivatives of h, less what the disturbances can take. Each lift leaves one fewer.
    lift, clearance, factorial = contacts.series[LIFT], contacts.series[DISTANCE, 0] - reach, 1.0
    for n in range(1, order + 1):
        factorial, at = factorial * n, n * DERIVATIVE_SIZE + PUSH
        push = values[first.start + at] + (0.0 if obstacles else values[second.start + at])
        lift[n] = factorial * contacts.series[DISTANCE, n] - push
    margin = max(first.margin + values[first.start + PUSH], second.margin + values[second.start + PUSH])
    lowest = least_scaled = lift[0] = clearance - margin
    for done in range(1, order):
        for n in range(order + 1 - done):
            lift[n] = lift[n + 1] + alpha * lift[n]
        lowest, least_scaled = min(lowest, lift[0]), min(least_scaled, lift[0] / alpha**done)
    b = lift[1] + (first.beta + second.beta) / 2 * lift[0]
    for body in (first, second):
        body.lowest_lift = min(body.lowest_lift, lowest)
        values[contacts.barriers + body.barrier] = min(values[contacts.barriers + body.barrier], lift[0])
    spare = least_scaled + CLEARLY * clearance + margin + 1e-6
    values[2 * contacts.barriers] = min(values[2 * contacts.barriers], spare)

    contacts.used[MEMBERS] = 0
    _add_gains(contacts, first, order, normal, second.agent)
    if not obstacles:
        _add_gains(contacts, second, order, scaled(-1.0, normal), first.agent)
    if contacts.is_altruistic:
        weight = max(first.eta, second.eta) / max(clearance, WEIGHT_FLOOR)
        _add_to_hamilton(contacts, first, second, order, normal, b, weight)
    members = contacts.used[MEMBERS]
    if contacts.is_independent:
        for m in range(members):
            _add_row(contacts, m, m + 1, b / members, first, second)
    else:
        _add_row(contacts, 0, members, b, first, second)
    for m in range(members):
        contacts.shares[contacts.members[m]].is_member = 0


@inlined
def _offsets(contacts: Contacts, body: Record, thing: int, obstacles: int, order: int, is_flat: int) -> float:
    """Write the Taylor coefficients of the way from the thing to the body. Returns the thing's radius."""
    values, factorial = contacts.values, 1.0
    nearest = across = (0.0, 0.0, 0.0)
    if obstacles:
        end, along, radius = obstacle_at(obstacles, thing)
        share = share_along(minus(vector_at(values, body.start), end), along)
        nearest = shifted(end, share, along)
        # Beside a segment, motion along it changes nothing.
        across = scaled(1.0 / norm(along), along) if 0.0 < share < 1.0 else across
    else:
        radius = contacts.nearby.radii[thing]
    for n in range(order + 1):
        own, factorial = vector_at(values, body.start + n * DERIVATIVE_SIZE), factorial * max(n, 1)
        if obstacles:
            offset = shifted(own, -dot(own, across), across) if n else minus(own, nearest)
            if n and is_flat:
                away = vector_at(contacts.offsets[0], 0)
                offset = scaled(dot(own, away) / dot(away, away), away)
        else:
            offset = minus(own, vector_at(values, contacts.bodies[thing].start + n * DERIVATIVE_SIZE))
        for i in range(3):
            contacts.offsets[n, i] = offset[i] / factorial
    return radius


@inlined
def _distances(contacts: Contacts, order: int, reach: float, salt: int) -> Vector:
    """Write the Taylor coefficients of the distance, as the root of its square. Returns its direction."""
    offsets, distance = contacts.offsets, contacts.series[DISTANCE]
    if norm(vector_at(offsets[0], 0)) < _COINCIDENT * reach:
        offsets[0, 0], offsets[0, 1] = (
            _COINCIDENT * reach * math.cos(salt),
            _COINCIDENT * reach * math.sin(salt),
        )
    distance[0] = norm(vector_at(offsets[0], 0))
    for n in range(1, order + 1):
        total = 0.0
        for m in range(n + 1):
            total += dot(vector_at(offsets[m], 0), vector_at(offsets[n - m], 0))
        for m in range(1, n):
            total -= distance[m] * distance[n - m]
        distance[n] = total / (2.0 * distance[0])
    return scaled(1.0 / distance[0], vector_at(offsets[0], 0))


@inlined
def _add_gains(contacts: Contacts, body: Record, order: int, normal: Vector, partner: int) -> None:
    """Add to the row's `a` what the inputs that move this body do along `normal`."""
    for m in range(body.first_mover, body.first_mover + (body.movers if body.order == order else 0)):
        j, start = contacts.movers[m].agent, contacts.movers[m].start
        agent, share = contacts.team.agents[j], contacts.shares[j]
        if contacts.is_independent and j != body.agent and j != partner:
            continue
        for i in range(agent.inputs):
            before = contacts.a[agent.first_input + i] if share.is_member else 0.0
            contacts.a[agent.first_input + i] = before + dot(
                normal, vector_at(contacts.values, start + 3 + 3 * i)
            )
        if not share.is_member:
            share.is_member = 1
            contacts.members[contacts.used[MEMBERS]] = j
            contacts.used[MEMBERS] += 1


@inlined
def _add_to_hamilton(
    contacts: Contacts, first: Record, second: Record, order: int, normal: Vector, b: float, weight: float
) -> None:
    """Add each agent's part of a contact's row, times `weight`, to that agent's Hamilton row.

    The part of `b` that comes from no agent's motion is split equally between the contact's bodies.
    """
    values, coefficients = contacts.values, contacts.series[COEFFICIENTS]
    owners = 1 + (first.start != second.start)
    for m in range(contacts.used[MEMBERS]):
        agent = contacts.team.agents[contacts.members[m]]
        offset = contacts.shares[contacts.members[m]].hamilton
        for i in range(agent.inputs):
            values[offset + i] += weight * contacts.a[agent.first_input + i]
    # The coefficients of (s + alpha)^(order - 1).
    coefficients[order - 1] = 1.0
    for n in range(order - 2, -1, -1):
        coefficients[n] = coefficients[n + 1] * (first.alpha + second.alpha) / 2 * (n + 1) / (order - 1 - n)
    for side in range(owners):
        body, direction = (second, scaled(-1.0, normal)) if side else (first, normal)
        own = 0.0
        for n in range(order):
            own += coefficients[n] * dot(direction, vector_at(values, body.start + (n + 1) * DERIVATIVE_SIZE))
        b -= own
        for m in range(body.first_mover, body.first_mover + (body.movers if body.order == order else 0)):
            if contacts.movers[m].agent != body.agent:
                part = dot(direction, vector_at(values, contacts.movers[m].start))
                _add_to_b(contacts, contacts.movers[m].agent, weight * part)
                own -= part
        _add_to_b(contacts, body.agent, weight * own)
    for side in range(owners):
        _add_to_b(contacts, second.agent if side else first.agent, weight * b / owners)


@inlined
def _add_to_b(contacts: Contacts, j: int, amount: float) -> None:
    """Add to the `b` of agent j's Hamilton row, unless j is NOWHERE."""
    if j != NOWHERE:
        contacts.values[contacts.shares[j].hamilton + int(contacts.team.agents[j].inputs)] += amount


@inlined
def _add_row(contacts: Contacts, start: int, stop: int, b: float, first: Record, second: Record) -> None:
    """Write a row over `members[start:stop]`, unless no input can break it or a member has no room left."""
    team, values, least, has_room = contacts.team, contacts.values, b, True
    for m in range(start, stop):
        agent, share = team.agents[contacts.members[m]], contacts.shares[contacts.members[m]]
        has_room &= share.rows < share.room
        for i in range(agent.first_input, agent.first_input + agent.inputs):
            least += contacts.a[i] * team.bounds[int(contacts.a[i] < 0.0), i] if contacts.a[i] else 0.0
    if least >= 0.0 or not has_room:
        return
    offset, is_own, priority = contacts.used[VALUES], stop - start == 1, max(first.priority, second.priority)
    at = offset if is_own else offset + 1
    for m in range(start, stop):
        j = contacts.members[m]
        contacts.shares[j].rows += 1
        if not is_own:
            link = team.links[contacts.sizes[LINKS] + m - start]
            link.row = contacts.sizes[ROWS]
            link.agent = j
            link.offset = at
        for i in range(team.agents[j].first_input, team.agents[j].first_input + team.agents[j].inputs):
            values[at] = contacts.a[i]
            team.columns[at] = i
            at += 1
    # An own row has its `b` after its `a`, and a coupled row before.
    values[at if is_own else offset] = b
    contacts.used[VALUES] = at + is_own
    if is_own:
        own = contacts.own_rows[contacts.used[OWN_ROWS]]
        own.agent = contacts.members[start]
        own.offset = offset
        own.barrier = first.barrier
        own.partner = second.barrier
        own.priority = priority
        contacts.used[OWN_ROWS] += 1
    else:
        row = team.rows[contacts.sizes[ROWS]]
        row.offset = offset
        row.entries = at - offset - 1
        row.barrier = first.barrier
        row.partner = second.barrier
        row.first_link = contacts.sizes[LINKS]
        row.links = stop - start
        row.priority = priority * contacts.by_eta
        contacts.sizes[ROWS] += 1
        contacts.sizes[LINKS] += stop - start


@inlined
def _group_by_agent(contacts: Contacts) -> None:
    """Lay each agent's local rows and memberships side by side. Its Hamilton row stays last."""
    team, declared = contacts.team, contacts.declared
    agents, locals_, memberships = team.agents, 0, 0
    for j in range(agents.size):
        agents[j].locals = declared.agents[j].locals
        agents[j].memberships = 0
    for k in range(contacts.used[OWN_ROWS]):
        agents[contacts.own_rows[k].agent].locals += 1
    for k in range(contacts.sizes[LINKS]):
        agents[team.links[k].agent].memberships += 1
    for j in range(agents.size):
        agent = agents[j]
        agent.first_local = locals_
        agent.first_membership = memberships
        locals_ += int(agent.locals)
        memberships += int(agent.memberships)
        # They are counted again as the rows are appended.
        agent.locals = agent.memberships = 0
    contacts.sizes[LOCAL_ROWS] = locals_
    for k in range(contacts.used[OWN_ROWS]):
        _append_local(contacts, agents[contacts.own_rows[k].agent], contacts.own_rows[k])
    for j in range(agents.size):
        for k in range(
            declared.agents[j].first_local, declared.agents[j].first_local + declared.agents[j].locals
        ):
            _append_local(contacts, agents[j], declared.local_rows[k])
    for k in range(contacts.sizes[LINKS]):
        agent = agents[team.links[k].agent]
        team.memberships[agent.first_membership + agent.memberships] = k
        agent.memberships += 1


@inlined
def _append_local(contacts: Contacts, agent: Record, source: Record) -> None:
    row = contacts.team.local_rows[agent.first_local + agent.locals]
    row.offset = source.offset
    row.barrier = source.barrier
    row.partner = source.partner
    row.priority = source.priority
    agent.locals += 1
