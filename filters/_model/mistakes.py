"""The usual mistakes in users' functions: how to spot them, and what to advise."""

import inspect
import re
import traceback
from collections.abc import Callable, Collection, Sequence
from types import FunctionType

import casadi as ca

from .casadi_forms.mx import mx_hint
from .checks import listing
from .watch import ROW_HINT, Watch, watching

CONDITIONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_NEVER_NEGATIVE = (ca.OP_SQ, ca.OP_SQRT, ca.OP_FABS, ca.OP_EXP, ca.OP_HYPOT)
_KEEP_SIGN = (ca.OP_ADD, ca.OP_MUL, ca.OP_DIV, ca.OP_INV, ca.OP_TWICE, ca.OP_FMIN, ca.OP_FMAX)
_SYMBOLS = (
    "It is called once, on CasADi symbols: use casadi.sin, casadi.sqrt, casadi.fmax, casadi.if_else and the "
    "like, not the math module, `float`, `max`, `min`, an array of floats or a Python `if`."
)
_NEAR = (
    "Only a drift reads neighbours. For a barrier over two agents, use "
    "System(pair_barriers=[PairBarrier(first, second, lambda x_first, x_second: ...)])."
)
INPUT_HINT = "Inputs enter only through the input_matrix: x' = drift(x, near) + input_matrix(x) @ u."
_TIME = "For time, use System(parameters={'t': 0.0}, parameter_rates={'t': lambda: 1.0})."
# By the name that a user gave to an argument which nothing fills.
_BY_ARGUMENT = {
    **dict.fromkeys(("near", "neighbors", "neighbours", "other", "others"), _NEAR),
    **dict.fromkeys(("u", "input", "inputs", "control"), INPUT_HINT),
    **dict.fromkeys(("t", "time"), _TIME),
}
# By what the error says.
_BY_ERROR = {
    "not iterable|has no len|cannot unpack": (
        "A symbol cannot be looped over or unpacked. Use casadi.vertsplit(x), or index it up to x.shape[0]."
    ),
    "truth value": f"{_SYMBOLS} For `and`, `or` and `all`, use casadi.logic_and, logic_or and logic_all.",
    r"for \^": "For a power, use `**`.",
    "'str' and|and 'str'": "A dict of states gives names when it is looped over. Use its `.values()`.",
    "'SX' object has no attribute|'method' and|and 'method'": (
        "A symbol lacks an array's methods. Use `@`, casadi.dot(a, b), casadi.sum1(x) or x.shape[0]."
    ),
    "SX_get": "Index a state by number. Its state_names are only labels.",
    "DM_set|setting an array element": "Symbols do not fit in floats. Use a list, or casadi.SX.zeros.",
    "(?i)out of bounds|out of range": "It reads past the end of a state or a parameter. Indices start at 0.",
    "(?i)dimension mismatch|incompatible dimensions": (
        f"States are columns, and a row of a matrix is not. {ROW_HINT} For a matrix product use `@`, and "
        "for two vectors casadi.dot(a, b)."
    ),
}


