"""The error for a bad index, and how it gets from a kernel to Python."""

import ctypes
import linecache
import threading

import llvmlite.binding as llvm

# The name by which compiled code calls `_note_fault`.
NOTE_FAULT = "altruistic_env_note_fault"
# What a function that is called by address returns after a bad index, since no exception can pass through C.
FAULTED = -(1 << 63)

_last = threading.local()


class KernelIndexError(IndexError):
    """A kernel was about to read or write outside an array. It describes this thread's last fault."""

    def __init__(self, message: str | None = None) -> None:
        super().__init__(message or getattr(_last, "fault", "A kernel used an index outside its array."))


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, *[ctypes.c_int64] * 4)
def _note_fault(file: bytes, line: int, axis: int, index: int, size: int) -> None:
    path = file.decode()
    _last.fault = (
        f"A kernel used index {index} on axis {axis} of an array, whose size there is {size}.\n"
        f'  File "{path}", line {line}\n    {linecache.getline(path, line).strip()}\n'
        "A pointer's size is what is left of the array that it points into, or 0 if it points into none."
    )


def publish_faults() -> None:
    """Give `_note_fault` the name by which compiled code finds it, also from the cache."""
    llvm.add_symbol(NOTE_FAULT, ctypes.cast(_note_fault, ctypes.c_void_p).value)
