"""The Numba settings that all kernels share."""

import hashlib
import logging
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_IS_KERNEL = re.compile(rb"^(@kernel|@inlined|@routine|@intrinsic|def kernel|\w+ = np.dtype)", re.MULTILINE)
# Numba checks only a function's own file before it reuses cached code, and would miss a changed callee.
_SOURCES = sorted(
    path for path in Path(__file__).parents[1].rglob("*.py") if _IS_KERNEL.search(path.read_bytes())
)
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
# Without Numba's runtime there is no reference counting on arrays, which would dominate the small solves.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def inlined(function: Callable[..., Any]) -> Any:
    """A helper for kernels. It has no entry point, so Python must call its `py_func`."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def routine(function: Callable[..., Any]) -> Any:
    """As `inlined`, for a helper that is too large to copy into each of its callers."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point for Python."""
    return _cached(partial(numba.njit, no_cfunc_wrapper=True, **_OPTIONS), function)


def c_function(signature: Any, function: Callable[..., Any]) -> Any:
    """An entry point for machine code, with an `address`. It is compiled or loaded now."""
    return _cached(partial(numba.cfunc, signature, error_model="numpy", _nrt=False), function)


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """On disk, where a cache folder can be written."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return decorator(cache=True)(function)
    except RuntimeError:
        return decorator()(function)


class _CompileNotice(event.Listener):
    """Logs once that a compile has begun. The command shows this; the library stays silent."""

    told = False

    def on_start(self, started: Any) -> None:
        # Every compile in the process comes here. A generated function may have no module at all.
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        if not self.told and str(getattr(function, "__module__", "")).startswith("altruistic_env."):
            self.told = True
            logging.getLogger("altruistic_env").info(
                "Compiling the solver with Numba. This takes some seconds, and later runs reuse it."
            )

    def on_end(self, ended: Any) -> None:
        """Only the start is worth a message."""


event.register("numba:compile", _CompileNotice())
