"""Storage trades on the New England grid, and must catch a load step that nobody announced."""

from collections.abc import Mapping

import numpy as np

from ....filters._model import Array, Expression, Named, finite, number
from ..._scenario import Scenario
from .data import BUSES, LOADS, MACHINES
from .drawing import draw
from .machines import (
    BAND,
    FREQUENCY,
    LAGGED,
    STEP_PARAMETERS,
    STORAGE,
    grid_system,
    inertia_of,
    state_at_rest,
)

_PERIOD, _STEPS = 0.05, 240
# About the two largest infeeds, in MW.
STEP_SIZES, _STEP_TIMES = (800.0, 1000.0), (1.0, 4.0)
# The loads of the 345 kV grid. The transformers of the other three are not rated for such a step.
STEP_BUSES = tuple(bus for bus in LOADS if bus not in (12, 20, 31))
_COMMON_PRICE, _LOCAL_PRICE = 0.6, 0.4
_NORMAL_BAND = 0.2
# Room for the deepest first swing, of 0.22 Hz. It is less than a store's margin, because a passive machine's
# rows have too little authority to hold the common frequency.
_PASSIVE_MARGIN = 0.25
# A step weakens the network, so a machine slips a pole sooner than the model says. No frequency warns of it.
_RESERVE = 0.5


def ieee39(storage_mw: float = 200.0) -> Scenario:
    """Storage trades on the IEEE 39-bus grid, and holds every machine's frequency through a hidden load step.

    Dynamics: the machines `G1` to `G10` swing against each other through the Kron-reduced network. Each
        has an angle and a frequency deviation f in Hz. All but `G1`, the rest of the interconnection, have a
        governor with 5 % droop and a valve limit, and so a lagged f and a turbine's state. `G3`, `G4`, `G6`,
        `G8` and `G9` have storage, and the others are passive. The data are those of Athay, Podmore and
        Virmani (1979), as in Hallvar Haugdal's TOPS (MIT licence).
    Actions: (1,), up to `storage_mw` from the storage, or into it if negative, held for 0.05 s.
    Observations: (4,), clipped to 10: the agent's price, then in units of 0.2 Hz its f, its f less its
        lagged f, and the f of the centre of inertia.
    Barriers: `0.5 + f` and `0.5 - f` for every machine. Those of a passive one are three derivatives from
        any input.
    Reward: per second, `(price - f / 0.5) * action - action^2 / 2`: sales at a price that rises as the
        frequency falls, less wear. The nominal controller ignores the frequency: `action = price`.
    Start: at rest in the power flow. Prices are within 0.4 of a common level that is within 0.6 of zero.
        After 1 to 4 s a resistive load of 800 to 1,000 MW comes on, at one of the 16 load buses of 345 kV.
    End: truncation after 240 steps. There is no success condition.
    Shield: alpha = beta = gamma = 10. A margin of 0.3 keeps f within 0.2 Hz where there is storage, which
        leaves room for the step's first swing. Passive machines have a margin of 0.25. The backup is a droop
        that reaches full power at 0.2 Hz, and the reserve is 0.5.
    Parameters: `price`, one entry per agent. Hidden from the shield and from the agents are `step_size` in
        MW, `step_bus` from 1 to 39, `step_time`, and the `clock` that it is compared with.

    Args:
        storage_mw: The rating of each of the five stores.
    """
    storage_mw = number("storage_mw", storage_mw, positive=True)
    margins = {name: BAND - _NORMAL_BAND if name in STORAGE else _PASSIVE_MARGIN for name in MACHINES}
    return _GridScenario(
        grid_system(storage_mw),
        _start,
        name="ieee39",
        period=_PERIOD,
        max_cycles=_STEPS,
        observation=_observation,
        observation_bound=10.0,
        reward=_reward,
        nominal=lambda agent, states, price: storage_mw * price[STORAGE.index(agent)],
        backup=lambda agent, states: -storage_mw * states[agent][FREQUENCY] / _NORMAL_BAND,
        shield={"alpha": 10.0, "beta": 10.0, "gamma": 10.0, "margin": margins, "reserve": _RESERVE},
        favored="G5",
        draw=draw,
        hidden=STEP_PARAMETERS,
    )


class _GridScenario(Scenario):
    """Refuses a step at a bus that does not exist, which would be no step at all."""

    def _read_options(self, options: Mapping[str, object]) -> Mapping[str, object]:
        if not np.isin(finite("step_bus", options.get("step_bus", 1)), range(1, BUSES + 1)).all():
            raise ValueError(f"step_bus must be a whole number from 1 to {BUSES}, got {options['step_bus']}.")
        return options


def _start(rng: np.random.Generator) -> tuple[Array, dict[str, object]]:
    level = rng.uniform(-_COMMON_PRICE, _COMMON_PRICE)
    return state_at_rest(), {
        "price": level + rng.uniform(-_LOCAL_PRICE, _LOCAL_PRICE, len(STORAGE)),
        "step_size": rng.uniform(*STEP_SIZES),
        "step_bus": rng.choice(STEP_BUSES),
        "step_time": rng.uniform(*_STEP_TIMES),
    }


def _observation(agent: str, states: Named, price: Expression) -> list[Expression]:
    x = states[agent]
    centre = sum(inertia_of(name) * states[name][FREQUENCY] for name in MACHINES)
    deviations = x[FREQUENCY], x[FREQUENCY] - x[LAGGED], centre / sum(map(inertia_of, MACHINES))
    return [price[STORAGE.index(agent)], *(each / _NORMAL_BAND for each in deviations)]


def _reward(agent: str, before: Named, after: Named, action: Expression, price: Expression) -> Expression:
    frequency = (before[agent][FREQUENCY] + after[agent][FREQUENCY]) / 2
    return _PERIOD * ((price[STORAGE.index(agent)] - frequency / BAND) * action - action**2 / 2)
