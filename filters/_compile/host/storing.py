"""Numba's cache on disk, made so that a full, unreadable or damaged cache only costs a compilation."""

import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from numba.core.caching import FunctionCache, NullCache

# The last two come from an index that names an argument's class which has since been renamed or moved.
_DAMAGE = (EOFError, pickle.UnpicklingError, ImportError, AttributeError)


class _ForgivingCache(FunctionCache):
    """A cache that treats a failed read as a miss, and a failed write as worth only a note."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except OSError:
            return None
        except _DAMAGE:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except (OSError, *_DAMAGE) as error:
            _tell(getattr(error, "strerror", None) or "it is damaged")


def cache_for(function: Callable[..., object]) -> FunctionCache | NullCache:
    """The cache for a function's compiled code, or one that keeps nothing if no folder is writable."""
    try:
        return _ForgivingCache(function)
    except RuntimeError:  # Numba found no folder that can be written
        return NullCache()


@cache
def _tell(cause: str) -> None:
    logging.getLogger("altruistic_env").warning(
        "note: The compiled code cannot be saved in Numba's cache (%s), so the next run compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that has room.",
        cause,
    )
