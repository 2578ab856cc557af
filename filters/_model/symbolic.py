"""Calling users' functions on CasADi symbols, and checking what they return."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, ValuesView
from typing import TypeAlias, TypeGuard

import casadi as ca
import numpy as np

from .arrays import Flags
from .casadi_forms.mx import SX_HINT
from .casadi_forms.tables import without_calls
from .checks import listing
from .mistakes import INPUT_HINT, advice, wanted_parameters
from .watch import doubt_caller, watching

Expression: TypeAlias = ca.SX
UserFunction = Callable[..., object]

_SMOOTHING = ca.SX(1e-12)


class Named(dict[str, Expression]):
    """States by agent name, with an error that lists the names on offer."""

    def __missing__(self, name: str) -> Expression:
        fix = "A drift reads only those in its agent's `neighbors`" if isinstance(name, str) else "Use a name"
        raise LookupError(f"{name!r} is not among the agents it may read: {listing(self)}. {fix}")


def distance(a: Expression, b: Expression) -> Expression:
    """The distance between two points, smoothed at zero so that its derivatives are never NaN."""
    a, b = _stack(_listed(a)), _stack(_listed(b))
    if a.numel() != b.numel():
        fewer, more = sorted((a, b), key=lambda point: point.numel())
        sizes = f"points of {a.numel()} and {b.numel()} coordinates"
        if fewer.numel() != 1:
            raise ValueError(f"distance got {sizes}. Take the positions out of the states, as in x[:2]")
        if not fewer.is_constant():
            doubt_caller(f"gives distance {sizes}, so the one number stands for all {more.numel()}.")
    return ca.sqrt(ca.sumsqr(a - b) + _SMOOTHING)


def is_read(symbols: Expression, expression: Expression) -> Flags:
    """Which symbols an expression reads. CasADi's own test would miss those that only a comparison reads."""
    read = {symbol.element_hash() for symbol in ca.symvar(ca.vec(expression))}
    return np.array([symbol.element_hash() in read for symbol in symbols.nonzeros()], dtype=bool)


def call(
    what: str,
    function: UserFunction,
    arguments: Sequence[object],
    parameters: Mapping[str, Expression],
    form: str = "",
) -> object:
    """Call `function`, passing each further required argument the parameter of its name.

    `form` names the fixed arguments for errors, as in "x, near".
    """
    if not callable(function):
        raise ValueError(
            f"{what} must be a function, as in `lambda{form and ' '}{form}: ...`; got {function!r}."
        )
    with watching() as watch:
        watch.what = what
        wanted = wanted_parameters(watch, function, len(arguments), parameters, form)
        for name in wanted:
            if parameters[name] is None:
                raise ValueError(
                    f"{what} asks for {name!r}, which holds obstacles. Their number may change, so no "
                    "function can read them. To observe the nearest, use Scenario(senses=...)."
                )
        # Copies, because `x[0] += 1` in a user's function would otherwise change the model's own symbols.
        given = [_copy(argument) for argument in arguments]
        named = {name: ca.SX(parameters[name]) for name in wanted}
        watch.matrices, watch.overwritten = list(named.values()), []
        try:
            return _listed(function(*given, **named))
        except Exception as error:
            raise ValueError(f"{what} failed{advice(watch, error, form)}") from error
        finally:
            _restore(arguments, watch.overwritten)


def _listed(value: object) -> object:
    """`value` with lists in place of generators and the like, which CasADi would read as empty."""
    return list(map(_listed, value)) if isinstance(value, list | tuple | Iterator | ValuesView) else value


def _restore(arguments: Sequence[object], overwritten: Sequence[tuple[Expression, Expression]]) -> None:
    """Undo what a user's function wrote into the states, as by `states[name][0] = ...`.

    Copying every agent's state for every call instead would take quadratic time.
    """
    for changed, before in overwritten:
        for states in (argument for argument in arguments if isinstance(argument, Named)):
            states.update({name: before for name, state in states.items() if state is changed})


def column(what: str, value: object, size: int | None = None) -> Expression:
    """A dense column from an expression, a number or nested lists of them."""
    result = ca.densify(_convert(what, value, _stack))
    if size is not None and result.numel() != size:
        hint = " For a matrix times the state use `@`, not `*`." * (result.numel() == size**2)
        raise ValueError(f"{what} must return {size} value(s), got {result.numel()}.{hint}")
    return result


def matrix(what: str, value: object, rows: int) -> Expression:
    """A matrix with its zeros removed, so that its sparsity shows where inputs enter."""
    result = _convert(what, value, _stack_rows)
    if result.size1() != rows or result.size2() == 0:
        raise ValueError(
            f"{what} must return {rows} row(s), one per state, and a column per input; "
            f"got shape {result.shape}."
        )
    return ca.sparsify(result)


def _copy(value: object) -> object:
    return ca.SX(value) if isinstance(value, ca.SX) else value


def _is_nested(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_floats(value: object, axes: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == float and value.ndim == axes and value.size > 0


def _stack(value: object) -> Expression:
    """A number, an array, an expression or nested lists of them, as one column, row by row."""
    # Every call into CasADi is slow, so the commonest kinds take the shortest way.
    if isinstance(value, ca.SX) and value.is_column():
        return value
    if type(value) in (int, float):
        return ca.SX(value)
    if _is_floats(value, 1):
        return ca.SX(ca.DM(value))
    if _is_nested(value):
        return ca.vertcat(ca.SX(0, 1), *map(_stack, value))
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    return ca.vec(ca.SX(value).T)


def _stack_rows(value: object) -> Expression:
    if _is_floats(value, 2):
        return ca.SX(ca.DM(value))
    return ca.vertcat(*(_stack(row).T for row in value)) if _is_nested(value) else ca.SX(value)


def _convert(what: str, value: object, build: Callable[[object], Expression]) -> Expression:
    """Make an expression of what a user's function returned, or raise an error that says why not."""
    try:
        result = build(value)
    except (NotImplementedError, TypeError, RuntimeError):
        hint = " Is a `return` missing?" if value is None else ""
        if isinstance(value, list | tuple) and any(isinstance(entry, Named) for entry in value):
            hint = f" A dict stands for agents' states by name. {INPUT_HINT}"
        elif "MX(" in repr(value):
            hint = f" {SX_HINT}"
        raise ValueError(
            f"{what} must return CasADi expressions, numbers or regular lists of them, got {value!r}.{hint}"
        ) from None
    written = str(result.nz[:])
    if re.search(r"\{\d+\}", written):  # as a call's outputs are written
        result = without_calls(what, result)
        written = str(result.nz[:])
    if re.search(r"\bnan\b", written):
        raise ValueError(f"{what} returned a NaN. Look at the constants that it uses.")
    return result
