"""A scenario with its shield and noise: what runs, rollouts and comparisons store to be rebuilt."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from platform import python_version
from typing import Any

from ..._core import check_options
from ..._faces import VectorEnv, vector_env
from ...filters._model import PerAgent
from ...scenarios import Scenario, lasting, make_scenario
from .._files import to_json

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
    arguments: Mapping[str, Any]
    shield: Mapping[str, Any] | None
    max_cycles: int | None
    noise: PerAgent

    @property
    def mode(self) -> str | None:
        if self.shield is None:
            return None
        return self.shield.get("mode", self.scenario.shield.get("mode", "collaborative"))

    def env(self, copies: int, action_repeat: int = 1) -> VectorEnv:
        limits: dict[str, Any] = {"max_cycles": self.max_cycles, "noise": self.noise}
        return vector_env(self.scenario, copies, self.shield, action_repeat=action_repeat, **limits)

    def stored(self) -> dict[str, Any]:
        return {
            "scenario": self.spec,
            "name": self.scenario.name,
            "arguments": self.arguments,
            "shield": None if self.shield is None else {**self.shield, "mode": self.mode},
            "max_cycles": self.max_cycles,
            "noise": self.noise,
        }


def make_setup(
    scenario: str | Scenario,
    shield: Mapping[str, Any] | None,
    max_cycles: int | None,
    noise: PerAgent,
    arguments: Mapping[str, Any],
) -> Setup:
    built = make_scenario(scenario, **arguments)
    spec = lasting(scenario) if isinstance(scenario, str) else None
    return Setup(
        built, spec, dict(arguments), shield if shield is None else check_options(shield), max_cycles, noise
    )


def stored_mode(stored: Mapping[str, Any]) -> str | None:
    return (stored["shield"] or {}).get("mode")


def stored_scenario(stored: Mapping[str, Any], override: str | Scenario | None = None) -> Scenario:
    """The scenario that `Setup.stored` describes, or `override` with the stored arguments."""
    if isinstance(override, Scenario):
        return override
    if not (spec := override or stored["scenario"]):
        raise ValueError(
            f"Scenario {stored['name']!r} was a Python object, which is not stored. Pass it again as "
            "`scenario`, or with --scenario path/to/file.py:name."
        )
    return make_scenario(spec, **require_stored("scenario's arguments", stored["arguments"]))


def require_stored(what: str, options: Any) -> Any:
    if '"not_stored"' in to_json(options):
        raise ValueError(
            f"The {what} held a Python object, which is not stored: {options}. Rebuild them in Python."
        )
    return options


def versions() -> dict[str, str]:
    found = {"python": python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found
