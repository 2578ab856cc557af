"""Argument checks whose errors name the cause and what is allowed."""

import difflib
import inspect
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real

import numpy as np

from .arrays import Array

PerAgent = float | Mapping[str, float]
_PACKAGE = __name__.partition(".")[0]


def warn(message: str) -> None:
    """Give a warning that points at the user's own line, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def listing(names: Iterable[object], most: int = 12) -> str:
    """The names as text for a message, cut short after `most`."""
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "") if shown else "none"


def choice(what: str, value: object, allowed: Iterable[str]) -> str:
    """Return `value` if it is allowed. Otherwise raise an error that suggests the nearest name."""
    names = list(allowed)
    if isinstance(value, str) and value in names:
        return value
    close = difflib.get_close_matches(str(value), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"Unknown {what} {value!r}. Allowed: {listing(names, 20)}.{hint}")


def flag(what: str, value: object) -> bool:
    """Return `value` as a bool, and refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{what} must be True or False, got {value!r}.")
    return bool(value)


def number(what: str, value: object, *, positive: bool = False) -> float:
    """A finite number that is at least zero, or above zero if `positive`."""
    real = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not 0 <= real < math.inf or (positive and real == 0):
        raise ValueError(f"{what} must be a finite number {'> 0' if positive else '>= 0'}, got {value!r}.")
    return real


def count(what: str, value: object, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int, and refuse anything but a whole number from `least` to `most`."""
    whole = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if whole is None or whole < least or (most is not None and whole > most):
        span = f">= {least}" if most is None else f"from {least} to {most:,}"
        raise ValueError(f"{what} must be a whole number {span}, got {value!r}.")
    return whole


def per_agent(
    what: str, value: PerAgent, names: Sequence[str], default: float, *, positive: bool = False
) -> Array:
    """One number for each agent, from one number or a partial dict by name."""
    if not isinstance(value, Mapping):
        return np.full(len(names), number(what, value, positive=positive))
    for name in value.keys() - set(names):
        choice(f"agent in {what}:", name, names)
    return np.array([number(f"{what}[{n!r}]", value.get(n, default), positive=positive) for n in names])


def floats(what: str, value: object) -> Array:
    """A contiguous float copy of `value`."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be a regular array of real numbers, got {value!r}.") from None
    return np.array(array, dtype=np.float64, order="C")


def finite(what: str, value: object) -> Array:
    """As `floats`, and refuse a NaN or an infinity."""
    array = floats(what, value)
    # For a few numbers, Python's sum is much quicker than NumPy's test.
    if array.size <= 64 and math.isfinite(sum(array.ravel().tolist())):
        return array
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{what} has a NaN or an infinity at index {where}. Every entry must be finite.")
    return array
