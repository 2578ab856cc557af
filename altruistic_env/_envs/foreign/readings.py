"""Reading a system's state and parameters from an environment, through the user's function."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...filters import System
from ...filters._model import Array, Flags, choice, finite, floats, listing, model_of

# Takes the environment, whose type is the user's business.
EnvFunction = Callable[..., object]


class Reading(NamedTuple):
    """One team's state and parameters, as read from an environment or as predicted."""

    x: Array  # (1, states)
    p: Array  # (1, parameters)
    is_given: Flags  # by agent, whether the user's function gave its state


class StateReader:
    """Calls the user's `state` or `true_state` function, and checks what it returns."""

    def __init__(self, argument: str, function: EnvFunction, system: System) -> None:
        if not callable(function):
            raise ValueError(
                f"{argument} must be a function that reads the state from the env, got {function!r}."
            )
        self._what, self._function, self._system = f"{argument}(env)", function, system
        self._everyone = np.ones(len(system.agent_names), dtype=bool)

    def read(self, env: object, expected: Reading, may_lack: Flags) -> Reading:
        """Read the environment. What the function leaves out is taken from `expected`.

        Only the agents in `may_lack` can be left out.
        """
        state, p, parameters = self._function(env), expected.p, model_of(self._system).parameters
        if isinstance(state, tuple) and len(state) == 2 and isinstance(state[1], Mapping):
            state, values = state
            for name in values.keys() - set(parameters.names):
                choice(f"parameter from {self._what}:", name, parameters.names)
            p = parameters.pack(values, 1, p)
        if not isinstance(state, Mapping):
            joined = _sized(self._what, state, self._system.state_dim)
            if np.isfinite(joined).all():
                return Reading(joined[None], p, self._everyone)
            state = {name: joined[at] for name, at in self._system.state_slices.items()}

        x, is_given, missing = expected.x.copy(), self._everyone.copy(), []
        for k, (name, at) in enumerate(self._system.state_slices.items()):
            what, given = f"{self._what}[{name!r}]", state.get(name)
            part = None if given is None else _sized(what, given, at.stop - at.start)
            if may_lack[k] and (part is None or not np.isfinite(part).all()):
                is_given[k] = False
            elif part is None:
                missing.append(name)
            else:
                x[0, at] = finite(what, part)
        if missing:
            raise ValueError(
                f"{self._what} lacks {listing(missing)}. It needs every agent of the system that takes part, "
                "and every one whose state a neighbour's drift reads."
            )
        return Reading(x, p, is_given)


def _sized(what: str, value: object, size: int) -> Array:
    numbers = floats(what, value).ravel()
    if numbers.size != size:
        raise ValueError(f"{what} must hold the {size} states that the system has there, got {numbers.size}.")
    return numbers
