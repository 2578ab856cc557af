"""Ray's object store, and any pickle with out-of-band buffers, hands arrays back read-only."""

from functools import cached_property

import numpy as np

_PACKAGE = f"{__name__.partition('.')[0]}."


class Transient:
    """Its cached properties are left out of a copy, since they may hold addresses."""

    def __getstate__(self) -> dict[str, object]:
        cached = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}


class Thawing:
    """When it is unpickled, every array that it holds, however deep in the package's objects, is writable."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        _thawed(vars(self), {})


def _thawed(value: object, met: dict[int, tuple[object, object]]) -> object:
    """`met` keeps what was shared shared. It holds each original too, so that no id is used twice."""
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
