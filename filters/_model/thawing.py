"""Base classes that keep objects usable after pickling.

Addresses do not survive a copy. And Ray's object store, like any pickle with out-of-band buffers, hands
arrays back read-only.
"""

from functools import cached_property

import numpy as np

_PACKAGE = f"{__name__.partition('.')[0]}."


class Transient:
    """A base class whose cached properties are left out of a copy, since they may hold addresses."""

    def __getstate__(self) -> dict[str, object]:
        cached = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}


class Thawing:
    """A base class that makes every array writable after unpickling, however deep in our objects."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        _thawed(vars(self), {})


def _thawed(value: object, met: dict[int, tuple[object, object]]) -> object:
    """`value` with a writable copy in place of each read-only array in it.

    `met` holds each original and its result by id, so that shared arrays stay shared and no id is reused.
    """
    if id(value) in met:
        return met[id(value)][1]
    met[id(value)] = value, value
    if isinstance(value, np.ndarray) and not value.flags.writeable:
        met[id(value)] = value, value.copy("K")
    elif isinstance(value, tuple):
        parts = [_thawed(part, met) for part in value]
        if any(new is not old for new, old in zip(parts, value, strict=True)):
            met[id(value)] = value, tuple.__new__(type(value), parts)
    elif isinstance(value, list):
        value[:] = [_thawed(part, met) for part in value]
    elif isinstance(value, dict):
        for key, part in list(value.items()):
            if (new := _thawed(part, met)) is not part:
                value[key] = new
    elif str(type(value).__module__).startswith(_PACKAGE) and not isinstance(value, Thawing):
        _thawed(getattr(value, "__dict__", None), met)
    return met[id(value)][1]
