"""From a plain barrier to its high-order CBF, h and h+, in symbols.

A lift is one step `h <- L_f h + alpha h`. They go on until an input appears in the derivative. If that is its
owner's input alone, the result is the paper's h, and `h+ = L_f h + alpha h + L_g h k`. Otherwise the
result already is an h+.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._model import (
    Array,
    Expression,
    Flags,
    Indices,
    Named,
    System,
    call,
    column,
    listing,
    model_of,
    watching,
)
from .settings import Settings

MAX_LIFTS = 10
# The share of its input range that the capability controller promises to a barrier. Not tuned.
KAPPA = 0.5
# Added under a square root, so that its slope is finite at zero.
_SMOOTHING = 1e-9
# A lift counts as clearly negative once it is below zero by this share of the barrier's own value.
# Not tuned.
CLEARLY = 0.01
# CasADi differentiates so many functions at a time. It is not tuned, and only sets the time of a build.
_ROWS_AT_ONCE = 48


def entries(matrix: Expression) -> tuple[Indices, Indices]:
    """The row and column of each structural nonzero, in storage order."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)


def sparse(rows: Indices, columns: Indices, values: Array, shape: tuple[int, int]) -> Expression:
    """A sparse CasADi matrix with these values at these rows and columns."""
    return ca.DM.triplet(rows.tolist(), columns.tolist(), ca.DM(values), *shape)


def jacobian(functions: Expression, symbols: Expression) -> Expression:
    """The sparse Jacobian of a column, in a time that grows only with its length.

    CasADi sweeps through all the functions, and all the symbols, once for each function that shares a symbol
    with the others. So it gets a few functions at a time, and only the symbols that they read.
    """
    place = {symbol.element_hash(): k for k, symbol in enumerate(symbols.nonzeros())}
    rows, columns, values = [np.zeros(0, dtype=np.intp)], [np.zeros(0, dtype=np.intp)], [ca.SX(0, 1)]
    for k, part in enumerate(ca.vertsplit(functions, _ROWS_AT_ONCE) if functions.numel() else ()):
        read = [symbol for symbol in ca.symvar(part) if symbol.element_hash() in place]
        if read:
            block = ca.jacobian(part, ca.vertcat(*read), {"allow_forward": False})
            inner_rows, inner_columns = entries(block)
            rows.append(k * _ROWS_AT_ONCE + inner_rows)
            columns.append(np.array([place[symbol.element_hash()] for symbol in read])[inner_columns])
            values.append(ca.vec(block.nz[:]))
    indices = (np.concatenate(each).tolist() for each in (rows, columns))
    return ca.sparsify(ca.SX.triplet(*indices, ca.vertcat(*values), functions.numel(), symbols.numel()))


class Calculus:
    """Lie derivatives along one system, for a whole column of functions at a time.

    With `is_observed`, the guard's observer corrects the model: it adds an offset to each x', and a padding
    to each barrier's margin. In `p` those follow the system's own `parameters`. What they add to a function
    is called its shift, and is kept as a separate term. So when they are zero, the function and its
    derivatives have exactly the bits that they would have without an observer.
    """

    def __init__(self, system: System, disturbance: Array, *, is_observed: bool = False) -> None:
        self.system, self.is_observed = system, is_observed
        self.x, self.parameters = model_of(system).symbols()
        self.f, self.g, self.barriers, rates = model_of(system).function(self.x, self.parameters)
        self.owners = system.barrier_owners[: self.barriers.numel()]  # of the declared barriers
        self.p = self.parameters
        self.offsets = ca.SX(*self.x.shape)
        paddings = ca.SX(len(system.barrier_names), 1)
        if is_observed:
            self.offsets = ca.SX.sym("offset", system.state_dim)
            paddings = ca.SX.sym("padding", len(system.barrier_names))
            self.p = ca.vertcat(self.parameters, self.offsets, paddings)
        self.paddings, self.body_paddings = ca.vertsplit(paddings, [0, len(self.owners), paddings.numel()])
        self.rates = ca.vertcat(rates, ca.SX.zeros(self.p.numel() - rates.numel()))
        self.agent_index = {name: k for k, name in enumerate(system.agent_names)}
        self.agent_of_state = self._agent_of(system.state_slices)
        self.agent_of_input = self._agent_of(system.input_slices)
        shape = (system.state_dim, len(system.agent_names))
        self._by_agent = sparse(np.arange(shape[0]), self.agent_of_state, np.ones(shape[0]), shape)
        self._disturbance = disturbance

    def gradient(self, functions: Expression) -> Expression:
        """The functions' Jacobian in the state: (functions, states)."""
        return jacobian(functions, self.x)

    def by_agent(self, by_state: Expression) -> Expression:
        """Sum each agent's columns, from (functions, states) to (functions, agents)."""
        return by_state @ self._by_agent

    def along_inputs(self, gradient: Expression) -> Expression:
        """L_g of the functions with this gradient: (functions, inputs)."""
        return ca.sparsify(gradient @ self.g)

    def along_drift(self, gradient: Expression) -> Expression:
        """Each agent's part of L_f, less the most that its disturbance can take: (functions, agents)."""
        parts = gradient @ ca.diag(self.f) @ self._by_agent
        if not self._disturbance.any():
            return parts
        squares = (gradient * gradient) @ self._by_agent
        norms = ca.SX(squares.sparsity(), ca.sqrt(squares.nz[:] + _SMOOTHING**2))
        return parts - norms @ ca.diag(ca.DM(self._disturbance))

    def shift_of_drift(self, gradient: Expression, shift_gradient: Expression) -> Expression:
        """What the offsets add to `along_drift`, from the gradients of the functions and of their shifts."""
        parts = gradient @ ca.diag(self.offsets) + shift_gradient @ ca.diag(self.f + self.offsets)
        return parts @ self._by_agent

    def shift_of_rate(self, gradient: Expression, shift: Expression) -> Expression:
        """What the offsets add to the functions' whole time derivative, with the moving parameters."""
        by_agent = self.shift_of_drift(gradient, self.gradient(shift))
        return ca.densify(ca.sum2(by_agent)) + self.along_parameters(shift)

    def along_parameters(self, functions: Expression) -> Expression:
        """The part of the functions' time derivative that comes from moving parameters."""
        if self.rates.is_zero():
            return ca.SX.zeros(functions.numel())
        return ca.jtimes(functions, self.p, self.rates)

    def _agent_of(self, slices: dict[str, slice]) -> Indices:
        sizes = [where.stop - where.start for where in slices.values()]
        return np.repeat([self.agent_index[name] for name in slices], sizes)


