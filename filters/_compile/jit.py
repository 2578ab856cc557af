"""The Numba settings that all kernels share."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.types import unliteral
from numba.core.typing import Signature

from .checks import CHECKS_INDICES
from .checks.extents import publish_extents
from .checks.faults import publish_faults
from .host.storing import cache_for
from .pipeline import EntryPipeline, HelperPipeline, ShortLoopedPipeline
from .progress import announce

if numba.config.DISABLE_JIT:
    raise ImportError(
        "altruistic_env cannot run while NUMBA_DISABLE_JIT is set: its kernels call machine code by address, "
        "which plain Python cannot do. Unset that variable, or set it to 0."
    )
if CHECKS_INDICES:
    publish_extents()
    publish_faults()

_IS_KERNEL = re.compile(
    rb"^(@(kernel|inlined|pasted|routine|intrinsic|Addressed|ShortLooped|shared)|def kernel|\w+ = np.dtype)",
    re.MULTILINE,
)
# Modules that hold no kernel, and yet decide what code is made of one.
_COMPILER = ("pipeline", "processor", "lowering", "faults", "extents")
# The packages that hold kernels, here called rooms. Each may use those before it, and a kernel elsewhere may
# use them all.
_ROOMS = ("_compile", "_geometry", "_solvers", "_guard")
# Without Numba's runtime there is no reference counting on arrays, which would dominate the small solves.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "pipeline_class": EntryPipeline}
_HELPER = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperPipeline}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", covariant=True)


class Compiled(Protocol[Arguments, Result]):
    """A function that Numba compiles. `py_func` is the function as it was written."""

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result: ...

    def py_func(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result: ...


def inlined(function: Callable[Arguments, Result]) -> Compiled[Arguments, Result]:
    """Compile a helper that is inlined into kernels. Python cannot call it, except as its `py_func`."""
    return _once_for_all_constants(numba.njit(function, forceinline=not CHECKS_INDICES, **_HELPER))


def pasted(function: Callable[Arguments, Result]) -> Compiled[Arguments, Result]:
    """As `inlined`, but never compiled by itself: for a large helper with one caller, or to return a view."""
    return numba.njit(function, inline="always", **_HELPER)


def routine(function: Callable[Arguments, Result]) -> Compiled[Arguments, Result]:
    """As `inlined`, for a helper that is too large to copy into each of its callers."""
    return _once_for_all_constants(numba.njit(function, **_HELPER))


def kernel(function: Callable[Arguments, Result]) -> Compiled[Arguments, Result]:
    """Compile a function that Python can call. Its code is cached on disk."""
    return _once_for_all_constants(_entry_point(function))


def strict_kernel(function: Callable[Arguments, Result], *samples: object) -> Compiled[Arguments, Result]:
    """An entry point that refuses arguments whose types are not those of the samples."""
    dispatcher = _entry_point(function)
    dispatcher.compile(tuple(map(numba.typeof, samples)))
    dispatcher.disable_compile()
    return dispatcher


class Addressed:
    """A function that is compiled once, which kernels call by address with `call_at`.

    It returns an integer. Numba compiles a callee again within each caller, so a deep tree of ordinary calls
    would take minutes.
    """

    pipeline = EntryPipeline

    def __init__(self, function: Callable[..., int]) -> None:
        self._function = function
        self._compiled: dict[Signature, CFunc] = {}

    def address(self, *samples: object, pointers: int = 0) -> int:
        """The address of the code for arguments like `samples`. Callers must pass just those types.

        The first `pointers` arguments are passed by their addresses.
        """
        kinds = [numba.typeof(sample) for sample in samples]
        signature = numba.int64(*map(numba.types.CPointer, kinds[:pointers]), *kinds[pointers:])
        with global_compiler_lock:
            if signature not in self._compiled:
                self._compiled[signature] = c_function(signature, self._function, self.pipeline)
        return self._compiled[signature].address


class ShortLooped(Addressed):
    """An `Addressed` function with only short loops, which LLVM need not spend time vectorising."""

    pipeline = ShortLoopedPipeline


def c_function(
    signature: Signature, function: Callable[..., float], pipeline: type[EntryPipeline] = EntryPipeline
) -> CFunc:
    """Compile or load a function now, as a C function with an `address`."""
    options = {"error_model": "numpy", "_nrt": False}
    compiled = CFunc(_stamped(function), (signature.args, signature.return_type), {}, options, pipeline)
    _keep_on_disk(compiled, function)
    compiled.compile()
    return compiled


def _once_for_all_constants(dispatcher: Dispatcher) -> Dispatcher:
    """Make Numba compile a callee once, and not again for each constant argument that it is given."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)
    return dispatcher


@cache
def _digest(module: str) -> str:
    """A hash of all the kernels' sources that a module may call.

    Numba checks only a function's own file before it reuses cached code, and would miss a change to a callee.
    """
    last = next((k for k, room in enumerate(_ROOMS) if f".{room}." in module), len(_ROOMS))
    texts = (text for room in _ROOMS[: last + 1] for text in _kernel_sources(room))
    return hashlib.sha256(b"".join(texts)).hexdigest()[:8]


@cache
def _kernel_sources(room: str) -> list[bytes]:
    """The texts of a package's files that hold kernels, or that decide what code is made of them."""
    paths = sorted((Path(__file__).parents[1] / room).rglob("*.py"))
    texts = ((path.stem, path.read_bytes()) for path in paths)
    return [text for name, text in texts if name in _COMPILER or _IS_KERNEL.search(text)]


def _entry_point(function: Callable[..., object]) -> Dispatcher:
    dispatcher = numba.njit(_stamped(function), no_cfunc_wrapper=True, **_OPTIONS)
    _keep_on_disk(dispatcher, function)
    return dispatcher


def _stamped(function: Callable[..., object]) -> Callable[..., object]:
    """Put the digest and the mode in the function's name, under which Numba files its code."""
    mode = "_checked" if CHECKS_INDICES else ""
    function.__qualname__ = f"{function.__name__}_{_digest(function.__module__)}{mode}"
    announce(function)
    return function


def _keep_on_disk(compiler: Dispatcher | CFunc, function: Callable[..., object]) -> None:
    # As `cache=True` does, whose own cache raises an error when a file cannot be written.
    vars(compiler)["_cache"] = cache_for(function)