def wanted_parameters(
    watch: Watch, function: Callable[..., object], fixed: int, parameters: Collection[str], form: str
) -> list[str]:
    """The parameters that `function` asks for after its first `fixed` arguments."""
    try:
        declared = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []
    by_place = [p.name for p in declared if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    leading = f"({form or f'{fixed} arguments'}), and then " if fixed else "only "
    rule = f"It must take {leading}parameters of the System, by name. Those are: {listing(parameters)}."
    if len(by_place) < fixed and not any(p.kind is p.VAR_POSITIONAL for p in declared):
        raise ValueError(f"{watch.what} takes ({', '.join(by_place)}), which is too few arguments. {rule}")
    wanted = []
    for p in declared:
        if p.name in by_place[:fixed] or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        if p.default is p.empty and p.name not in parameters:
            hint = _hint_for([name for name in (*by_place[:fixed], p.name) if name not in form.split(", ")])
            raise ValueError(f"{watch.what} has the argument {p.name!r}, which nothing fills. {rule}{hint}")
        if p.default is p.empty:
            wanted.append(p.name)
        elif p.name in parameters and isinstance(function, FunctionType):
            watch.doubt(
                *_place(function),
                f"has a default for its argument {p.name!r}, so it keeps that value and never sees the "
                "System's parameter of that name. Drop the default, or rename the argument.",
            )
    return wanted


def advice(watch: Watch, error: Exception, form: str) -> str:
    """The rest of the message "... failed": where and why a user's function did, and the fix."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)][1:]
    lines = traceback.extract_tb(error.__traceback__)[1:]
    where = f" at {lines[0].filename}:{lines[0].lineno}" if lines else ""
    # CasADi's errors open with its own source's path, and may go on to list every overload.
    reason = re.sub(r"^.*?\.[ch]pp:\d+: ", "", " ".join(str(error).split()))
    reason = reason.partition(" Possible prototypes")[0][:300].rstrip(".")
    if of_mx := mx_hint(error):
        return f"{where}: {reason}.\n{of_mx}"
    hints = [hint for pattern, hint in _BY_ERROR.items() if re.search(pattern, reason)]
    code = frames[0].f_code if frames else None
    names = code.co_varnames[: min(code.co_argcount, form.count(",") + 1)] if code else ()
    if form == "x, near" and names[1:] != ("near",):
        hints.append(
            f"Its first two arguments, ({', '.join(names)}), get the state and a dict of the neighbours' "
            f"states. Parameters come after both.{_hint_for(set(names) - {'neighbors', 'neighbours'})}"
        )
    if lines and (doubt := watch.doubts.get((lines[0].filename, lines[0].lineno or 0))):
        hints = [doubt]
    if not hints and not isinstance(error, LookupError | NameError) and "distance got" not in reason:
        hints = [_SYMBOLS]
    return "\n".join([f"{where}: {reason}.", *hints])


def doubt_barrier(
    what: str, function: Callable[..., object], returned: object, values: Sequence[ca.SX]
) -> None:
    """Warn of a barrier that forbids nothing: it has no value, or one that is never negative."""
    if isinstance(returned, ca.SX) and not values:
        words = "returns no value, so it forbids nothing. Look for a slice past the end of the state."
    elif any(not value.is_constant() and _is_never_negative(value) for value in values):
        words = (
            "can never be negative, so no violation would ever show. Take off the least room that is safe, "
            "as in `distance(x, center) - radius`."
        )
    else:
        return
    with watching() as watch:
        watch.what = what
        watch.doubt(*_place(function), words)


def _is_never_negative(expression: ca.SX) -> bool:
    waiting, seen = [expression], set()
    while waiting:
        part = waiting.pop()
        if part.element_hash() in seen or (operation := part.op()) in _NEVER_NEGATIVE:
            continue
        seen.add(part.element_hash())
        if operation in _KEEP_SIGN:
            waiting += [part.dep(k) for k in range(part.n_dep())]
        elif operation != ca.OP_CONST or float(part) < 0:
            return False
    return True


def doubt_condition(what: str, function: Callable[..., object], value: ca.SX) -> None:
    """Warn of a number in place of a condition, which would be true wherever it is not zero."""
    symbols = ca.symvar(value)
    program = ca.Function("condition", symbols, [value])
    operations = (program.instruction_id(k) for k in range(program.n_instructions()))
    if symbols and not value.is_symbolic() and set(CONDITIONS).isdisjoint(operations):
        with watching() as watch:
            watch.what = what
            words = "compares nothing, so it holds wherever it is not zero. Return a condition: `gap < 0.1`."
            watch.doubt(*_place(function), words)


def _hint_for(arguments: Collection[str]) -> str:
    return next((f" {hint}" for name, hint in _BY_ARGUMENT.items() if name in arguments), "")


def _place(function: Callable[..., object]) -> tuple[str, int]:
    code = getattr(function, "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (type(function).__name__, 1)
