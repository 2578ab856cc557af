"""A way out of a state where a broken barrier has no slope, such as two bodies on one point.

No direction is better than another there, so the rows ask for none. They are read at a state slightly to the
side instead.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from .._compile import Tape
from .._model import Indices, System, model_of
from .kernels.records import FilterCall

# How far each state is shifted, at most. Not tuned.
_HAIR = 1e-4


class SymmetryBreaker:
    """Finds teams in which a broken barrier has no slope, and solves their QPs from a shifted state."""

    def __init__(self, system: System) -> None:
        x, p = model_of(system).symbols()
        self._parameters = p.numel()  # a guarded filter has more after these
        h = model_of(system).function(x, p)[2]
        gradient = ca.jacobian(h, x, {"allow_forward": False})
        # Written so that a slope of NaN, as a plain norm has at zero, counts as none.
        flat = ca.logic_and(h < 0, ca.logic_not(ca.densify(ca.sum2(gradient * gradient)) > 0))
        # Positive for the states that such a barrier reads.
        self._stuck = Tape([x, p], [ca.DM(gradient.sparsity(), 1).T @ flat])
        # No two entries are alike, so any number of bodies part, and always in the same way.
        self._aside = _HAIR * np.random.default_rng(0).uniform(-1, 1, system.state_dim)

    def warm_up(self, batch: int) -> None:
        """Compile what `steer` runs for so many teams."""
        self._stuck.warm_up(batch)

    def steer(self, solve: Callable[[Indices, FilterCall], None], teams: Indices, call: FilterCall) -> None:
        """Replace the inputs in `call.out` of those `teams` that are in such a state, using `solve`."""
        x, p, nominal, out, notes, _ = call
        reads = self._stuck(x[teams], p[teams % len(p), : self._parameters]) > 0
        if not reads.any():
            return
        moved, answers, stuck = x.copy(), np.empty_like(out), teams[reads.any(axis=1)]
        moved[teams] += self._aside * reads
        solve(stuck, call._replace(x=moved, out=answers, notes=notes.copy()))
        out[stuck, : nominal.shape[1]] = answers[stuck, : nominal.shape[1]]
