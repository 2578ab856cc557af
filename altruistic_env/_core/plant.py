"""How the simulated plant differs from the shield's model: its actuators, its sensors, and what is hidden.

acting input = gain * (the input sent `delay` periods ago) + push
reading      = state + uniform noise
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..filters import System
from ..filters._model import Array, Expression, choice, count, model_of, number
from ..scenarios import Scenario
from .periods import DELAY, GAIN, PUSH, QUEUE

MAX_DELAY = 1_000
# The option's values for a plant that is exactly the model.
_EXACT = {"delay": 0, "gain": 1.0, "sensor": 0.0, "push": 0.0}

PlantOptions = Mapping[str, float | Sequence[float]]


def check_plant(plant: object) -> dict[str, float | tuple[float, float]]:
    """Check the option `plant`, and return each value as a plain number or a pair (low, high)."""
    if plant is None:
        return {}
    if not isinstance(plant, Mapping):
        raise ValueError(f"plant must be None or a dict, such as {{'delay': 1, 'gain': 0.9}}; got {plant!r}.")
    return {choice("key of plant:", key, _EXACT): _size_or_range(key, value) for key, value in plant.items()}


def _size_or_range(key: str, value: object) -> float | tuple[float, float]:
    what = f"plant[{key!r}]"

    def size(given: object) -> float:
        return count(f"{what}, in periods,", given, 0, MAX_DELAY) if key == "delay" else number(what, given)

    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        return size(value)
    if len(value) != 2 or size(value[0]) > size(value[1]):
        raise ValueError(f"{what} must be a number, or a range (low, high) with low <= high; got {value!r}.")
    return size(value[0]), size(value[1])


class Range(NamedTuple):
    """The interval from which each episode draws the size of one error."""

    low: float
    high: float

    def draw(self, rng: np.random.Generator) -> float:
        return self.low if self.low == self.high else rng.uniform(self.low, self.high)

    def draw_whole(self, rng: np.random.Generator) -> float:
        return self.low if self.low == self.high else int(rng.integers(int(self.low), int(self.high) + 1))


class Errors(NamedTuple):
    """The plant's errors in each copy's episode. An array is empty if the plant has no such error."""

    actuators: Array  # (copy, slot, input): the delay, gain, push and queued inputs, see `periods.DELAY`
    noise_width: Array  # (copy, 1, 1): twice the bound of the sensors' uniform noise
    misreading: Array  # (copy, state): the reading less the state


class Plant:
    """Draws the plant's errors. It uses no random numbers for a kind of error that is switched off."""

    def __init__(self, scenario: Scenario, options: PlantOptions | None) -> None:
        given = {**_EXACT, **check_plant(options)}
        ranges = {key: Range(*(v if isinstance(v, tuple) else (v, v))) for key, v in given.items()}
        self._delay, self._gain, self._sensor, self._push = (ranges[key] for key in _EXACT)
        self.has_sensor_errors = self._sensor.high > 0
        self.has_actuator_errors = self._delay.high > 0 or self._push.high > 0 or self._gain != (1, 1)
        lower, upper = scenario.system.input_bounds
        self._idle, self._half_width = np.clip(0.0, lower, upper), (upper - lower) / 2
        self._slots = QUEUE + int(self._delay.high) if self.has_actuator_errors else 0
        self._sensors = scenario.system.state_dim if self.has_sensor_errors else 0
        self.size = self._slots * lower.size + self._sensors  # the numbers that one copy keeps

    def blank(self, copies: int) -> Errors:
        """Errors of the right shapes for so many copies, all zero."""
        actuators = np.zeros((copies, self._slots, self._idle.size))
        return Errors(
            actuators, np.zeros((copies, 1, min(self._sensors, 1))), np.zeros((copies, self._sensors))
        )

    def redraw(self, errors: Errors, copies: Sequence[int], rngs: Sequence[np.random.Generator]) -> Errors:
        """Return `errors` with new draws for the listed copies, whose episodes begin."""
        if not self.size:
            return errors
        errors = Errors(*(each.copy() for each in errors))
        for k in copies:
            if self.has_actuator_errors:
                self._draw_actuators(errors.actuators[k], rngs[k])
            if self.has_sensor_errors:
                size = self._sensor.draw(rngs[k])
                errors.noise_width[k] = 2 * size
                errors.misreading[k] = rngs[k].uniform(-size, size, self._sensors)
        return errors

    def _draw_actuators(self, slots: Array, rng: np.random.Generator) -> None:
        slots[DELAY] = self._delay.draw_whole(rng)
        slots[GAIN] = self._gain.draw(rng)
        slots[QUEUE:] = self._idle
        if self._push.high:
            signs = 2 * rng.integers(2, size=self._idle.size) - 1
            slots[PUSH] = self._push.draw(rng) * self._half_width * signs

    def misreadings(self, errors: Errors, periods: int, rngs: Sequence[np.random.Generator]) -> Array:
        """Draw the sensors' noise at the end of each of the next periods, as (copy, period, state)."""
        draws = np.empty((len(rngs), periods, self._sensors))
        for k, rng in enumerate(rngs):
            rng.random(out=draws[k])
        draws -= 0.5
        draws *= errors.noise_width
        return draws


class Hidden:
    """Hides parameters from the shield, which sees their defaults and takes them for constant."""

    def __init__(self, scenario: Scenario) -> None:
        self._system = scenario.system
        parameters = model_of(self._system).parameters
        self._defaults = parameters.defaults
        self._is_hidden = np.zeros(self._defaults.size, dtype=bool)
        for name in scenario.hidden:
            self._is_hidden[parameters.slices[name]] = True
        self.hides_any = bool(self._is_hidden.any())

    def known(self, p: Array) -> Array:
        """`p` with the hidden parameters at their defaults. It is `p` itself if none is hidden."""
        if not self.hides_any:
            return p
        known, hidden = p.copy(), np.flatnonzero(self._is_hidden)
        known[..., hidden] = self._defaults[hidden]
        return known

    def known_symbols(self, p: Expression) -> Expression:
        """The symbols `p`, with the hidden parameters at their defaults."""
        return self._replaced(p, self._defaults) if self.hides_any else p

    def known_system(self) -> System:
        """The system as the shield sees it. Hidden parameters are constants, so their terms simplify."""
        if not self.hides_any:
            return self._system
        system = deepcopy(self._system)
        model = model_of(system)
        x, p = model.symbols()
        f, g, h, rates = model.function(x, self.known_symbols(p))
        still = self._replaced(rates, np.zeros(self._defaults.size))
        model.function = ca.Function("model", [x, p], [f, g, h, still])
        return system

    def _replaced(self, packed: Expression, values: Array) -> Expression:
        replaced = ca.SX(packed)
        replaced[np.flatnonzero(self._is_hidden).tolist()] = ca.DM(values[self._is_hidden])
        return replaced
