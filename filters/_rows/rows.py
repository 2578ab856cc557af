"""The filter's constraints, in symbols. Each is a row of the QP, and reads `a . u + b >= 0`.

    a_rj = (dh+/dx_j) g_j        b_rj = (dh+/dx_j) f_j, plus beta h+ where j owns barrier r

    coupled     sum_j (a_rj . u_j + b_rj) >= 0
    own         L_g h u_i + gamma h >= L_g h k
    ordinary    L_f h + L_g h u_i + (alpha + gamma) h >= 0
    Hamilton    sum_r w_r (a_rj . u_j + b_rj) >= 0,    w_r = eta / h_r, with the true h

The ordinary CBF row is the only row of `independent`, and the own row of the capability controller.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._model import Array, Expression, System, call, column, model_of
from .lifts import Calculus, Indices, Lifts, entries, lift, sparse
from .motions import Motions, body_motions
from .settings import Settings

MAX_ROW_ENTRIES = 500_000
# The least h in the weight eta / h, which keeps the weight finite and positive.
WEIGHT_FLOOR = 1e-6
# The greatest ratio of etas that counts in a conflict. A greater one would change little, and cost digits.
MAX_PRIORITY = 1e6


@dataclass(frozen=True)
class RowBlock:
    """Rows `a . u + b >= 0` of one kind."""

    a: Expression  # (rows, inputs), sparse
    b: Expression  # (rows,)
    barrier: Indices  # (rows,): the barrier that each keeps, or -1 for a Hamilton row


@dataclass(frozen=True)
class SymbolicRows:
    """All of a filter's constraints in symbols, and what they were derived from."""

    calculus: Calculus
    settings: Settings
    lifts: Lifts
    coupled: RowBlock  # one for each declared barrier, or none in the independent mode
    own: RowBlock  # those that a single agent's input enters
    hamilton: RowBlock  # one for each actuated agent, in the altruistic mode only
    a: Expression  # a_rj: (barriers, inputs)
    b: Expression  # b_rj: (barriers, agents)
    weights: Expression  # w_r: (barriers,)
    # By barrier, what a squared slack costs in a conflict. None unless the etas differ in altruistic mode.
    priority: Array | None
    fastest_rate: float  # the highest gain of a row whose barrier an input reaches with no lift
    motions: Motions | None  # of the bodies, if there are any


def build_rows(system: System, all_settings: Settings, *, is_observed: bool = False) -> SymbolicRows:
    """Derive a system's constraints. `is_observed` adds the guard's offsets and paddings to `p`."""
    if system.radii and all_settings.mode == "altruistic" and all_settings.importance is not None:
        raise ValueError("importance cannot weigh the contacts of bodies. Leave it out, and set eta.")
    settings = all_settings.of_first(model_of(system).declared)
    calculus = Calculus(system, settings.disturbance, is_observed=is_observed)
    lifts = lift(calculus, settings)
    size = ca.jacobian_sparsity(lifts.h_plus, calculus.x).nnz()
    if size > MAX_ROW_ENTRIES:
        raise ValueError(
            f"The coupled constraints have {size:,} entries, past the limit of {MAX_ROW_ENTRIES:,}. "
            "Use a sparser graph or fewer barriers."
        )
    gradient, shift_gradient = calculus.gradient(lifts.h_plus), calculus.gradient(lifts.h_plus_shift)
    a = calculus.along_inputs(gradient)
    # An offset brings no further agent into a row.
    a += ca.project(calculus.along_inputs(shift_gradient), a.sparsity())
    h_plus = lifts.h_plus + lifts.h_plus_shift
    moved = calculus.along_parameters(lifts.h_plus) + calculus.along_parameters(lifts.h_plus_shift)
    owners_part = ca.DM(settings.beta) * h_plus + moved
    b = calculus.along_drift(gradient) + ca.diag(owners_part) @ ownership(system)
    b += calculus.shift_of_drift(gradient, shift_gradient)
    weights = _weights(settings, calculus.barriers)

    coupled = hamilton = RowBlock(ca.SX(0, system.input_dim), ca.SX(0, 1), np.zeros(0, dtype=np.intp))
    if settings.mode == "independent":
        own = _independent_rows(calculus, settings, lifts)
    else:
        coupled = RowBlock(a, ca.sum2(b), np.arange(a.size1()))
        own = _own_rows(system, settings, lifts)
    if settings.mode == "altruistic":
        hamilton = _hamilton_rows(calculus, a, b, weights)
    motions = body_motions(calculus, settings.disturbance) if system.radii else None
    is_direct = np.append(lifts.counts == 0, [] if motions is None else motions.orders == 1).astype(bool)
    rates = np.maximum(all_settings.alpha + all_settings.gamma, all_settings.beta)[is_direct]
    return SymbolicRows(
        calculus=calculus,
        settings=all_settings,
        lifts=lifts,
        coupled=coupled,
        own=own,
        hamilton=hamilton,
        a=a,
        b=b,
        weights=weights,
        priority=_priority(all_settings),
        fastest_rate=float(rates.max(initial=0.0)),
        motions=motions,
    )


