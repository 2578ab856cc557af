"""Calling users' functions on CasADi symbols, and checking what they return."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from .checks import listing

Expression = Any
UserFunction = Callable[..., Any]

_HINT = (
    "It is called once, on CasADi symbols: use casadi.sin, casadi.sqrt, casadi.if_else and the like, "
    "not the math module or a Python `if`."
)


class Named(dict[str, Expression]):
    """States by agent name, with an error that lists the names on offer."""

    def __missing__(self, name: str) -> Expression:
        raise LookupError(f"{name!r} is not among the agents it may read: {listing(self)}")


def distance(a: Expression, b: Expression) -> Expression:
    """The distance between two points, smoothed at zero so that its derivatives are never NaN."""
    return ca.sqrt(ca.sumsqr(_stack(a) - _stack(b)) + 1e-12)


def call(
    what: str, function: UserFunction, arguments: Sequence[Any], parameters: Mapping[str, Expression]
) -> Any:
    """Call `function`, passing each further required argument the parameter of its name."""
    if not callable(function):
        raise ValueError(f"{what} must be a function, got {function!r}.")
    try:
        declared = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        declared = []
    wanted = [
        p.name
        for p in declared[len(arguments) :]
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    for name in wanted:
        if name not in parameters:
            raise ValueError(
                f"{what} has the argument {name!r}, but only its first {len(arguments)} are fixed and the "
                f"rest must name parameters of the System. Declared parameters: {listing(parameters)}."
            )
    # Copies, because `x[0] += 1` in a user's function would otherwise change the model's own symbols.
    given = [_copy(argument) for argument in arguments]
    try:
        return function(*given, **{name: ca.SX(parameters[name]) for name in wanted})
    except LookupError as error:
        raise ValueError(f"{what} failed: {error}.") from error
    except Exception as error:
        raise ValueError(f"{what} failed: {error}\n{_HINT}") from error


def column(what: str, value: Any, size: int | None = None) -> Expression:
    """A dense column from an expression, a number or nested lists of them."""
    result = ca.densify(_convert(what, value, _stack))
    if size is not None and result.numel() != size:
        raise ValueError(f"{what} must return {size} value(s), got {result.numel()}.")
    return result


def matrix(what: str, value: Any, rows: int) -> Expression:
    """A matrix with its zeros removed, so that its sparsity shows where inputs enter."""
    result = _convert(what, value, _stack_rows)
    if result.size1() != rows or result.size2() == 0:
        raise ValueError(
            f"{what} must return {rows} row(s), one per state, and a column per input; "
            f"got shape {result.shape}."
        )
    return ca.sparsify(result)


def _copy(value: Any) -> Any:
    return ca.SX(value) if isinstance(value, ca.SX) else value


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _stack(value: Any) -> Expression:
    if _is_nested(value):
        return ca.vertcat(ca.SX(0, 1), *map(_stack, value))
    if isinstance(value, np.ndarray | np.generic):
        value = value.item()
    return ca.vec(ca.SX(value).T)


def _stack_rows(value: Any) -> Expression:
    return ca.vertcat(*(_stack(row).T for row in value)) if _is_nested(value) else ca.SX(value)


def _convert(what: str, value: Any, build: Callable[[Any], Expression]) -> Expression:
    try:
        result = build(value)
    except (NotImplementedError, TypeError, RuntimeError):
        raise ValueError(
            f"{what} must return CasADi expressions, numbers or regular lists of them, got {value!r}."
        ) from None
    # float(symbol), and so math.sin(symbol), is a silent NaN.
    if re.search(r"\bnan\b", str(result.nz[:])):
        raise ValueError(f"{what} returned a NaN. {_HINT}")
    return result
