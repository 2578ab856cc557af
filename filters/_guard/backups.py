"""The backups: feedback laws that the guard simulates to find a way out, in symbols."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._model import Expression, System, UserFunction, call, column, model_of, watching
from .._rows import Calculus, entries, sparse

QUICK_STOP, STOP, IDLE, FILTERED_STOP = "quick stop", "stop", "idle", "filtered stop"
# The stop's rate of decay, unless the period is too long for it. Chosen on the built-in scenarios.
_FASTEST_STOP = 5.0
# An entry of x' that the input enters, such as an acceleration, counts for this much beside a velocity.
_TOUCHED_WEIGHT = 0.01
# The stop leaves an entry alone if so many derivatives do not lead to the agent's input.
_MOST_DERIVATIVES = 3


class Backup(NamedTuple):
    """A feedback law that plans may end with."""

    name: str
    law: Expression  # the joined input, before it is clipped to the bounds
    filtered: bool = False  # whether the law's input passes through the filter


UserBackups = UserFunction | Sequence[UserFunction] | None


class WithNominal(NamedTuple):
    """A scenario's value for `backup`. Its nominal controller is tried too, after the stop."""

    backup: UserBackups
    nominal: UserFunction | None


GivenBackups = UserBackups | WithNominal


@watching()
def controller_law(
    what: str, system: System, controller: UserFunction, x: Expression, p: Expression
) -> Expression:
    """The joined input of a user's `(agent, states) -> input`."""
    model = model_of(system)
    states = model.states(x)
    named = model.parameters.symbols(p)
    inputs = []
    for agent, where in system.input_slices.items():
        whose = f"{what} of {agent!r}"
        inputs.append(
            column(
                whose,
                call(whose, controller, [agent, states], named, "agent, states"),
                where.stop - where.start,
            )
        )
    law = ca.vertcat(*inputs)
    if free := ca.Function("law", [x, p], [law], {"allow_free": True}).get_free():
        raise ValueError(
            f"{what} uses symbols of its own making: {free}. "
            "Declare run-time values with System(parameters=...), and take them as arguments."
        )
    return law


def read_backups(calculus: Calculus, given: GivenBackups) -> tuple[dict[str, Expression], Expression | None]:
    """The laws of the user's backups by name, and of the nominal controller."""
    symbols = calculus.x, calculus.p
    backup, nominal = given if isinstance(given, WithNominal) else (given, None)
    functions = [] if backup is None else list(backup) if isinstance(backup, Sequence) else [backup]
    laws = {
        "backup" if len(functions) == 1 else f"backup {k}": controller_law(
            "The backup", calculus.system, each, *symbols
        )
        for k, each in enumerate(functions)
    }
    if nominal is not None:
        # A scenario whose controller is faulty still runs other policies. Asking for it gives the error.
        with contextlib.suppress(ValueError):
            return laws, controller_law("The nominal controller", calculus.system, nominal, *symbols)
    return laws, None


def make_backups(
    calculus: Calculus, period: float, given: Mapping[str, Expression], nominal: Expression | None
) -> list[Backup]:
    """The backups, in the order in which they are tried. The slowest to simulate is last."""
    stop = _stop(calculus, min(_FASTEST_STOP, 0.5 / period))
    lower, upper = calculus.system.input_bounds
    # In a crowd, every centimetre that a stop takes is room that the filter may not use.
    quick = _stop(calculus, 0.5 / period) if calculus.system.radii and 0.5 / period > _FASTEST_STOP else None
    laws = {**given, QUICK_STOP: quick, STOP: stop, "nominal": nominal, IDLE: ca.SX.zeros(lower.size)}
    for name, corner in (("upper bounds", upper), ("lower bounds", lower)):
        if np.isfinite(corner).all() and corner.any():
            laws[name] = ca.SX(ca.DM(corner))
    backups = [Backup(name, law) for name, law in laws.items() if law is not None]
    return [*backups, Backup(FILTERED_STOP, stop if quick is None else quick, filtered=True)]


def _stop(calculus: Calculus, rate: float) -> Expression:
    """Each agent's least-squares input for bringing its own x' to rest.

    f + g u = 0                 for an entry of x' that the input enters
    (d/dt + rate)^k f = 0       for any other, with the least k at which the agent's own input appears
    """
    g = ca.sparsify(calculus.g)
    normal = _TOUCHED_WEIGHT * g.T @ g
    pull = _TOUCHED_WEIGHT * g.T @ (calculus.f + calculus.offsets)
    untouched = np.isin(calculus.agent_of_state, calculus.agent_of_input)
    untouched[entries(g)[0]] = False
    waiting = np.flatnonzero(untouched)
    errors, shift = calculus.f[waiting.tolist(), :], calculus.offsets[waiting.tolist(), :]
    for _ in range(_MOST_DERIVATIVES):
        if not waiting.size:
            break
        gradient = calculus.gradient(errors)
        gains = calculus.along_inputs(gradient)
        errors = ca.densify(gradient @ calculus.f) + calculus.along_parameters(errors) + rate * errors
        shift = calculus.shift_of_rate(gradient, shift) + rate * shift
        rows, inputs = entries(gains)
        is_own = calculus.agent_of_input[inputs] == calculus.agent_of_state[waiting[rows]]
        gains = gains * sparse(rows[is_own], inputs[is_own], np.ones(is_own.sum()), gains.shape)
        normal = normal + gains.T @ gains
        pull = pull + gains.T @ (errors + shift)
        left = np.setdiff1d(np.arange(waiting.size), rows[is_own])
        waiting, errors, shift = waiting[left], errors[left.tolist(), :], shift[left.tolist(), :]
    return -least_squares(normal, pull)


def least_squares(normal: Expression, pull: Expression) -> Expression:
    """The least-squares solution x of the normal equations `normal @ x = pull`, in symbols."""
    # A relative touch on the diagonal, so that an input which has lost its effect divides nothing by zero.
    normal = ca.sparsify(normal) + ca.diag(1e-12 * ca.densify(ca.diag(normal)) + 1e-30)
    return ca.ldl_solve(ca.densify(pull), *ca.ldl(normal, False))
