"""What a filter call returns."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from ._guard import GUARD_NAMES
from ._model import Array, Counts, Flags
from ._rows import HamiltonTerms
from ._solvers import FALLBACK, GUARD, ROUNDS, STATUS


class Status(StrEnum):
    """How far a result can be trusted, from best to worst. The worst that applies is given.

    Each member equals its own string, so `result.status == "safe"` works.
    """

    SAFE = "safe"
    ALTRUISM_RELAXED = "altruism_relaxed"
    RELAXED = "relaxed"
    UNCERTIFIED = "uncertified"
    OUTSIDE = "outside"

    @property
    def explanation(self) -> str:
        """What the status means, in a sentence or two."""
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.SAFE: "Every constraint holds at the filter's answer.",
    Status.ALTRUISM_RELAXED: "Only a Hamilton constraint gave way, and no safety one. A lower eta asks less.",
    Status.RELAXED: "The safety constraints conflict, so the guarantee lapses. `slack` shows which gave way.",
    Status.UNCERTIFIED: (
        "The constraints prove nothing here: a high-order CBF term is negative and no plan stands, the "
        "rounds did not settle and fallback is off, or a constraint is not finite."
    ),
    Status.OUTSIDE: "A barrier is already negative. The input steers back as far as the constraints allow.",
}
STATUSES = tuple(Status)
STATUS_NAMES = np.array([status.value for status in STATUSES])


class FilterResult:
    """The outcome for one team, or for a batch, in which case every field has a leading batch axis."""

    __slots__ = ("_infeasible", "_inputs", "_notes", "_out", "terms")

    def __init__(
        self, out: Array, notes: Counts, inputs: int, terms: HamiltonTerms | None, infeasible: bool | Flags
    ) -> None:
        self._out, self._notes, self._inputs, self._infeasible = out, notes, inputs, infeasible
        self.terms = terms  # r_ij, C_i and B_ij, if the call asked for them with `explain=True`

    @property
    def u(self) -> Array:
        """The input to apply. It is always finite and inside the bounds."""
        return self._out[..., : self._inputs]

    @property
    def status(self) -> Status | NDArray[np.str_]:
        """A `Status`, or for a batch an array of their strings."""
        codes = self._notes[..., STATUS]
        return STATUS_NAMES[codes] if codes.ndim else STATUSES[int(codes)]

    @property
    def guard(self) -> str | NDArray[np.str_]:
        """`"clear"`, `"took_over"`, `"unguarded"` or `"off"`, or for a batch an array of them.

        After a takeover `u` is the backup's input, while `status` and `slack` speak of the filter's answer.
        """
        names = GUARD_NAMES[self._notes[..., GUARD]]
        return names if self._notes.ndim > 1 else str(names)

    @property
    def rounds(self) -> int | Counts:
        """How many rounds of local solves and y-updates ran. Zero for the centralized solver."""
        return self._notes[..., ROUNDS] if self._notes.ndim > 1 else int(self._notes[ROUNDS])

    @property
    def fallback(self) -> bool | Flags:
        """Whether the central QP replaced the rounds' answer."""
        return self._notes[..., FALLBACK] > 0 if self._notes.ndim > 1 else bool(self._notes[FALLBACK])

    @property
    def local_infeasible(self) -> bool | Flags:
        """Whether a local QP had no solution. Only those of `gradient_flow` can lack one."""
        flags = np.broadcast_to(self._infeasible, self._notes.shape[:-1])
        return flags if flags.ndim else bool(flags)

    @property
    def h(self) -> Array:
        """Each barrier as the user wrote it, with no margin taken off."""
        return self._by_barrier(0)

    @property
    def h_plus(self) -> Array:
        """Each barrier's h+: the last term of the high-order CBF of `h - margin`."""
        return self._by_barrier(1)

    @property
    def slack(self) -> Array:
        """For each barrier, by how much `u` breaks its unit-norm safety constraints. Zero where they hold."""
        return self._by_barrier(2)

    def _by_barrier(self, place: int) -> Array:
        barriers = (self._out.shape[-1] - self._inputs) // 3
        start = self._inputs + place * barriers
        return self._out[..., start : start + barriers]

    def __repr__(self) -> str:
        status = self.status.value if isinstance(self.status, Status) else self.status
        return (
            f"FilterResult(u={self.u}, status={status!r}, guard={self.guard!r}, rounds={self.rounds}, "
            f"fallback={self.fallback})"
        )
