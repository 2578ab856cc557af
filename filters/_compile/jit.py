"""The Numba settings that all kernels share."""

import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_IS_KERNEL = re.compile(rb"^(@kernel|@inlined|@intrinsic|def kernel|\w+ = np.dtype)", re.MULTILINE)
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


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point, cached on disk where a cache folder can be written."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(function, cache=True, no_cfunc_wrapper=True, **_OPTIONS)
    except RuntimeError:
        return numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)


class _CompileNotice(event.Listener):
    """Logs once that a compile has begun. The command shows this; the library stays silent."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("altruistic_env."):
            self.told = True
            logging.getLogger("altruistic_env").info(
                "Compiling the solver with Numba. This takes some seconds, and later runs reuse it."
            )

    def on_end(self, ended: Any) -> None:
        """Only the start is worth a message."""


event.register("numba:compile", _CompileNotice())
