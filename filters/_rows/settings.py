"""The options that shape the rows, checked and spread over the agents."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._model import Array, PerAgent, System, UserFunction, choice, per_agent

MODES = ("independent", "collaborative", "altruistic")
CONTROLLERS = ("capability", "half_sontag", "zero")
DEFAULTS = {"alpha": 5.0, "beta": 5.0, "gamma": 5.0, "eta": 1.0, "margin": 0.0, "disturbance": 0.0}

Controller = str | UserFunction
Controllers = Controller | Mapping[str, Controller] | None


@dataclass(frozen=True)
class Settings:
    """Gains, eta and margin by barrier; the disturbance bound by agent; controllers by actuated agent."""

    mode: str
    controllers: dict[str, Controller]
    importance: UserFunction | None
    alpha: Array
    beta: Array
    gamma: Array
    eta: Array
    margin: Array
    disturbance: Array


def make_settings(
    system: System,
    mode: str = "collaborative",
    virtual_controller: Controllers = None,
    importance: UserFunction | None = None,
    **numbers: PerAgent,
) -> Settings:
    names = system.agent_names
    by_agent = {
        key: per_agent(key, numbers.get(key, default), names, default, positive=key in ("alpha", "beta"))
        for key, default in DEFAULTS.items()
    }
    index = {name: k for k, name in enumerate(names)}
    first = [index[owners[0]] for owners in system.barrier_owners]
    last = [index[owners[-1]] for owners in system.barrier_owners]
    # A shared barrier takes its owners' mean gains, and the more protective eta and margin.
    gains = {key: (by_agent[key][first] + by_agent[key][last]) / 2 for key in ("alpha", "beta", "gamma")}
    larger = {key: np.maximum(by_agent[key][first], by_agent[key][last]) for key in ("eta", "margin")}
    return Settings(
        choice("mode", mode, MODES),
        _controllers(system, virtual_controller),
        importance,
        disturbance=by_agent["disturbance"],
        **gains,
        **larger,
    )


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
