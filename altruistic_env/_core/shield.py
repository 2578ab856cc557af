"""A safety filter set up for a scenario: the user's options over the scenario's defaults."""

import inspect
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..filters import SafetyFilter
from ..filters._compile import Tape
from ..filters._filter import loop_of
from ..filters._guard import DEFAULT_RESERVE, WithNominal, check_plant_options
from ..filters._model import Array, Flags, choice, flag, number, warn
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
from .plant import Hidden

# The margin of a scenario that sets none, in its barriers' units. Not tuned.
DEFAULT_MARGIN = 0.02
# The horizon follows an episode's length up to so many periods. The option `lookahead` may set a longer one.
MOST_BY_DEFAULT = 5_000
_FROM_SCENARIO = ("system", "period", "substeps")
_OF_GUARD = ("lookahead", "full_plans", "backup", "guard", "reserve", "observer", "delay")
_OPTIONS = (
    *(name for name in inspect.signature(SafetyFilter).parameters if name not in _FROM_SCENARIO),
    "correction_penalty",
)
_WAY_OUT = "Scenario(backup=...). `altruistic-env inspect` shows which backups hold."
_FOREIGN_WAY_OUT = "the wrapper's `backup=`, a function (agent, states) -> input."


class Shield:
    """A scenario's `ControlLoop`, built from the user's options over the scenario's defaults.

    The loop gets only the state's reading, and the parameters that it may know.
    """

    def __init__(
        self, scenario: Scenario, options: Mapping[str, object], *, is_foreign: bool = False
    ) -> None:
        merged = merged_options(scenario, options)
        self.penalty = number("correction_penalty", merged.pop("correction_penalty", 0.0))
        self.guarded = guard_is_on(scenario, options)
        given = {key: value for key in _OF_GUARD if (value := merged.pop(key, None)) is not None}
        self._follows_episode = "lookahead" not in given
        self._least_lookahead = min(scenario.max_cycles, MOST_BY_DEFAULT)
        if self.guarded:
            backup = WithNominal(given.get("backup", scenario.backup), scenario.nominal)
            merged |= {"lookahead": self._least_lookahead, **given, "guard": True, "backup": backup}
            merged["substeps"] = scenario.substeps
        elif check_plant_options(
            given.get("reserve", DEFAULT_RESERVE), given.get("observer", True), given.get("delay", 0)
        )[2]:
            warn("The shield option `delay` does nothing without the guard. Add guard=True.")
        safety = SafetyFilter(Hidden(scenario).known_system(), period=scenario.period, **merged)
        self.mode, self.loop = safety.mode, loop_of(safety)
        self.engine, self.guard = self.loop.engine, self.loop.guard
        if self.guard is not None:
            self.guard.trust_model(not is_foreign)
        self.loop.episode = f"An episode of {scenario.name!r}"
        self.loop.way_out = _FOREIGN_WAY_OUT if is_foreign else _WAY_OUT
        self._lowest_lift = lift_tape(self.engine.lowest_lift)

    def least_lift(self, x: Array, p: Array) -> float:
        """The least of all lifts in one team, which is given with a batch axis.

        The filter's guarantee begins where it is not negative.
        """
        least = self._lowest_lift(x, p)[0, -1]
        return self.engine.contact_lifts(x, p).min(initial=least) if self.engine.system.radii else least

    def cover(self, max_cycles: int) -> None:
        """Set the horizon to an episode of this length, unless the option `lookahead` says otherwise."""
        if self.guard is not None and self._follows_episode:
            self.guard.look_ahead(max(self._least_lookahead, min(max_cycles, MOST_BY_DEFAULT)))

    def holding_backups(self, x: Array, p: Array) -> dict[str, Flags]:
        """By backup, whether it holds from each of these states. Empty without the guard."""
        return {} if self.guard is None else self.guard.holding_backups(x, p)


def lift_tape(lowest_lift: ca.Function) -> Tape:
    """Each barrier's lowest lift, and then the least of them, or NaN if any is."""
    x, p = lowest_lift.sx_in()
    lifts = lowest_lift(x, p)
    return Tape([x, p], [lifts, ca.mmin(ca.vertcat(np.inf, lifts))])


def guard_is_on(scenario: Scenario, options: Mapping[str, object] | None) -> bool:
    """Whether a shield with these options has a guard. By default it has, unless its mode is independent."""
    if options is None:
        return False
    merged = {**scenario.shield, **check_options(options)}
    return flag("guard", merged.get("guard", merged.get("mode") != "independent"))


def make_shield(scenario: Scenario, options: Mapping[str, object] | None) -> Shield | None:
    return None if options is None else Shield(scenario, check_options(options))


def check_options(options: object) -> Mapping[str, Any]:
    if not isinstance(options, Mapping):
        raise ValueError(
            f"shield must be None or a dict of options, such as {{'mode': 'altruistic'}}; got {options!r}."
        )
    return options


def merged_options(scenario: Scenario, options: Mapping[str, object]) -> dict[str, Any]:
    """The user's options over the scenario's, over the defaults. Dicts by agent are merged."""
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


def settings_of(scenario: Scenario, options: Mapping[str, object]) -> Settings:
    """The settings from which a shield with these options would build its constraints."""
    merged = merged_options(scenario, options)
    shaping = {key: merged[key] for key in merged.keys() & {"mode", "virtual_controller", *DEFAULTS}}
    return make_settings(scenario.system, **shaping)


def default_lifts(scenario: Scenario, options: Mapping[str, object] | None = None) -> tuple[Calculus, Lifts]:
    """The barriers' lifts under `options` and the scenario's defaults, without building the QP."""
    settings = settings_of(scenario, options or {})
    calculus = Calculus(scenario.system, settings.disturbance)
    return calculus, lift(calculus, settings)


def weaknesses_of(scenario: Scenario, options: Mapping[str, object]) -> list[str]:
    """What a shield with these options would warn of if it had no guard."""
    return weaknesses(*default_lifts(scenario, options), settings_of(scenario, options), scenario.period)
