"""A safety filter set up for a scenario: the user's options over the scenario's defaults."""

import inspect
from collections.abc import Mapping
from typing import Any

from ..filters import SafetyFilter
from ..filters._filter import engine_of
from ..filters._model import choice, number
from ..filters._rows import (
    DEFAULTS,
    Calculus,
    Lifts,
    Settings,
    default_gains,
    lift,
    make_settings,
    weaknesses,
)
from ..scenarios import Scenario

DEFAULT_MARGIN = 0.02
# A correction below this, in action units, is rounding.
INTERVENTION = 1e-6
_FROM_SCENARIO = ("system", "period")
_OPTIONS = (
    *(name for name in inspect.signature(SafetyFilter).parameters if name not in _FROM_SCENARIO),
    "correction_penalty",
)


class Shield:
    def __init__(self, scenario: Scenario, options: Mapping[str, Any]) -> None:
        merged = merged_options(scenario, options)
        self.penalty = number("correction_penalty", merged.pop("correction_penalty", 0.0))
        self.filter = SafetyFilter(scenario.system, period=scenario.period, **merged)
        self.engine = engine_of(self.filter)


def make_shield(scenario: Scenario, options: Mapping[str, Any] | None) -> Shield | None:
    return None if options is None else Shield(scenario, check_options(options))


def check_options(options: Any) -> Mapping[str, Any]:
    if not isinstance(options, Mapping):
        raise ValueError(
            f"shield must be None or a dict of options, such as {{'mode': 'altruistic'}}; got {options!r}."
        )
    return options


def merged_options(scenario: Scenario, options: Mapping[str, Any]) -> dict[str, Any]:
    system = scenario.system
    merged: dict[str, Any] = {"margin": DEFAULT_MARGIN, **default_gains(scenario.period)}
    for key, value in (*scenario.shield.items(), *options.items()):
        default = merged.get(choice("shield option", key, _OPTIONS))
        if value is None and key in DEFAULTS:
            continue
        if isinstance(value, Mapping) and default is not None:
            names = system.actuated_names if key == "virtual_controller" else system.agent_names
            value = {**(default if isinstance(default, Mapping) else dict.fromkeys(names, default)), **value}
        merged[key] = value
    return merged


def settings_of(scenario: Scenario, options: Mapping[str, Any]) -> Settings:
    merged = merged_options(scenario, options)
    shaping = {key: merged[key] for key in merged.keys() & {"mode", "virtual_controller", *DEFAULTS}}
    return make_settings(scenario.system, **shaping)


def default_lifts(scenario: Scenario, options: Mapping[str, Any] | None = None) -> tuple[Calculus, Lifts]:
    """The barriers' lifts under `options` and the scenario's defaults, without building the rows."""
    settings = settings_of(scenario, options or {})
    calculus = Calculus(scenario.system, settings.disturbance)
    return calculus, lift(calculus, settings)


def weaknesses_of(scenario: Scenario, options: Mapping[str, Any]) -> list[str]:
    """What a shield with these options would warn of if it had no guard."""
    return weaknesses(*default_lifts(scenario, options), settings_of(scenario, options), scenario.period)
