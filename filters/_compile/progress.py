"""Tells the user that Numba is compiling the kernels, and how far it is."""

import logging
import time
from collections.abc import Callable

from numba.core import event

# By package.
_PARTS = {
    "._compile.": "tapes",
    "._geometry.": "paths",
    "._solvers.": "filter",
    "._guard.": "guard",
    "": "simulation",
}


class _Progress(event.Listener):
    """Logs each part as Numba starts to compile it. Code that comes from the cache logs nothing."""

    def __init__(self) -> None:
        self.entry_points: set[tuple[str, str]] = set()
        self._told: set[str] = set()
        self._began = 0.0

    def on_start(self, started: event.Event) -> None:
        module = started.data.get("module")
        if (module, started.data.get("qualname")) not in self.entry_points:
            return
        part = next(name for package, name in _PARTS.items() if package in module)
        if part in self._told:
            return
        # As warnings, because those show with no logging set up.
        say = logging.getLogger("altruistic_env").warning
        if not self._told:
            self._began = time.monotonic()
            say("Compiling the solver with Numba. A first run takes about a minute, and later runs reuse it.")
        self._told.add(part)
        say(
            "  part %d of at most %d, the %s (%.0f s so far)",
            len(self._told),
            len(_PARTS),
            part,
            time.monotonic() - self._began,
        )

    def on_end(self, ended: event.Event) -> None:
        """Do nothing: only a start is worth a message."""


_progress = _Progress()
event.register("numba:run_pass", _progress)


def announce(entry_point: Callable[..., object]) -> None:
    """Register an entry point, so that the user is told if it has to be compiled."""
    _progress.entry_points.add((entry_point.__module__, entry_point.__qualname__))
