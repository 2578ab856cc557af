"""The backups: feedback laws that the guard simulates to find a way out, in symbols."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._model import Expression, System, UserFunction, call, column, model_of, watching
from .._rows import Calculus, entries, sparse

STOP, FILTERED_STOP = "stop", "filtered stop"
_FASTEST_STOP = 5.0
# An entry of x' that the input enters, such as an acceleration, counts for this much beside a velocity.
_TOUCHED_WEIGHT = 0.01
_MOST_DERIVATIVES = 3


class Backup(NamedTuple):
    name: str
    law: Expression  # the joined input, before it is clipped to the bounds
    filtered: bool = False


@watching()
def controller_law(what: str, system: System, controller: UserFunction, x: Any, p: Any) -> Expression:
    """The joined input of a user's `(agent, states) -> input`."""
    model = model_of(system)
    states, named = model.states(x), model.parameters.symbols(p)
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


def make_backups(
    calculus: Calculus, period: float, given: Mapping[str, Expression], nominal: Expression | None
) -> list[Backup]:
    """In the order in which they are tried. The dearest is last."""
    stop = _stop(calculus, min(_FASTEST_STOP, 0.5 / period))
    lower, upper = calculus.system.input_bounds
    laws = {**given, STOP: stop, "nominal": nominal, "idle": ca.SX.zeros(lower.size)}
    for name, corner in (("upper bounds", upper), ("lower bounds", lower)):
        if np.isfinite(corner).all() and corner.any():
            laws[name] = ca.SX(ca.DM(corner))
    backups = [Backup(name, law) for name, law in laws.items() if law is not None]
    return [*backups, Backup(FILTERED_STOP, stop, filtered=True)]


def _stop(calculus: Calculus, rate: float) -> Expression:
    """Each agent's least-squares input for bringing its own x' to rest.

    f + g u = 0                 for an entry of x' that the input enters
    (d/dt + rate)^k f = 0       for any other, with the least k at which the agent's own input appears
    """
    g = ca.sparsify(calculus.g)
    normal, pull = _TOUCHED_WEIGHT * g.T @ g, _TOUCHED_WEIGHT * g.T @ calculus.f
    untouched = np.isin(calculus.agent_of_state, calculus.agent_of_input)
    untouched[entries(g)[0]] = False
    waiting = np.flatnonzero(untouched)
    errors = calculus.f[waiting.tolist(), :]
    for _ in range(_MOST_DERIVATIVES):
        if not waiting.size:
            break
        gradient = calculus.gradient(errors)
        reach = calculus.along_inputs(gradient)
        errors = ca.densify(gradient @ calculus.f) + calculus.along_parameters(errors) + rate * errors
        rows, inputs = entries(reach)
        own = calculus.agent_of_input[inputs] == calculus.agent_of_state[waiting[rows]]
        reach = reach * sparse(rows[own], inputs[own], np.ones(own.sum()), reach.shape)
        normal, pull = normal + reach.T @ reach, pull + reach.T @ errors
        left = np.setdiff1d(np.arange(waiting.size), rows[own])
        waiting, errors = waiting[left], errors[left.tolist(), :]
    # A relative touch on the diagonal, so that an input which has lost its effect divides nothing by zero.
    normal += ca.diag(1e-12 * ca.densify(ca.diag(normal)) + 1e-30)
    return -ca.ldl_solve(ca.densify(pull), *ca.ldl(normal, False))
