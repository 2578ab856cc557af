"""Bounds on all that an affine closed loop can do within a horizon.

While no input is clipped, the velocity at the start of each period follows a linear recursion, and a state or
an input moves by `R v` in all. v is the first velocity, and R depends only on the time. With K the Jacobian
of the velocity in the closed loop, and any e:

    v = K e + r            R v = (R K) e + R r

The envelope is the range, over time, of each entry of R K and of R. It is tight for the e that leads from
where the horizon ends to the present: R K stays bounded while a team comes to rest, and r is the drift left.
The ranges are built by doubling the time, so a horizon of N periods takes log N products.
"""

from functools import reduce
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from .._geometry import rk4
from .._model import Array, Counts, Indices, Offsets, Records, new_records
from .kernels.records import INTERVAL
from .kernels.resting import ROUNDING

# Smaller entries of a product are dropped, so that a large team's matrices stay sparse.
_NEGLIGIBLE = 1e-15
# An envelope is given up if one product of matrices takes about so many multiplications.
_MOST_PRODUCTS = 2e8


class LinearLoop(NamedTuple):
    """The Jacobians of z' and of the law."""

    by_state: ca.DM
    by_input: ca.DM
    law: ca.DM


class NoEnvelopeError(Exception):
    """Its text says why."""


class NonlinearLoopError(NoEnvelopeError):
    """The loop is not affine."""


class _Range(NamedTuple):
    """A matrix of intervals."""

    low: sparse.csr_array
    high: sparse.csr_array

    def joined(self, other: "_Range") -> "_Range":
        return _Range(_trimmed(self.low.minimum(other.low)), _trimmed(self.high.maximum(other.high)))

    def mapped(self, factor: sparse.csr_array, shift: sparse.csr_array) -> "_Range":
        """`shift + self @ factor`"""
        middle = shift + _times((self.low + self.high) / 2, factor)
        radius = _times((self.high - self.low) / 2, abs(factor))
        return _Range(middle - radius, middle + radius)

    def paired(self) -> sparse.csr_array:
        """The intervals as complex numbers, low + i high, so that both ends share one pattern."""
        return _trimmed(self.low + 1j * self.high)

    def row_sums(self) -> Array:
        return (-self.low).maximum(self.high).sum(axis=1)


class _Stretch(NamedTuple):
    """What some periods do. The rows of R are the moving entries of z, and then the inputs.

    The ranges have only the rows that are bounded: the inputs, and then the watched entries.
    """

    transition: sparse.csr_array  # from the first velocity to the last
    response: sparse.csr_array  # R at the end
    by_drift: _Range  # of R on the way
    by_distance: _Range  # of R K


def make_envelope(
    loop: LinearLoop, watched: Offsets, period: float, substeps: int, horizon: int
) -> tuple[Counts, Records]:
    """Sparse rows over (v, e, r, magnitude): of e, of r, and of each input's and watched entry's move."""
    by_state, by_input, law = (_trimmed(sparse.csr_array(each.sparse())) for each in loop)
    size = by_state.shape[0]
    identity = sparse.csr_array(sparse.identity(size))
    closed = by_state + by_input @ law
    outputs = _trimmed(sparse.vstack([identity, law], format="csr"))
    kept = np.concatenate([np.arange(size, outputs.shape[0]), watched])
    steps = rk4(lambda move: identity + by_state @ move, 0 * identity, period, substeps)
    moves = [point for step in steps for point in step.control_points()]
    _, response, by_drift, by_distance = _stretch(moves, closed, outputs, kept, horizon)

    gains = by_drift.row_sums() + by_distance.row_sums() + abs(outputs[kept]).sum(axis=1)
    rounding = sparse.csr_array(ROUNDING * horizon * gains[:, None])
    exact = (1 + 1j) * sparse.bmat([[-response[:size], None], [identity, -closed]], format="csr")
    exact.resize(2 * size, 3 * size + 1)
    blocks = [
        sparse.csr_array((kept.size, size)),
        by_distance.paired(),
        by_drift.paired(),
        (1j - 1) * rounding,
    ]
    del by_drift, by_distance
    table = sparse.vstack([exact, sparse.hstack(blocks, format="csr")], format="csr")
    entries = new_records(table.nnz, INTERVAL)
    entries["column"] = table.indices
    entries["low"] = table.data.real
    entries["high"] = table.data.imag
    return table.indptr.astype(np.int64), entries


def _stretch(
    moves: list[sparse.csr_array],
    closed: sparse.csr_array,
    outputs: sparse.csr_array,
    kept: Indices,
    horizon: int,
) -> _Stretch:
    """The `_Stretch` of a whole horizon. `moves` are the states' R at one period's Bezier points."""

    def then(first: _Stretch, second: _Stretch) -> _Stretch:
        reached = first.response[kept]
        decayed = _times(first.transition, closed)
        moved = _times(reached, closed)
        return _Stretch(
            _times(second.transition, first.transition),
            _trimmed(first.response + _times(second.response, first.transition)),
            first.by_drift.joined(second.by_drift.mapped(first.transition, reached)),
            first.by_distance.joined(second.by_drift.mapped(decayed, moved)),
        )

    responses = [sparse.csr_array(outputs.shape), *(_times(outputs, move) for move in moves)]
    stretch = _Stretch(
        outputs[: closed.shape[0]] + _times(closed, moves[-1]),
        responses[-1],
        _range_of([response[kept] for response in responses]),
        _range_of([_times(response[kept], closed) for response in responses]),
    )
    whole = None
    for bit in range(horizon.bit_length() - 1):
        if horizon >> bit & 1:
            # The longer stretch goes first, while the motion has not yet died down.
            whole = stretch if whole is None else then(stretch, whole)
        stretch = then(stretch, stretch)
    return stretch if whole is None else then(stretch, whole)


def _range_of(matrices: list[sparse.csr_array]) -> _Range:
    return reduce(_Range.joined, (_Range(each, each) for each in matrices))


def _times(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The sparse product, without negligible entries. It gives up if that grows too dense or large."""
    if left.nnz * right.nnz > _MOST_PRODUCTS * right.shape[0]:
        raise NoEnvelopeError("a motion spreads to too many of the team's states")
    product = left @ right
    sizes = np.abs(product.data)
    if not sizes.sum() < 1e100:
        raise NoEnvelopeError("its motion grows without bound")
    product.data[sizes <= _NEGLIGIBLE] = 0.0
    product.eliminate_zeros()
    return _trimmed(product)


def _trimmed(matrix: sparse.csr_array) -> sparse.csr_array:
    """A compact copy. SciPy may leave a result with arrays twice as long, and indices twice as wide."""
    indices = matrix.indices.astype(np.int32)
    starts = matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data.copy(), indices, starts), shape=matrix.shape)