@dataclass(frozen=True)
class Lifts:
    """The declared barriers' high-order CBFs, an entry for each. Their margins are taken off."""

    top: Expression  # the first lift whose derivative holds an input
    top_drift: Expression  # L_f top
    top_input: Expression  # L_g top: (barriers, inputs)
    own: Flags  # whether that input is the owner's alone
    promised: Expression  # L_g h k: what the owner's virtual controller k would add to the derivative
    h_plus: Expression  # the last lift. Like `lowest` and `spare`, it leaves out the observer's shift
    h_plus_shift: Expression  # what the observer's offsets and paddings add to `h_plus`
    lowest: Expression  # the least of all lifts, h+ included: the guarantee starts where it is >= 0
    counts: Indices  # how many lifts lead to `top`
    spare: Expression  # negative where a lift of the true barrier, or its h+, is clearly negative
    margin: Array  # what was taken off each barrier


def lift(calculus: Calculus, settings: Settings) -> Lifts:
    """Lift every declared barrier until an input appears, and form its h+."""
    system, settings = calculus.system, settings.of_first(len(calculus.owners))
    _refuse_unreachable(calculus)
    alpha = ca.DM(settings.alpha)
    top, shift = calculus.barriers - ca.DM(settings.margin), ca.densify(-calculus.paddings)
    lowest = ca.SX(top)
    counts = np.zeros(top.numel(), dtype=np.intp)
    # The least lift so far, with each divided by alpha once for every step, to be in the barrier's units.
    scaled, scale = ca.SX(top), np.ones(top.numel())
    for lifts in range(MAX_LIFTS + 1):
        gradient = calculus.gradient(top)
        top_input = calculus.along_inputs(gradient)
        top_drift = ca.densify(ca.sum2(calculus.along_drift(gradient))) + calculus.along_parameters(top)
        drift_shift = calculus.shift_of_rate(gradient, shift)
        waiting = np.setdiff1d(np.arange(top.numel()), entries(top_input)[0]).tolist()
        if not waiting:
            break
        if lifts == MAX_LIFTS:
            _refuse_flat(calculus, waiting)
            raise ValueError(
                f"No input appears in the first {MAX_LIFTS + 1} derivatives of barrier(s) "
                f"{listing(system.barrier_names[r] for r in waiting)}. Actuate an agent nearer to them."
            )
        counts[waiting] += 1
        top[waiting] = (top_drift + alpha * top)[waiting]
        shift[waiting] = (drift_shift + alpha * shift)[waiting]
        lowest[waiting] = ca.fmin(lowest[waiting], top[waiting])
        scale[waiting] /= settings.alpha[waiting]
        scaled[waiting] = ca.fmin(scaled[waiting], top[waiting] * ca.DM(scale[waiting]))

    owner = np.array([calculus.agent_index[o[0]] if len(o) == 1 else -1 for o in calculus.owners])
    rows, inputs = entries(top_input)
    own = np.ones(top.numel(), dtype=bool)
    own[rows[calculus.agent_of_input[inputs] != owner[rows]]] = False
    unforced = top_drift + alpha * top
    promised = _promised(calculus, settings, own, unforced, top_input)
    h_plus, h_plus_shift = ca.SX(top), ca.SX(shift)
    if owned := np.flatnonzero(own).tolist():
        h_plus[owned] = (unforced + promised)[owned]
        h_plus_shift[owned] = (drift_shift + alpha * shift)[owned]
        scaled[owned] = ca.fmin(scaled[owned], h_plus[owned] * ca.DM((scale / settings.alpha)[owned]))
    spare = scaled + CLEARLY * calculus.barriers + ca.DM(settings.margin + 1e-6)
    lowest = ca.fmin(lowest, h_plus)
    return Lifts(
        top=top + shift,
        top_drift=top_drift + drift_shift,
        top_input=top_input,
        own=own,
        promised=promised,
        h_plus=h_plus,
        h_plus_shift=h_plus_shift,
        lowest=lowest,
        counts=counts,
        spare=spare,
        margin=settings.margin,
    )


