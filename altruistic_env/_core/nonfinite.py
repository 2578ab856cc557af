"""Finding out why a step came to a NaN or an infinity: in which function, and by which operation."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from ..filters._model import Array, Expression, entry_names, model_of
from ..scenarios import Scenario
from .accuracy import HUGE, Stepper, integration_accuracy
from .periods import CHECKSUM
from .task import Period, task_of

_POWER = "raises {0:.3g} to the power {1:.3g}. Keep the base positive, as in casadi.fmax(z, 1e-9) ** power"
_DIVISION = "divides by zero. Keep the divisor away from it: altruistic_env.distance is never zero"
_ANGLE = "takes the arcsine or arccosine of {0:.3g}. Clip it: casadi.fmax(-1, casadi.fmin(z, 1))"
_FAULTS = {
    ca.OP_CONST: "holds an infinite constant. Leave that limit out, or use a large number",
    ca.OP_SQRT: "takes the square root of {0:.3g}. Write casadi.sqrt(casadi.fmax(z, 1e-9))",
    ca.OP_LOG: "takes the logarithm of {0:.3g}. Write casadi.log(casadi.fmax(z, 1e-9))",
    **dict.fromkeys((ca.OP_POW, ca.OP_CONSTPOW), _POWER),
    **dict.fromkeys((ca.OP_DIV, ca.OP_INV), _DIVISION),
    **dict.fromkeys((ca.OP_ASIN, ca.OP_ACOS), _ANGLE),
}
_GROWTH = (
    "If the equations do not grow without bound, they are stiff: raise the scenario's substeps. "
    "`altruistic-env inspect` says how many would do."
)


def diagnose_nonfinite(scenario: Scenario, at: Period, out: Array, x: Array, p: Array, u: Array) -> str:
    """The message for a period whose outputs are not all finite: what failed, where, and the fix.

    `out` has the outputs of a batch that started from `x` and `p` under `u`.
    """
    system, copy = scenario.system, int(np.argmin(np.isfinite(out[:, CHECKSUM])))
    agents = system.actuated_names
    suspects = [
        ("state of", at.state, [agent for agent, _ in entry_names(system, "x")]),
        ("barrier", at.barriers, system.barrier_names),
        ("reward of", at.rewards, agents),
        (
            "observation of",
            at.observations,
            np.repeat(agents, task_of(scenario).observation_shape[1]).tolist(),
        ),
    ]
    bad = [
        f"{what} {names[k]!r}"
        for what, where, names in suspects
        for k in np.flatnonzero(~np.isfinite(out[copy, where])).tolist()
    ]
    x, p, u = x[copy, None], p[copy, None, : model_of(system).parameters.size], u[copy, None]
    if np.abs(x).max() > HUGE:
        cause = f"The state has grown to {np.abs(x).max():.0e}. {_GROWTH}"
    else:
        cause = _first_fault(scenario, x, p, u)
        cause += f" {integration_accuracy(scenario, x, p, u).warning or ''}"
    what = bad[0] if bad else "state"
    return f"This step would make the {what} NaN or infinite, so it was not taken. {cause}".strip()


def _first_fault(scenario: Scenario, x: Array, p: Array, u: Array) -> str:
    """Repeat one team's period, and describe the first function on the way that is not finite."""
    system, model = scenario.system, model_of(scenario.system)
    visited: list[Array] = []
    visited.append(Stepper(scenario).advance(np.hstack([x, p]), u, scenario.substeps, visited))
    symbols, states = model.symbols(), entry_names(system, "x")
    f, g, h, rates = model.function(*symbols)
    moving = [name for name, where in model.parameters.slices.items() for _ in range(where.start, where.stop)]
    functions = [
        (f, [f"the drift of {agent!r}, for {name}," for agent, name in states]),
        (g, [f"the input_matrix of {agent!r}, for {name}," for agent, name in states]),
        (h, [f"barrier {name!r}" for name in system.barrier_names]),
        (rates, [f"the rate of parameter {name!r}" for name in moving]),
    ]
    for point in visited:
        if not np.abs(point).max() < HUGE:
            return _GROWTH
        numbers = np.split(point[0], [system.state_dim])

        def value(expression: Expression, numbers: list[Array] = numbers) -> float:
            return float(ca.Function("part", list(symbols), [expression])(*numbers))

        for (expressions, names), values in zip(functions, model.function(*numbers), strict=True):
            for k in np.flatnonzero(~np.isfinite(values.nonzeros())).tolist():
                return f"On the way, {names[expressions.row(k)]} {_fault(expressions.nz[k], value)}"
    return "Look in that function for a division by zero, or the root or logarithm of a negative number."


def _fault(expression: Expression, value: Callable[[Expression], float]) -> str:
    """Describe the operation in `expression` that makes a NaN or an infinity from finite operands."""
    while True:
        operands = [expression.dep(k) for k in range(expression.n_dep())]
        values = [value(operand) for operand in operands]
        if np.isfinite(values).all():
            known = _FAULTS.get(expression.op())
            return f"{known.format(*values)}." if known else f"overflows or leaves its domain. {_GROWTH}"
        expression = operands[int(np.argmin(np.isfinite(values)))]
