"""Compiling on another thread, so that no step waits for LLVM. The interpreter does the work until then."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future

from .machine_code import MachineCode

# One at a time, so that equal tapes find each other's code.
_turn = threading.Lock()


class _Compilation(threading.Thread):
    """A thread that compiles one tape and then ends. An idle one would make Python warn at each fork."""

    def __init__(self, make: Callable[[], MachineCode]) -> None:
        # Never a daemon, which could still be inside LLVM when the process unloads it.
        super().__init__(name="altruistic-env compiler", daemon=False)
        self._make, self.code = make, Future[MachineCode]()

    def run(self) -> None:
        try:
            with _turn:
                self.code.set_result(self._make())
        except Exception as error:
            self.code.set_exception(error)


def begin(make: Callable[[], MachineCode]) -> Future[MachineCode]:
    """Start making machine code on another thread, and return its future."""
    compilation = _Compilation(make)
    try:
        compilation.start()
    except RuntimeError:  # no thread is to be had, as while Python exits
        compilation.run()
    return compilation.code


def finish() -> None:
    """Wait for every compilation that has begun."""
    for thread in threading.enumerate():
        if isinstance(thread, _Compilation) and thread.is_alive():
            thread.join()


def _before_fork() -> None:
    finish()
    _turn.acquire()


if hasattr(os, "register_at_fork"):
    # A child forked during a compilation would inherit Numba's and LLVM's locks, held for good.
    os.register_at_fork(before=_before_fork, after_in_parent=_turn.release, after_in_child=_turn.release)
