"""The guard's tapes, and what its kernels need to know of them."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compile import Tape
from .._geometry import Paths, angle_entries
from .._model import NOWHERE, Counts, Expression, new_records
from .._rows import Calculus
from .._solvers import Engine, Layout
from .backups import IDLE, Backup, least_squares
from .disturbances import Disturbances
from .kernels.records import BACKUP, Proof, Rules
from .options import GuardOptions
from .tuning import ReserveTuning, TakeoverTuning


class RulesAndTapes(NamedTuple):
    rules: Rules
    tapes: list[Tape]  # in the order of the programs


def compile_rules(
    calculus: Calculus,
    backups: Sequence[Backup],
    engine: Engine,
    paths: Paths,
    options: GuardOptions,
    disturbances: Disturbances,
) -> RulesAndTapes:
    """Compile the guard's tapes, and collect what its kernels need to know."""
    system, x, p = calculus.system, calculus.x, calculus.p
    u = ca.SX.sym("u", system.input_dim)
    parameters = calculus.parameters
    motion = paths.integrate(x, parameters, u, calculus.offsets)
    still = calculus.rates.is_zero()
    moving = x if still else ca.vertcat(x, parameters)
    declared = calculus.barriers.numel()
    barriers = Tape([x, p], [calculus.barriers, motion.lowest[declared:, :]])
    # A level tells no clearances apart that are above their floors, so plans need look no further.
    lowest = ca.vertcat(
        motion.lowest[:declared, :], ca.DM(engine.margin[declared:] / 2) + calculus.body_paddings
    )
    tapes = [
        Tape([x, p, u], [motion.x if still else ca.vertcat(motion.x, motion.p), lowest, motion.path]),
        engine.layout.tape,
        Tape([x, p, u], [velocity_of(calculus, u)[: moving.numel()]]),
        barriers,
        Tape([x, p], [least_squares(calculus.g.T @ calculus.g, calculus.g.T @ calculus.offsets)]),
        disturbances.tape,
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
    records[:] = [(programs[id(each.law)], each.filtered, Proof.UNASKED, 0, 0) for each in backups]
    kept, keepers = keepers_of(engine.layout)
    rules = Rules(
        backups=records,
        idle=[each.name for each in backups].index(IDLE),
        floors=engine.margin / 2,
        priorities=engine.priorities,
        bounds=np.array([lower, upper]),
        # A range that lacks zero, such as a coolant's temperature, needs its reserve at both ends.
        centers=np.where(nearest_zero == 0, 0.0, middle),
        agent_of_input=np.unique(calculus.agent_of_input, return_inverse=True)[1].astype(np.int64),
        keeper_starts=np.searchsorted(kept, np.arange(engine.margin.size + 1)).astype(np.int64),
        keepers=keepers,
        states=x.numel(),
        moving=moving.numel(),
        first_offset=first_offset,
        first_padding=first_offset + x.numel(),
        barrier_code=barriers.plain.words,
        watched=paths.watched.astype(np.uint32),
        angles=angle_entries(system).astype(np.int64),
        period=options.period,
        may_fade=np.zeros(x.numel(), dtype=np.int64),
        disturbed=disturbances.arrays,
        is_trusted=int(options.is_trusted),
        reserve=options.reserve,
        cautious_periods=cautious_periods(engine.fastest_rate * options.period),
        delay=options.delay,
        observer=options.observer,
        reserving=ReserveTuning(),
        takeover=TakeoverTuning(),
        may_end_early=int(not options.full_plans),
        prefers_takeover=int(still and _is_crowd(engine.layout)),
        needs_python=np.zeros(1, dtype=np.int64),
    )
    return RulesAndTapes(rules, tapes)


def _is_crowd(layout: Layout) -> bool:
    """Whether there are bodies, and each has an input of its own.

    Then all can stand still, and stopping the few at risk costs far less than filtering all through a plan.
    A passive body drifts on when its carriers stop, and may need the filter to keep it clear.
    """
    return layout.contacts is not None and bool((layout.contacts.bodies["agent"] != NOWHERE).all())


def keepers_of(layout: Layout) -> tuple[Counts, Counts]:
    """Each barrier with each actuated agent whose input enters its constraints, sorted by barrier."""
    team, local = layout.team, layout.team.local_rows
    pairs = [
        (team.rows["barrier"][team.links["row"]], team.links["agent"]),
        (local["barrier"], np.repeat(np.arange(team.agents.size), team.agents["locals"])),
    ]
    if (contacts := layout.contacts) is not None:
        pairs.append(
            (np.repeat(contacts.bodies["barrier"], contacts.bodies["movers"]), contacts.movers["agent"])
        )
    barriers, agents = np.unique(np.hstack([np.array(pair, dtype=np.int64) for pair in pairs]), axis=1)
    return barriers[barriers >= 0], agents[barriers >= 0]


def cautious_periods(fall: float) -> int:
    """For how many periods the filter's answer must be safe to hold, while a team is cautious.

    That is three, or fewer if the filter lets a barrier `fall` by more than a third in one. Every answer near
    that barrier would otherwise be refused, and the team would freeze there.
    """
    return next((periods for periods in (3, 2) if periods * fall <= 1 + 1e-9), 1)


def velocity_of(calculus: Calculus, u: Expression) -> Expression:
    """The time derivative of z under the input `u`, with the observer's offsets."""
    return ca.densify(ca.vertcat(calculus.f + calculus.g @ u + calculus.offsets, calculus.rates))
