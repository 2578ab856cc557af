"""The guard's tapes, and what its kernels need to know of them."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._compile import Tape
from .._model import Array, Expression
from .._rows import Calculus, entries
from .backups import Backup
from .integration import integrate
from .records import BACKUP, STEP, Rules


def compile_rules(
    calculus: Calculus, backups: Sequence[Backup], rows: Tape, floors: Array, period: float, substeps: int
) -> tuple[Rules, list[Tape], Tape]:
    """The rules, the tapes that become programs, and the barriers' own tape."""
    system, x, p = calculus.system, calculus.x, calculus.p
    u = ca.SX.sym("u", system.input_dim)
    next_x, next_p, lowest = integrate(system, x, p, u, ca.SX(0, 1), period, substeps)
    still = calculus.rates.is_zero()
    moving = x if still else ca.vertcat(x, p)
    velocity = ca.densify(ca.vertcat(calculus.f + calculus.g @ u, calculus.rates)[: moving.numel()])
    tapes = [Tape([x, p, u], [next_x if still else ca.vertcat(next_x, next_p), lowest]), rows]
    loop = _ClosedLoop(velocity, moving, u, system.input_bounds)

    records: list[tuple[Any, ...]] = []
    bending: list[Any] = []
    places = [np.zeros((2, 0), dtype=np.intp)]
    for backup in backups:
        if twin := [k for k, other in enumerate(backups[: len(records)]) if other.law is backup.law]:
            records.append((*records[twin[0]][:3], backup.filtered))
            # The filter answers to whatever moves.
            bending.append(bending[twin[0]] | (np.arange(moving.numel()) >= x.numel()))
            continue
        jacobian = loop.jacobian(backup.law)
        records.append((len(tapes), len(tapes) + 1, sum(each.shape[1] for each in places), backup.filtered))
        tapes += [Tape([x, p], [backup.law]), Tape([x, p, loop.wished], [jacobian.nz[:]])]
        jumps = tapes[STEP].jumping_inputs[: moving.numel()] | tapes[-2].jumping_inputs[: moving.numel()]
        bending.append(jumps | _is_read(moving, jacobian.nz[:]))
        places.append(np.array(entries(jacobian)))

    barriers = Tape([x, p], [calculus.barriers])
    rng = np.random.default_rng(0)
    # What has a constant rate of zero cannot be disturbed.
    probe = rng.choice([-1.0, 1.0], moving.numel()) * rng.uniform(0.5, 1.0, moving.numel())
    probe[np.setdiff1d(np.arange(probe.size), entries(ca.sparsify(velocity))[0])] = 0.0
    rules = Rules(
        np.array(records, dtype=BACKUP),
        floors,
        np.array(system.input_bounds),
        moving.numel(),
        barriers.code,
        np.flatnonzero(_is_read(moving, calculus.barriers)).astype(np.uint32),
        np.array(bending),
        np.hstack(places).astype(np.uint32, order="C"),
        probe,
        period,
        substeps,
    )
    return rules, tapes, barriers


class _ClosedLoop:
    """Jacobians of z' under a law, as functions of z and of the law's value before it is clipped."""

    def __init__(self, velocity: Expression, moving: Expression, u: Expression, bounds: Any) -> None:
        self.wished, self._moving = ca.SX.sym("wished", u.numel()), moving
        lower, upper = map(ca.DM, bounds)
        held = ca.fmin(ca.fmax(self.wished, lower), upper)
        by_state, by_input = ca.substitute([ca.jacobian(velocity, of) for of in (moving, u)], [u], [held])
        self._open = ca.sparsify(by_state)
        self._gain = ca.sparsify(by_input) @ ca.diag(ca.logic_and(lower < self.wished, self.wished < upper))

    def jacobian(self, law: Expression) -> Expression:
        return self._open + self._gain @ ca.sparsify(ca.jacobian(law, self._moving))


def _is_read(symbols: Expression, expression: Expression) -> Any:
    """Also through a comparison, which CasADi's own test of dependence would miss."""
    read = {symbol.element_hash() for symbol in ca.symvar(ca.vec(expression))}
    return np.array([symbol.element_hash() in read for symbol in symbols.nonzeros()], dtype=bool)
