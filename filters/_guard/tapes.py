"""The guard's tapes, and what its kernels need to know of them."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compile import Tape
from .._model import Expression, Flags, new_records
from .._rows import Calculus
from .._solvers import Engine
from .backups import IDLE, Backup, least_squares
from .integration import integrate
from .kernels.records import BACKUP, UNASKED, Rules
from .options import GuardOptions


class RulesAndTapes(NamedTuple):
    rules: Rules
    tapes: list[Tape]  # in the order of the programs


def compile_rules(
    calculus: Calculus, backups: Sequence[Backup], engine: Engine, options: GuardOptions
) -> RulesAndTapes:
    system, x, p = calculus.system, calculus.x, calculus.p
    u, parameters = ca.SX.sym("u", system.input_dim), calculus.parameters
    next_x, next_p, lowest = integrate(
        system, x, parameters, u, calculus.offsets, options.period, options.substeps
    )
    still = calculus.rates.is_zero()
    moving = x if still else ca.vertcat(x, parameters)
    barriers = Tape([x, p], [calculus.barriers])
    tapes = [
        Tape([x, p, u], [next_x if still else ca.vertcat(next_x, next_p), lowest]),
        engine.layout.tape,
        Tape([x, p, u], [velocity_of(calculus, u)[: moving.numel()]]),
        barriers,
        Tape([x, p], [least_squares(calculus.g.T @ calculus.g, calculus.g.T @ calculus.offsets)]),
    ]
    programs: dict[int, int] = {}
    for backup in backups:
        if id(backup.law) not in programs:
            programs[id(backup.law)] = len(tapes)
            tapes.append(Tape([x, p], [backup.law]))

    lower, upper = system.input_bounds
    nearest_zero = np.clip(0.0, lower, upper)
    middle = np.mean(np.where(np.isfinite(upper - lower), [lower, upper], nearest_zero), axis=0)
    first_offset = x.numel() + parameters.numel()
    records = new_records(len(backups), BACKUP)
    records[:] = [(programs[id(each.law)], each.filtered, UNASKED, 0, 0) for each in backups]
    rules = Rules(
        records,
        [each.name for each in backups].index(IDLE),
        engine.margin / 2,
        engine.priorities,
        np.array([lower, upper]),
        # A range that lacks zero, such as a coolant's temperature, needs its reserve at both ends.
        np.where(nearest_zero == 0, 0.0, middle),
        x.numel(),
        moving.numel(),
        first_offset,
        first_offset + x.numel(),
        barriers.plain.words,
        np.flatnonzero(is_read(moving, calculus.barriers)).astype(np.uint32),
        options.period,
        options.reserve,
        cautious_periods(engine.fastest_rate * options.period),
        options.delay,
        *options.observer_gains,
        int(not options.full_plans),
        np.zeros(1, dtype=np.int64),
    )
    return RulesAndTapes(rules, tapes)


def cautious_periods(fall: float) -> int:
    """Fewer than three if the filter lets a barrier `fall` by more than a third in one.

    Every answer near that barrier would otherwise be refused, and the team would freeze there.
    """
    return next((periods for periods in (3, 2) if periods * fall <= 1 + 1e-9), 1)


def velocity_of(calculus: Calculus, u: Expression) -> Expression:
    return ca.densify(ca.vertcat(calculus.f + calculus.g @ u + calculus.offsets, calculus.rates))


def is_read(symbols: Expression, expression: Expression) -> Flags:
    """Also through a comparison, which CasADi's own test of dependence would miss."""
    read = {symbol.element_hash() for symbol in ca.symvar(ca.vec(expression))}
    return np.array([symbol.element_hash() in read for symbol in symbols.nonzeros()], dtype=bool)
