"""Where the arrays that kernels reach by address begin and end, so that a pointer can be given a length.

A pointer from `floats_at` may reach the end of the whole array that it points into. The checks know the
arrays of workspaces, calls and programs. For any other, take its address with `start_of`, or pass it to
`lend` first.
"""

import itertools
import weakref
from functools import cache

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.ccallback import CFunc

from . import CHECKS_INDICES

# The name by which compiled code calls `_bytes_left`.
BYTES_LEFT = "altruistic_env_bytes_left"
_MOST_ARRAYS = 1 << 20


class _Extents:
    """A table with the start and the end of each lent array. Its first row holds the last row in use."""

    def __init__(self) -> None:
        self.table = np.zeros((_MOST_ARRAYS, 2), dtype=np.int64)
        self._new_rows, self._free_rows = itertools.count(1), list[int]()
        self._rows: dict[int, int] = {}  # by the array's id

    def add(self, array: np.ndarray) -> None:
        if id(array) in self._rows or not array.flags.c_contiguous:
            return
        try:
            row = self._free_rows.pop()
        except IndexError:
            row = next(self._new_rows)
        self._rows[id(array)] = row
        self.table[row] = array.ctypes.data, array.ctypes.data + array.nbytes
        self.table[0, 0] = max(self.table[0, 0], row)
        weakref.finalize(array, self._remove, id(array))

    def _remove(self, key: int) -> None:
        row = self._rows.pop(key)
        self.table[row, 1] = 0
        self._free_rows.append(row)


@cache
def _extents() -> _Extents:
    return _Extents()


def lend(value: object) -> None:
    """Let checked kernels point into this array, or those in this nested tuple, for as long as they live."""
    if not CHECKS_INDICES:
        return
    if isinstance(value, np.ndarray):
        _extents().add(value)
    elif isinstance(value, tuple):
        for field in value:
            lend(field)


def start_of(array: np.ndarray) -> int:
    """The address of an array's first number, to give to a kernel. The caller keeps the array alive."""
    lend(array)
    return array.ctypes.data


def _bytes_left(table: "numba.types.CPointer", address: int) -> int:
    """The bytes from `address` to the end of the lent array in which it lies, or 0 if it lies in none."""
    most = 0
    for row in range(1, table[0] + 1):
        if table[2 * row] <= address and table[2 * row + 1] - address > most:
            most = table[2 * row + 1] - address
    return most


@cache
def publish_extents() -> CFunc:
    """Give `_bytes_left` and its table the names by which compiled code finds them, also from the cache."""
    compiled = numba.cfunc(numba.int64(numba.types.CPointer(numba.int64), numba.int64))(_bytes_left)
    llvm.add_symbol(BYTES_LEFT, compiled.address)
    llvm.add_symbol(f"{BYTES_LEFT}_table", _extents().table.ctypes.data)
    return compiled
