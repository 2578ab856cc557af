"""Keeps Ctrl-C working while OSQP solves.

For the length of a solve OSQP puts its own handler on SIGINT, and keeps the old one in a global. So it
eats the signal, and of two solves that overlap, the second restores OSQP's handler for good.
"""

import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable
from types import SimpleNamespace

import osqp
from osqp import ext_builtin

_DELIVERY_SECONDS = 0.05
# The program's handler runs under this lock, and may itself call a filter.
_one_at_a_time = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child forked during a solve would inherit the held lock, and OSQP's handler.
    os.register_at_fork(
        before=_one_at_a_time.acquire,
        after_in_parent=_one_at_a_time.release,
        after_in_child=_one_at_a_time.release,
    )

# The status misses a signal that comes after the last iteration. The handler's own flag does not.
_caught: Callable[[], int] = getattr(ctypes.CDLL(ext_builtin.__file__), "osqp_is_interrupted", lambda: 0)


def solve_interruptibly(problem: osqp.OSQP) -> SimpleNamespace | None:
    """Solve, and return OSQP's answer. After Ctrl-C, pass it to the program's handler and return None."""
    with _one_at_a_time:
        answer = problem.solve(raise_error=False)
        if not _caught() and answer.info.status_val != osqp.SolverStatus.OSQP_SIGINT:
            return answer
        # Still under the lock, or another thread's solve would eat it again.
        _pass_on()
    return None


def _pass_on() -> None:
    """Send SIGINT again, so that the main thread's own handler gets it."""
    main = threading.main_thread().ident
    if main is None or main == threading.get_ident() or not hasattr(signal, "pthread_kill"):
        signal.raise_signal(signal.SIGINT)
        return
    # Only a signal to the main thread wakes it from a wait. It arrives when that thread next runs.
    signal.pthread_kill(main, signal.SIGINT)
    time.sleep(_DELIVERY_SECONDS)
