"""What an environment's `state()` gives: the true state, or the global state for a central critic."""

import numpy as np
from gymnasium.spaces import Box

from .._core import Simulation
from ..filters._model import Array, Singles, flag, model_of

# The keywords that change only what an environment reports. Studies read no such report, and refuse them.
VIEW_KEYWORDS = ("global_state", "barrier_info")


class StateView:
    """Reads every copy's state. The global state is the true state, then the true parameters, as float32."""

    def __init__(self, simulation: Simulation, global_state: bool) -> None:
        self._simulation = simulation
        # Obstacles have no fixed size, so they are left out.
        self._parameters = model_of(simulation.scenario.system).parameters.size
        self._is_global = flag("global_state", global_state)
        self.space = Box(-np.inf, np.inf, self.read().shape[1:], np.float32 if global_state else np.float64)

    def read(self) -> Array | Singles:
        """A new array of (copy, entry)."""
        x = self._simulation.x
        if self._is_global:
            return np.concatenate([x, self._simulation.p[:, : self._parameters]], axis=1, dtype=np.float32)
        return x.copy()