def ownership(system: System) -> Expression:
    """Each agent's share of each declared barrier, (barriers, agents): one, or a half for a pair."""
    index = {name: k for k, name in enumerate(system.agent_names)}
    declared = system.barrier_owners[: model_of(system).declared]
    owned = [(r, index[name], 1 / len(owners)) for r, owners in enumerate(declared) for name in owners]
    rows, agents, shares = np.reshape(owned, (-1, 3)).T
    return sparse(rows.astype(np.intp), agents.astype(np.intp), shares, (len(declared), len(index)))


def _weights(settings: Settings, h: Expression) -> Expression:
    """Each barrier's weight in Hamilton's rule: eta / h, or the user's `importance`."""
    floored = ca.fmax(h, WEIGHT_FLOOR)
    if settings.importance is None:
        return ca.DM(settings.eta) / floored
    weights = [
        column("importance", call("importance", settings.importance, [eta, floored[r]], {}), 1)
        for r, eta in enumerate(settings.eta.tolist())
    ]
    return ca.fmax(ca.vertcat(ca.SX(0, 1), *weights), 0)


def _priority(settings: Settings) -> Array | None:
    """Each barrier's eta as a multiple of the least, or None if eta decides no conflicts."""
    if settings.mode != "altruistic" or np.unique(settings.eta).size < 2:
        return None
    shares = np.maximum(settings.eta / settings.eta.max(), 1 / MAX_PRIORITY)
    return shares / shares.min()


def _ordinary(settings: Settings, lifts: Lifts) -> Expression:
    """The `b` of each barrier's ordinary CBF row."""
    return lifts.top_drift + ca.DM(settings.alpha + settings.gamma) * lifts.top


def _own_rows(system: System, settings: Settings, lifts: Lifts) -> RowBlock:
    """One row for each barrier whose first input is its owner's alone."""
    owned = np.flatnonzero(lifts.own)
    b = ca.DM(settings.gamma) * lifts.top - lifts.promised
    capable = [r for r in owned.tolist() if settings.controllers[system.barrier_owners[r][0]] == "capability"]
    if capable:
        b[capable] = _ordinary(settings, lifts)[capable]
    return RowBlock(lifts.top_input[owned.tolist(), :], b[owned.tolist(), :], owned)


def _independent_rows(calculus: Calculus, settings: Settings, lifts: Lifts) -> RowBlock:
    """One row for each owner whose input reaches the barrier. Two such owners take half each."""
    system = calculus.system
    barriers, inputs = entries(lifts.top_input)
    pairs = list(zip(barriers.tolist(), calculus.agent_of_input[inputs].tolist(), strict=True))
    kept = [k for k, (r, j) in enumerate(pairs) if system.agent_names[j] in system.barrier_owners[r]]
    row_of = {pair: row for row, pair in enumerate(sorted({pairs[k] for k in kept}))}
    barrier = np.array([r for r, _ in row_of], dtype=np.intp)
    values = lifts.top_input.nz[kept] if kept else ca.SX(0, 1)
    a = ca.SX.triplet(
        [row_of[pairs[k]] for k in kept], inputs[kept].tolist(), ca.vec(values), len(row_of), system.input_dim
    )
    sharers = np.bincount(barrier)[barrier].astype(float)
    return RowBlock(a, _ordinary(settings, lifts)[barrier.tolist(), :] / ca.DM(sharers), barrier)


def _hamilton_rows(calculus: Calculus, a: Expression, b: Expression, weights: Expression) -> RowBlock:
    """One row for each actuated agent: the weighted sum of its parts in all coupled rows."""
    # Rows are scaled to unit norm later, which also removes the scale of the weights.
    actuated, row_of_input = np.unique(calculus.agent_of_input, return_inverse=True)
    inputs = row_of_input.size
    spread = sparse(row_of_input, np.arange(inputs), np.ones(inputs), (actuated.size, inputs))
    return RowBlock(
        spread @ ca.diag(a.T @ weights), (b.T @ weights)[actuated.tolist(), :], np.full(actuated.size, -1)
    )
