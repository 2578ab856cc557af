"""Each body's position and its time derivatives, in symbols, up to the first that an input enters.

A kernel makes the high-order constraint of each near pair from these: see `_solvers/contacts`.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._model import NOWHERE, Array, Counts, Expression, listing, model_of
from .lifts import MAX_LIFTS, Calculus, entries, reached_states, sparse

# The order of a body that no input ever moves.
UNMOVED = MAX_LIFTS + 2
# The numbers for each derivative: three coordinates, and the most that the disturbances can add to it. For
# the position itself, that is the observer's padding.
DERIVATIVE_SIZE, PUSH = 4, 3


class Mover(NamedTuple):
    """An actuated agent whose input enters a body's highest derivative."""

    body: int  # among the bodies
    agent: int  # among the actuated ones
    # Where its numbers start in `Motions.values`: three for its drift's part of that derivative, and then
    # three for the gain of each of its inputs.
    start: int


class Motions(NamedTuple):
    """The bodies' positions and their time derivatives, as one column of symbols."""

    values: Expression  # a block for each body (its derivatives, and whether it is gone), then the movers'
    block_size: int  # the entries in one body's block
    orders: Counts  # by body, the first derivative that an input enters
    movers: list[Mover]  # sorted by body
    inputs: Counts  # for each of the values, the input that it is a gain of, or NOWHERE


class _Pool:
    """Collects the nonzeros of matrices, so that symbols are indexed only once."""

    def __init__(self) -> None:
        self.parts, self._size = [ca.SX(0.0)], 1

    def add(self, matrix: Expression) -> dict[tuple[int, int], int]:
        """The place of each nonzero by its row and column. Place 0 holds zero."""
        places = zip(*(each.tolist() for each in entries(matrix)), strict=True)
        found = {place: self._size + k for k, place in enumerate(places)}
        self.parts.append(ca.vec(matrix.nz[:]))
        self._size += matrix.nnz()
        return found


def body_motions(calculus: Calculus, disturbance: Array) -> Motions:
    """Differentiate each body's position until an input appears."""
    system, bodies = calculus.system, model_of(calculus.system).bodies
    count, size = bodies.coordinates.shape
    pool, orders = _Pool(), np.full(count, UNMOVED, dtype=np.int64)
    is_waiting = np.isin(bodies.coordinates, list(reached_states(calculus))).sum(axis=1) > 0
    by_body = sparse(
        np.arange(count * size) // size, np.arange(count * size), np.ones(count * size), (count, count * size)
    )
    derivative = calculus.x[bodies.coordinates.ravel().tolist(), :]
    levels = [(pool.add(derivative), pool.add(calculus.body_paddings))]
    gains: dict[tuple[int, int], int] = {}
    drifts: dict[int, dict[tuple[int, int], int]] = {}
    while is_waiting.any():
        if (order := len(levels)) == UNMOVED:
            raise ValueError(
                f"No input appears in the first {order - 1} derivatives of the position of "
                f"{listing(np.array(bodies.names)[is_waiting].tolist())}. Actuate an agent nearer to them."
            )
        # A body that has its order needs no further derivatives.
        gradient = calculus.gradient(derivative * ca.DM(np.repeat(orders == UNMOVED, size).astype(float)))
        by_input = calculus.along_inputs(gradient)
        by_agent = calculus.by_agent(gradient @ ca.diag(calculus.f + calculus.offsets))
        derivative = ca.densify(ca.sum2(by_agent)) + calculus.along_parameters(derivative)
        push = ca.SX(count, 1)
        if disturbance.any():
            push = ca.sqrt(by_body @ calculus.by_agent(gradient * gradient)) @ ca.DM(disturbance)
        levels.append((pool.add(derivative), pool.add(push)))
        gains |= pool.add(by_input)
        drifts[order] = pool.add(by_agent)
        moved = entries(by_input)[0] // size
        orders[moved], is_waiting[moved] = order, False

    z = ca.vertcat(calculus.x, calculus.parameters, 0.0)
    flags = pool.add(z[bodies.gone_flags.tolist(), :])

    def vector(found: dict[tuple[int, int], int], body: int, column: int) -> list[int]:
        return [found.get((body * size + i, column), 0) if i < size else 0 for i in range(3)]

    picks: list[int] = []
    for body in range(count):
        for derivatives, pushes in levels:
            picks += [*vector(derivatives, body, 0), pushes.get((body, 0), 0)]
        picks.append(flags.get((body, 0), 0))
    inputs, movers = [NOWHERE] * len(picks), []
    actuated = np.unique(calculus.agent_of_input, return_inverse=True)[1].tolist()
    for body, agent in sorted({(row // size, actuated[column]) for row, column in gains}):
        name = system.actuated_names[agent]
        movers.append(Mover(body, agent, len(picks)))
        span = range(system.input_dim)[system.input_slices[name]]
        picks += vector(drifts[int(orders[body])], body, calculus.agent_index[name])
        picks += [pick for k in span for pick in vector(gains, body, k)]
        inputs += [NOWHERE] * 3 + [k for k in span for _ in range(3)]
    values = ca.vertcat(*pool.parts)[picks, :]
    return Motions(
        values=values,
        block_size=DERIVATIVE_SIZE * len(levels) + 1,
        orders=orders,
        movers=movers,
        inputs=np.array(inputs, dtype=np.int64),
    )
