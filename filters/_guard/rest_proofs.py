"""The tapes with which a nonlinear plan proves that it has come to rest: see `kernels/resting.py`."""

import casadi as ca
import numpy as np

from .._compile import Bound, Tape, interval_runner
from .._rows import entries, jacobian
from .kernels.resting import RestProof, find_rest_box


class RestTapes:
    """The tapes for one backup's proof of rest.

    `velocity` and `law` are functions of [z, u], and the moving entries of z come first.
    """

    def __init__(self, velocity: ca.Function, law: ca.Function, period: float) -> None:
        moving = velocity.numel_out(0)
        inputs = law.numel_out(0)
        sizes = {
            "z": velocity.numel_in(0) - inputs,
            "within": moving,
            "lower": inputs,
            "upper": inputs,
            "u": inputs,
        }
        z, within, lower, upper, u = (ca.SX.sym(name, size) for name, size in sizes.items())
        # The input is that of the period's start, while the velocity is read all through the period.
        held = ca.fmin(ca.fmax(law(ca.vertcat(z, u)), lower), upper)
        slope = velocity(ca.vertcat(within, z[moving:, :], u))
        parts = ca.Function("parts", [z, within, u], [slope, jacobian(slope, within), jacobian(slope, u)])
        slope, by_state, by_input = parts(z, within, held)
        closed = (by_state + by_input @ jacobian(held, z[:moving])).T
        given = [z, within, lower, upper]
        self._velocity = Tape(given, [slope])
        self._slopes = Tape(given, [closed.nz[:], ca.project(by_state.T, closed.sparsity()).nz[:]])
        columns, rows = entries(closed)
        self._columns = columns
        self._row_starts = np.searchsorted(rows, np.arange(moving + 1))
        self._size = z.numel()
        self._inputs = inputs
        self._period = period

    def new_proof(self) -> Bound:
        """One thread's `find_rest_box`."""
        velocity, slopes = (
            np.array([t.new_registers(t.plain, 1)] * 2) for t in (self._velocity, self._slopes)
        )
        proof = RestProof(
            intervals=interval_runner().address,
            velocity_code=self._velocity.plain.words.ctypes.data,
            velocity_box=velocity,
            slopes_code=self._slopes.plain.words.ctypes.data,
            slopes_box=slopes,
            row_starts=self._row_starts.astype(np.int64),
            columns=self._columns.astype(np.int64),
            size=self._size,
            inputs=self._inputs,
            period=self._period,
            radii=np.zeros((3, self._row_starts.size - 1)),
        )
        return Bound(find_rest_box, proof, 6, self)
