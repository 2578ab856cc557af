"""Building the scenario and the shield of a stored run or rollout again."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

from ...filters._rows import barrier_keys, default_gains
from ...filters._solvers import input_scales
from ...scenarios import Scenario, builder, is_file, lasting, make_scenario
from .setup import Setup, shield_defaults
from .stored import StoredSetup
from .trust import NeedsScenarioError, allow_stored_file, check_arguments, sign
from .values import NotStored, encode, leaves

# Versions 1 and 2 stored only the options that the user gave, and these defaults have changed since.
_FIRST_GAINS = {"alpha": 5.0, "beta": 5.0, "gamma": 5.0}
_CORRIDOR = {"corridor": _FIRST_GAINS}
_EARLIER_SHIELDS = {
    1: {**_CORRIDOR, "formation": {"alpha": 0.5, "beta": 4.0, "gamma": 4.0, "margin": 0.05}},
    2: _CORRIDOR,
}
_EARLIER_GUARD = {"reserve": 0.0, "observer": False}
_BY_ACTUATED_AGENT = ("virtual_controller", "input_weights")


def stored_scenario(
    stored: StoredSetup,
    override: str | Scenario | None = None,
    source: Path | None = None,
    changes: Mapping[str, object] | None = None,
) -> Scenario:
    """The scenario that `Setup.stored` describes. This is the only way from a stored file to running code.

    Args:
        override: The user's own word for the scenario. It gets the stored arguments.
        source: The run's folder or the rollout's file.
        changes: The user's own arguments, over the stored ones.
    """
    if isinstance(override, Scenario):
        return override
    if not (spec := override or stored["scenario"]):
        raise NeedsScenarioError(
            f"Scenario {stored['name']!r} was a Python object, which is not stored. Pass it again:",
            "path/to/file.py:name",
        )
    kept = {key: value for key, value in stored["arguments"].items() if key not in (changes or {})}
    arguments = require_stored("scenario's arguments", {**stored["arguments"], **(changes or {})})
    if is_file(spec):
        if not override:
            allow_stored_file(stored, source)
        check_arguments(stored, kept, source)
    if stored.get("migrated_from") == 1:
        _warn_of_lost_keys(kept)
    return make_scenario(spec, **arguments)


def require_stored(what: str, options: dict[str, object]) -> dict[str, object]:
    if any(isinstance(leaf, NotStored) for leaf in leaves(options)):
        raise ValueError(
            f"The {what} held a Python object, which is not stored: {options}. Rebuild them in Python."
        )
    return options


def _warn_of_lost_keys(arguments: Mapping[str, object]) -> None:
    for name, value in arguments.items():
        if _has_numbers_as_keys(value):
            warnings.warn(
                f"Format 1 stored every key as text, so the scenario gets {name}={value!r}. If those keys "
                f"were numbers, give {name!r} again with --arg, or pass a Scenario that you have built.",
                stacklevel=2,
            )


def _has_numbers_as_keys(value: object) -> bool:
    if isinstance(value, Mapping):
        numeric = any(re.fullmatch(r"-?\d+(\.\d+)?", str(key)) for key in value)
        return numeric or _has_numbers_as_keys(list(value.values()))
    return isinstance(value, list) and any(map(_has_numbers_as_keys, value))


def implied_shield(stored: StoredSetup, scenario: Scenario) -> dict[str, object]:
    """The defaults under which `stored` was made, where today's differ."""
    then, now = stored["shield_defaults"], shield_defaults(scenario)
    if then is None:
        then = _earlier_defaults(stored.get("migrated_from", 2), scenario)
    names = {*scenario.system.agent_names, *(key for keys in barrier_keys(scenario.system) for key in keys)}
    return {
        key: value
        for key, value in then.items()
        if key in now
        and _differs(value, now[key])
        # Other arguments may have made another team, which values by name no longer fit.
        and not (isinstance(value, Mapping) and value.keys() - names)
    }


def _differs(value: object, other: object) -> bool:
    return encode(value) != encode(other)


def _earlier_defaults(version: int, scenario: Scenario) -> dict[str, object]:
    given = dict(scenario.shield)
    for name, earlier in _EARLIER_SHIELDS.get(version, {}).items():
        # A user's file may have started from the built-in scenario. What it left alone has changed too.
        if _comes_from(name, scenario):
            today = make_scenario(name).shield
            given |= {key: value for key, value in earlier.items() if given.get(key) == today[key]}
    gains = _FIRST_GAINS if version == 1 else default_gains(scenario.period)
    return over(
        scenario,
        {**gains, **_EARLIER_GUARD},
        {key: value for key, value in given.items() if value is not None},
    )


def _comes_from(builtin: str, scenario: Scenario) -> bool:
    parts = scenario.start, scenario.observation, scenario.reward, scenario.success, scenario.nominal
    modules = {getattr(part, "__module__", None) for part in parts}
    return scenario.name == builtin or builder(builtin).__module__ in modules


def reopened(
    stored: StoredSetup,
    source: Path,
    override: str | Scenario | None,
    changes: Mapping[str, object],
    options: Mapping[str, object] | None,
) -> Setup:
    """A stored run's setup. The arguments are those of `stored_scenario`, and shield options over the run's.

    `options` is None for no shield, and empty for whatever the run had.
    """
    scenario = stored_scenario(stored, override, source, changes)
    shield = None
    if options or (options is not None and stored["shield"] is not None):
        shield = require_stored(
            "shield's options", over(scenario, stored_shield(stored, scenario) or {}, options)
        )
    spec = None if isinstance(override, Scenario) else lasting(override or str(stored["scenario"]))
    arguments = {**stored["arguments"], **changes}
    if not changes and not override:
        _warn_of_other_records(stored, scenario, source)
    return Setup(
        scenario,
        spec,
        arguments,
        shield,
        stored["max_cycles"],
        stored["noise"],
        sign(spec, arguments),
        stored["plant"],
        stored["terminate_on_violation"],
    )


def _warn_of_other_records(stored: StoredSetup, scenario: Scenario, source: Path) -> None:
    """These keys only record what the scenario said, so an edit of them has no effect."""
    for key, then, now in (
        ("name", stored["name"], scenario.name),
        ("hidden", stored["hidden"], list(scenario.hidden)),
    ):
        if then != now:
            warnings.warn(
                f"{source} records {key}={then!r}, but its scenario has {now!r}, and that is used.",
                stacklevel=3,
            )


def stored_shield(stored: StoredSetup, scenario: Scenario) -> dict[str, object] | None:
    if stored["shield"] is None:
        return None
    return over(scenario, implied_shield(stored, scenario), stored["shield"])


def over(scenario: Scenario, base: Mapping[str, object], options: Mapping[str, object]) -> dict[str, object]:
    """Shield options over others. A dict by name changes only what it names."""
    system, merged = scenario.system, dict(base)
    for key, value in options.items():
        if isinstance(value, Mapping) and (under := merged.get(key)) is not None:
            if key == "input_weights" and isinstance(under, str):
                weights = input_scales(system, under) ** 2
                under = {name: weights[where].tolist() for name, where in system.input_slices.items()}
            names = system.actuated_names if key in _BY_ACTUATED_AGENT else system.agent_names
            value = {**(under if isinstance(under, Mapping) else dict.fromkeys(names, under)), **value}
        merged[key] = value
    return merged
