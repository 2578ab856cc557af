"""Watching users' functions for the habits of NumPy and `math` that CasADi would misread in silence.

`float(symbol)` is a NaN, which `max` or an `if` then drops without a trace, and `matrix[k]` is one number.
Neither shows in the result, so a few of CasADi's methods are wrapped while such functions run. The wrappers
act only in the thread that runs them, and are taken off again afterwards.
"""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from uuid import uuid4

import casadi as ca
import numpy as np

ROW_HINT = "For row k write `matrix[k, :].T`, and for one entry `matrix[k, j]`."


class ReadingWarning(UserWarning):
    """A user's function may not mean what its author thinks."""


@dataclass
class Watch:
    """The user's function that is running, and the warnings so far: at most one for each source line."""

    what: str = "A function"  # how messages name it
    matrices: list[ca.SX] = field(default_factory=list)  # parameters declared with two axes
    overwritten: list[tuple[ca.SX, ca.SX]] = field(default_factory=list)  # symbols, each with what it was
    doubts: dict[tuple[str, int], str] = field(default_factory=dict)  # the warnings, by file and line

    def is_matrix(self, value: ca.SX | ca.DM) -> bool:
        return value.size2() > 1 and (value.size1() > 1 or any(value is each for each in self.matrices))

    def doubt(self, filename: str, line: int, words: str) -> None:
        """Note a warning about a line of the user's code, unless that line has one already."""
        self.doubts.setdefault((filename, line), f"{self.what} {words}")


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(*, warn: bool = True) -> Iterator[Watch]:
    """Watch the users' functions that run in this block, and warn of their likely mistakes.

    Blocks may nest. The outermost one gives the warnings, as it ends.
    """
    if (watch := _current.get()) is not None:
        yield watch
        return
    token = _current.set(watch := Watch())
    try:
        with _wrappers:
            yield watch
    finally:
        _current.reset(token)
    for (filename, line), message in watch.doubts.items() if warn else ():
        warnings.warn_explicit(message, ReadingWarning, filename, line)


def doubt_caller(words: str) -> None:
    """Note a warning about the user's line two calls up: the one that called this function's caller."""
    frame, watch = inspect.currentframe(), _current.get()
    for _ in range(2):
        frame = frame and frame.f_back
    if (
        watch is not None
        and frame is not None
        and not frame.f_globals.get("__name__", "").startswith("casadi")
    ):
        watch.doubt(frame.f_code.co_filename, frame.f_lineno, words)


def _refuse_symbol(value: object) -> None:
    if isinstance(value, ca.SX) and _current.get() is not None and not value.is_constant():
        raise TypeError("it asks for the value of a symbol, which has none yet")


def _one_index(key: object) -> bool:
    """Whether `key` indexes one axis only, which would pick rows in NumPy."""
    return key != slice(None) if isinstance(key, slice) else isinstance(key, int | np.integer | list)


def _modulo(a: object, b: object) -> ca.SX:
    # NumPy's result has the divisor's sign. CasADi 3.7 would round to the nearest multiple.
    dividend, divisor = ca.SX(a), ca.SX(b)
    return dividend - divisor * ca.floor(dividend / divisor)


@cache
def _replacements() -> dict[tuple[type, str], Callable[..., object]]:
    """The wrappers, by class and name. They are never freed, in case Python still has one cached."""
    to_float, ufunc = ca.SX.__float__, ca.SX.__array_ufunc__
    to_numbers, assign = ca.DM.__init__, ca.SX.__setitem__

    def as_float(self: ca.SX) -> float:
        _refuse_symbol(self)
        return to_float(self)

    def as_numbers(self: ca.DM, *given: object) -> None:
        for value in given:
            _refuse_symbol(value)
        to_numbers(self, *given)

    def put(self: ca.SX, key: object, value: object) -> None:
        if (watch := _current.get()) is not None and self.is_symbolic():
            watch.overwritten.append((self, ca.SX(self)))
        assign(self, key, value)

    def as_ufunc(self: ca.SX, function: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        if _current.get() is not None and function is np.remainder and method == "__call__" and not options:
            return _modulo(*inputs)
        return ufunc(self, function, method, *inputs, **options)

    def indexing(plain: Callable[..., object]) -> Callable[..., object]:
        def get(self: ca.SX | ca.DM, key: object) -> object:
            watch = _current.get()
            if watch is not None and _one_index(key) and watch.is_matrix(self):
                doubt_caller(
                    f"gives one index to a matrix of shape {self.shape}. In CasADi that picks single "
                    f"numbers, counted down the columns, and not rows as in NumPy. {ROW_HINT}"
                )
            return plain(self, key)

        return get

    replacements: dict[tuple[type, str], Callable[..., object]] = {
        (ca.SX, "__float__"): as_float,
        (ca.DM, "__init__"): as_numbers,
        (ca.SX, "__setitem__"): put,
        (ca.SX, "__array_ufunc__"): as_ufunc,
        (ca.SX, "__getitem__"): indexing(ca.SX.__getitem__),
        (ca.DM, "__getitem__"): indexing(ca.DM.__getitem__),
    }
    if not hasattr(ca.SX, "__mod__"):
        replacements[ca.SX, "__mod__"] = _modulo
        replacements[ca.SX, "__rmod__"] = lambda self, other: _modulo(other, self)
    return replacements


def _set_method(kind: type, name: str, method: object) -> None:
    """Give a class a method, or with None take it away."""
    if method is None:
        delattr(kind, name)
    else:
        setattr(kind, name, method)
    # CasADi 3.7 clears a flag of its classes, and Python then misses a change and calls the cached method.
    # Looking up a name that is not in the cache renews the class's entries.
    hasattr(kind, uuid4().hex)


class _Wrappers:
    """Puts the wrappers on CasADi's classes, for as long as any thread is watching."""

    def __init__(self) -> None:
        self._lock, self._users, self._hushed = threading.Lock(), 0, False
        self._originals: dict[tuple[type, str], object] = {}

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                replacements = _replacements()
                self._originals = {(kind, name): vars(kind).get(name) for kind, name in replacements}
                for (kind, name), method in replacements.items():
                    _set_method(kind, name, method)
                # CasADi 3.8 remarks on every np.sin(symbol). Its mode -1 reads them alike, in silence.
                self._hushed = getattr(ca.GlobalOptions, "getNumpyMode", lambda: None)() == 0
                if self._hushed:
                    ca.GlobalOptions.setNumpyMode(-1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users:
                return
            if self._hushed:
                ca.GlobalOptions.setNumpyMode(0)
            for (kind, name), method in self._originals.items():
                _set_method(kind, name, method)


_wrappers = _Wrappers()
