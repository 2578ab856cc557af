"""Warns of users' functions that were made in a loop and read its variable.

A System calls them only after the loop has ended, so they all see the variable's last value.
"""

import contextlib
import dis
import weakref
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType

import numpy as np

from .watch import watching

_BIND = "functions made in a loop all see the loop's last value. Bind it with a default"
# What each function's outer variables held when it was declared, by the variable's name and the id of the
# module or cell that holds it.
_declared: weakref.WeakKeyDictionary[FunctionType, dict[tuple[str, int], object]] = (
    weakref.WeakKeyDictionary()
)


def note_variables(functions: Iterable[object]) -> None:
    """Remember what each function's outer variables hold now, as it is declared."""
    for function in functions:
        if not isinstance(function, FunctionType):
            continue
        code, module = function.__code__, function.__globals__
        values = {(name, id(module)): module[name] for name in _globals_read(code) if name in module}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                values[name, id(cell)] = cell.cell_contents
        _declared[function] = {
            key: value
            for key, value in values.items()
            if not (callable(value) or isinstance(value, ModuleType))
        }


def doubt_loop_variables(functions: Iterable[tuple[str, object]]) -> None:
    """Warn where functions from one line were declared under different values of a variable they share."""
    first: dict[Hashable, tuple[str, object]] = {}
    for what, function in functions:
        if not isinstance(function, FunctionType):
            continue
        for (name, home), value in _declared.get(function, {}).items():
            earliest, held = first.setdefault((id(function.__code__), name, home), (what, value))
            if _differ(held, value):
                words = f"reads {name!r}, which has changed since: {_BIND}: `lambda ..., {name}={name}: ...`."
                _doubt(earliest, function, words)


def doubt_twins(barriers: Sequence[tuple[str, tuple[str, ...], object]]) -> None:
    """Warn where a loop has given an agent one barrier several times."""
    first: dict[Hashable, tuple[str, object]] = {}
    for name, owners, function in barriers:
        if not isinstance(function, FunctionType):
            continue
        held = (*(function.__closure__ or ()), *(function.__defaults__ or ()))
        held += tuple((function.__kwdefaults__ or {}).values())
        twin, made = first.setdefault((owners, id(function.__code__), *map(id, held)), (name, function))
        if made is not function:
            words = f"is the same as {twin!r}: {_BIND}, as in `lambda x, center=center: ...`."
            _doubt(f"Barrier {name!r}", function, words)


def _doubt(what: str, function: FunctionType, words: str) -> None:
    with watching() as watch:
        watch.what = what
        watch.doubt(function.__code__.co_filename, function.__code__.co_firstlineno, words)


@lru_cache(maxsize=256)
def _globals_read(code: CodeType) -> tuple[str, ...]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _globals_read(each))
    return (*(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"), *inner)


def _differ(a: object, b: object) -> bool:
    """Whether two values differ. Those that cannot be compared count as equal."""
    with contextlib.suppress(Exception):
        return a is not b and not np.all(np.asarray(a == b))
    return False
