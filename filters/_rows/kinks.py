"""Finding the expressions whose slope jumps, by reading their operations."""

from typing import NamedTuple

import casadi as ca

from .._model import Expression
from .lifts import Calculus, entries

_NAMES = {
    **{getattr(ca, f"OP_{name.upper()}"): name for name in ("fmin", "fmax", "fabs", "sign", "copysign")},
    **{getattr(ca, f"OP_{name.upper()}"): name for name in ("floor", "ceil", "fmod", "remainder")},
    **dict.fromkeys((ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE), "a comparison"),
}


class _Value(NamedTuple):
    """What is known of one value in a CasADi function, as `kinks` follows its operations."""

    root: int  # the number of an instruction. Wherever that one's result is zero, so is this value
    varies: bool  # whether it can change during an episode
    constant: float | None = None  # its value, if it is a constant
    kink: str = ""  # the name of an operation on the way whose slope jumps, if there is one
    hinge: str = ""  # a kink that lies where the root is zero, and so goes away when it is squared


def kinks(calculus: Calculus, functions: Expression) -> dict[int, str]:
    """Which of `functions` pass the state through an operation that is not smooth, and its name."""
    program = ca.Function("kinks", [calculus.x, calculus.p], [ca.densify(functions)])
    operations = [program.instruction_id(k) for k in range(program.n_instructions())]
    if _NAMES.keys().isdisjoint(operations):
        return {}
    moving = set(entries(ca.sparsify(calculus.rates))[0].tolist())
    slots: dict[int, _Value] = {}
    found = {}
    for k, operation in enumerate(operations):
        sources, target = program.instruction_input(k), program.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            if name := slots[sources[0]].kink or slots[sources[0]].hinge:
                found[target[1]] = name
        elif operation == ca.OP_INPUT:
            slots[target[0]] = _Value(k, sources[0] == 0 or sources[1] in moving)
        elif operation == ca.OP_CONST:
            slots[target[0]] = _Value(k, False, program.instruction_constant(k))
        else:
            slots[target[0]] = _result(k, operation, slots[sources[0]], slots[sources[-1]])
    return found


def _result(k: int, operation: int, a: _Value, b: _Value) -> _Value:
    """What is known of instruction k's result, from its operands."""
    if not (a.varies or b.varies):
        return _Value(k, False)
    live, other = (a, b) if a.varies else (b, a)
    kink = a.kink or b.kink
    if operation == ca.OP_FABS or (operation in (ca.OP_FMIN, ca.OP_FMAX) and other.constant == 0):
        return _Value(live.root, True, kink=kink, hinge=_NAMES[operation])
    raised = operation in (ca.OP_POW, ca.OP_CONSTPOW) and (b.constant or 0) > 1
    if raised or (operation in (ca.OP_SQ, ca.OP_MUL) and a.root == b.root):
        return _Value(a.root, True, kink=kink)
    if operation in (ca.OP_NEG, ca.OP_TWICE) or (operation in (ca.OP_MUL, ca.OP_DIV) and not other.varies):
        return live
    return _Value(k, True, kink=kink or a.hinge or b.hinge or _NAMES.get(operation, ""))
