"""The options that shape the rows, checked and spread over the agents and their barriers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._model import Array, PerAgent, System, UserFunction, choice, number, per_agent

MODES = ("independent", "collaborative", "altruistic")
CONTROLLERS = ("capability", "half_sontag", "zero")
DEFAULTS = {"alpha": 5.0, "beta": 5.0, "gamma": 5.0, "eta": 1.0, "margin": 0.0, "disturbance": 0.0}
GAINS = ("alpha", "beta", "gamma")
# While an input is held, a row lets a barrier fall by the share (alpha + gamma) * period of its value. The
# default gains are capped so that this share is at most a half. Not tuned.
_GAIN_TIMES_PERIOD = 0.25

Controller = str | UserFunction
Controllers = Controller | Mapping[str, Controller] | None


@dataclass(frozen=True)
class Settings:
    """The checked options from which a filter's constraints are built."""

    mode: str  # one of MODES
    controllers: dict[str, Controller]  # the virtual controller of each actuated agent
    importance: UserFunction | None  # replaces the weight eta / h, if it is given
    alpha: Array  # by barrier, as are the next four
    beta: Array
    gamma: Array
    eta: Array
    margin: Array
    disturbance: Array  # by agent: the bound on the norm of what is added to its x'

    def of_first(self, barriers: int) -> "Settings":
        """These settings for only the first so many barriers, such as the declared ones."""
        return replace(self, **{key: getattr(self, key)[:barriers] for key in (*GAINS, "eta", "margin")})

    @property
    def has_functions(self) -> bool:
        """Whether any setting is a function of the user's."""
        return self.importance is not None or any(map(callable, self.controllers.values()))


def default_gains(period: float | None) -> dict[str, float]:
    """alpha, beta and gamma for an input that is held for `period`, or for one that is not held."""
    most = np.inf if period is None else _GAIN_TIMES_PERIOD / number("period", period, positive=True)
    return {key: min(DEFAULTS[key], most) for key in GAINS}


def make_settings(
    system: System,
    mode: str = "collaborative",
    virtual_controller: Controllers = None,
    importance: UserFunction | None = None,
    period: float | None = None,
    **numbers: PerAgent | None,
) -> Settings:
    """Check a filter's options, and fill in the defaults."""
    defaults = {**DEFAULTS, **default_gains(period)}
    given = {**defaults, **{key: value for key, value in numbers.items() if value is not None}}
    by_barrier = {
        key: _by_barrier(system, key, given[key], defaults[key]) for key in (*GAINS, "eta", "margin")
    }
    return Settings(
        choice("mode", mode, MODES),
        _controllers(system, virtual_controller),
        importance,
        disturbance=per_agent("disturbance", given["disturbance"], system.agent_names, 0.0),
        **by_barrier,
    )


def barrier_keys(system: System) -> list[tuple[str, str, str]]:
    """The keys that name each barrier in an option, such as "cart/wall[1]", "cart/wall" and "*/wall".

    The most exact comes first.
    """
    keys = []
    for name, owners in zip(system.barrier_names, system.barrier_owners, strict=True):
        whole = re.sub(r"\[\d+\]$", "", name)
        keys.append((name, whole, "*" + whole.removeprefix("+".join(owners))))
    return keys


def _by_barrier(system: System, key: str, value: PerAgent, default: float) -> Array:
    """One option's value for each barrier, from a number or a dict by agent or barrier."""
    positive = key in ("alpha", "beta")
    if not isinstance(value, Mapping):
        return np.full(len(system.barrier_names), number(key, value, positive=positive))
    index = {name: k for k, name in enumerate(system.agent_names)}
    of_agents = {name: each for name, each in value.items() if name in index}
    by_agent = per_agent(key, of_agents, system.agent_names, default, positive=positive)
    first, last = (by_agent[[index[owners[k]] for owners in system.barrier_owners]] for k in (0, -1))
    # A shared barrier takes its owners' mean gains, and the more protective eta and margin.
    values = (first + last) / 2 if key in GAINS else np.maximum(first, last)
    if len(of_agents) == len(value):
        return values
    keys = barrier_keys(system)
    known = {**index, **dict.fromkeys(name for names in keys for name in names)}
    for name in value.keys() - index.keys():
        if name not in known:
            choice(f"agent or barrier in {key}:", name, known)
        number(f"{key}[{name!r}]", value[name], positive=positive)
    for r, names in enumerate(keys):
        values[r] = next((value[name] for name in names if name in value), values[r])
    return values


def _controllers(system: System, given: Controllers) -> dict[str, Controller]:
    if isinstance(given, Mapping):
        for name in given.keys() - system.input_slices.keys():
            choice("actuated agent in virtual_controller:", name, system.actuated_names)
    widths = system.input_bounds[1] - system.input_bounds[0]
    controllers: dict[str, Controller] = {}
    for name, where in system.input_slices.items():
        bounded = np.isfinite(widths[where]).all()
        controller = given.get(name) if isinstance(given, Mapping) else given
        if controller is None:
            controller = "capability" if bounded else "half_sontag"
        if not callable(controller):
            choice("virtual_controller", controller, CONTROLLERS)
        if controller == "capability" and not bounded:
            raise ValueError(
                f"virtual_controller='capability' needs finite input_bounds, and {name!r} lacks them. "
                "Give it bounds, or use 'half_sontag'."
            )
        controllers[name] = controller
    return controllers
