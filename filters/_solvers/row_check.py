"""The filter's rows at one state, for judging inputs that the filter did not find itself."""

import numpy as np

from .._model import Array, Counts
from .kernels.certify import judge, note_status
from .kernels.records import LOWER, SCALE, UPPER, Team


class RowCheck:
    """Checks inputs against one team's unit-norm rows. Get one from `Engine.row_check`."""

    def __init__(self, team: Team, values: Array, units: Array, barriers: int) -> None:
        self._team, self._values, self._units, self._barriers = team, values, units, barriers
        self._inputs = units.shape[1]
        self._out = np.empty(self._inputs + 3 * barriers)

    def shortfall(self, u: Array) -> float:
        """By how much `u` breaks the unit-norm safety rows, summed over the barriers."""
        self._judge(u)
        return float(self._out[self._inputs + 2 * self._barriers :].sum())

    def note_status(self, note: Counts, u: Array) -> None:
        """Write into a team's notes the status that the filter would give, had `u` been its answer."""
        note_status(note, self._judge(u), self._values, self._barriers)

    def _judge(self, u: Array) -> int:
        units = self._units
        self._out[: self._inputs] = u.clip(units[LOWER], units[UPPER]) * units[SCALE]
        return judge(self._team, self._values, True, self._out)[0]
