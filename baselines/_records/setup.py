"""A scenario with its shield and noise: what runs, rollouts and comparisons store to be rebuilt."""

import logging
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np

from ..._core import PlantOptions, Simulation, check_options, check_plant, guard_is_on, merged_options
from ..._envs import VectorEnv, vector_env
from ...filters._guard import DEFAULT_RESERVE
from ...filters._model import PerAgent, count, flag
from ...filters._rows import GAINS
from ...scenarios import Scenario, lasting, make_with_keywords
from .._policies import PolicyLike, TrainedPolicy, resolve
from .stored import StoredSetup
from .trust import sign
from .values import is_storable

_SHARED_KEYWORDS = ("shield", "seed", "steps", "episodes", "max_cycles", "noise", "progress")
_UNLESS_SET = {
    "reserve": DEFAULT_RESERVE,
    "observer": True,
    "delay": 0,
    "sidestep": False,
    "disturbance": 0.0,
}
KEPT_DEFAULTS = (*GAINS, "margin", *_UNLESS_SET)
_PACKAGES = (
    "altruistic-env",
    "numpy",
    "casadi",
    "numba",
    "osqp",
    "gymnasium",
    "pettingzoo",
    "stable-baselines3",
    "torch",
)


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    spec: str | None  # None if the scenario was given as an object
    arguments: Mapping[str, object]
    shield: Mapping[str, object] | None
    max_cycles: int | None
    noise: PerAgent
    # Made where the user named the file: a worker that writes the run has another key.
    signature: str | None = None
    plant: PlantOptions = field(default_factory=dict)
    terminate_on_violation: bool = False

    @property
    def mode(self) -> str | None:
        if self.shield is None:
            return None
        return str(self.shield.get("mode", self.scenario.shield.get("mode", "collaborative")))

    @property
    def guarded(self) -> bool:
        return guard_is_on(self.scenario, self.shield)

    @property
    def episode_length(self) -> int:
        """The most control periods in an episode."""
        return count("max_cycles", self.scenario.max_cycles if self.max_cycles is None else self.max_cycles)

    def env(self, copies: int, action_repeat: int = 1) -> VectorEnv:
        return vector_env(
            self.scenario,
            copies,
            self.shield,
            action_repeat=action_repeat,
            max_cycles=self.max_cycles,
            noise=self.noise,
            plant=self.plant,
            terminate_on_violation=self.terminate_on_violation,
        )

    def simulation(self, copies: int) -> Simulation:
        return Simulation(self.scenario, copies, self.max_cycles, self.noise, plant=self.plant)

    def with_options(self, options: Mapping[str, object]) -> "Setup":
        return replace(self, shield={**(self.shield or {}), **options})

    def stored(self) -> StoredSetup:
        return {
            "scenario": self.spec,
            "name": self.scenario.name,
            "arguments": self.arguments,
            "shield": None if self.shield is None else {**self.shield, "mode": self.mode},
            "max_cycles": self.max_cycles,
            "shield_defaults": shield_defaults(self.scenario),
            "noise": self.noise,
            "plant": self.plant,
            "hidden": list(self.scenario.hidden),
            "terminate_on_violation": self.terminate_on_violation,
            "guard": self.guarded,
            "signature": self.signature,
        }


def make_setup(
    scenario: str | Scenario,
    shield: Mapping[str, object] | None,
    max_cycles: int | None,
    noise: PerAgent,
    arguments: Mapping[str, object],
) -> Setup:
    return setup_and_keywords(scenario, shield, max_cycles, noise, arguments, ())[0]


def setup_and_keywords(
    scenario: str | Scenario,
    shield: Mapping[str, object] | None,
    max_cycles: int | None,
    noise: PerAgent,
    arguments: Mapping[str, object],
    keywords: Sequence[str],
) -> tuple[Setup, dict[str, Any]]:
    """Also the caller's `keywords` among `arguments`. A scenario's own argument of such a name wins."""
    # The scenario's function may change what it is given.
    given = {key: deepcopy(value) if is_storable(value) else value for key, value in arguments.items()}
    built, found = make_with_keywords(scenario, arguments, _SHARED_KEYWORDS, keywords)
    given = {key: value for key, value in given.items() if key not in found}
    plant = check_plant(found.pop("plant", None))
    terminates = flag("terminate_on_violation", found.pop("terminate_on_violation", False))
    spec = lasting(scenario) if isinstance(scenario, str) else None
    options = None if shield is None else check_options(shield)
    return Setup(built, spec, given, options, max_cycles, noise, sign(spec, given), plant, terminates), found


def shield_defaults(scenario: Scenario) -> dict[str, object]:
    """The settings that a shield takes from the scenario or from this release, unless it is given others."""
    defaults = {**_UNLESS_SET, **merged_options(scenario, {})}
    return {key: defaults[key] for key in KEPT_DEFAULTS}


def tell_of_a_new_guard(setup: Setup, policy: PolicyLike) -> None:
    network = resolve(policy, setup.scenario)
    if setup.guarded and isinstance(network, TrainedPolicy) and not network.guarded:
        logging.getLogger("altruistic_env").warning(
            "note: This policy was trained without the guard, and runs under it. --no-guard, or the shield "
            "option guard=False, turns it off."
        )


def stored_mode(stored: StoredSetup) -> str | None:
    return None if stored["shield"] is None else str(stored["shield"]["mode"])


def plant_words(stored: StoredSetup) -> list[str]:
    """Each way in which the plant differs from the model."""
    words = [f"hidden {name!r}" for name in stored["hidden"]]
    for key, size in stored["plant"].items():
        if np.any(np.not_equal(size, 1 if key == "gain" else 0)):
            words.append(f"{key} {' to '.join(f'{end:g}' for end in np.ravel(size))}")
    return words


def versions() -> dict[str, str]:
    found = {"python": python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found