def lowest_lift(calculus: Calculus, lifts: Lifts) -> Expression:
    """`Lifts.lowest` as a CasADi function of the state and the system's own parameters."""
    return ca.Function("lowest", [calculus.x, calculus.parameters], [lifts.lowest])


def _promised(
    calculus: Calculus, settings: Settings, own: Flags, unforced: Expression, gains: Expression
) -> Expression:
    """`L_g h k` under each owner's virtual controller, and zero where there is no own row."""
    system = calculus.system
    lower, upper = (np.where(np.isfinite(bound), bound, 0.0) for bound in system.input_bounds)
    squares = gains * gains
    spread = ca.sqrt(squares @ ca.DM(((upper - lower) / 2) ** 2) + _SMOOTHING**2) - _SMOOTHING
    formulas = {
        "capability": gains @ ca.DM((lower + upper) / 2) + KAPPA * spread,
        # The product is formed directly, so that nothing divides by |L_g h|^2.
        "half_sontag": (ca.sqrt(unforced**2 + 0.1 * ca.sum2(squares) ** 2 + _SMOOTHING**4) - unforced) / 2,
        "callable": gains @ _user_controllers(calculus, settings),
    }
    promised = ca.SX.zeros(own.size)
    controllers = {r: settings.controllers[system.barrier_owners[r][0]] for r in np.flatnonzero(own).tolist()}
    for kind, formula in formulas.items():
        if chosen := [r for r, k in controllers.items() if (k if isinstance(k, str) else "callable") == kind]:
            promised[chosen] = ca.densify(formula)[chosen]
    return promised


@watching()
def _user_controllers(calculus: Calculus, settings: Settings) -> Expression:
    system = calculus.system
    states, named = model_of(system).states(calculus.x), model_of(system).parameters.symbols(calculus.p)
    k = ca.SX.zeros(system.input_dim)
    for name, where in system.input_slices.items():
        if callable(controller := settings.controllers[name]):
            what = f"The virtual_controller of {name!r}"
            near = Named({other: ca.SX(states[other]) for other in system.neighbors[name]})
            value = call(what, controller, [states[name], near], named, "x, near")
            k[where] = column(what, value, where.stop - where.start)
    return k


def _refuse_flat(calculus: Calculus, barriers: list[int]) -> None:
    """Refuse those of `barriers` that have no slope in any state."""
    sloped = entries(calculus.gradient(calculus.barriers))[0]
    if names := [calculus.system.barrier_names[r] for r in np.setdiff1d(barriers, sloped)]:
        raise ValueError(
            f"Barrier(s) {listing(names)} only jump between constants, as a condition, a sign or a rounded "
            "number does, so they give no warning of the edge. Return how much room is left: `limit - x[0]`."
        )


def reached_states(calculus: Calculus) -> set[int]:
    """The states that some input moves, directly or through the drift's dependencies."""
    moves: dict[int, list[int]] = {}
    for state, source in zip(*ca.jacobian_sparsity(calculus.f, calculus.x).get_triplet(), strict=True):
        moves.setdefault(source, []).append(state)
    reached: set[int] = set()
    frontier = set(entries(calculus.g)[0].tolist())
    while frontier:
        reached |= frontier
        frontier = {state for source in frontier for state in moves.get(source, ())} - reached
    return reached


def _refuse_unreachable(calculus: Calculus) -> None:
    """Refuse barriers that read no state which an input can ever move."""
    reached, declared = reached_states(calculus), calculus.system.barrier_names[: len(calculus.owners)]
    reads = zip(*ca.jacobian_sparsity(calculus.barriers, calculus.x).get_triplet(), strict=True)
    within_reach = {barrier for barrier, state in reads if state in reached}
    if names := [name for r, name in enumerate(declared) if r not in within_reach]:
        raise ValueError(
            f"No input can ever reach barrier(s) {listing(names)}, so no filter can keep them. Give the "
            "owner an input, couple it to an actuated agent through its drift, or remove the barrier."
        )
