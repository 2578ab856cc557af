"""Changes to a setup that a study tries before it advises them."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from ..._core import merged_options, settings_of
from ...filters._model import count
from ...filters._rows import GAINS
from .._records import Setup
from .._shell import quoted
from .evaluation import UNSEEN_SEED, evaluate_setup

# Shield options, and perhaps the scenario's `substeps` or the episodes' `max_cycles`.
Change = dict[str, object]

_TASK_EPISODES = 16
_SPECIAL_FLAGS = {
    "substeps": "Scenario(substeps={})",
    "max_cycles": "--max-cycles {}",
    "mode": "--shield {}",
    "guard": "--guard",
}


def changed(setup: Setup, change: Change) -> Setup:
    options = dict(change)
    if "substeps" in options:
        substeps = count("substeps", options.pop("substeps"))
        setup = replace(setup, scenario=replace(setup.scenario, substeps=substeps))
    if "max_cycles" in options:
        setup = replace(setup, max_cycles=count("max_cycles", options.pop("max_cycles")))
    return setup.with_options(options) if options else setup


def flags(change: Change) -> str:
    """The change as a user would type it."""
    return " ".join(
        _SPECIAL_FLAGS[key].format(value) if key in _SPECIAL_FLAGS else "--option " + quoted(f"{key}={value}")
        for key, value in change.items()
    )


def each_value(option: object, change: Callable[..., float]) -> object:
    """An option that is a number, or a dict of them, changed and rounded to what a user would type."""
    if isinstance(option, Mapping):
        return {name: each_value(value, change) for name, value in option.items()}
    return float(f"{change(option):.3g}")


def scaled(setup: Setup, factor: float, *keys: str) -> Change:
    options = merged_options(setup.scenario, setup.shield or {})
    return {key: each_value(options[key], lambda value: value * factor) for key in keys}


def gain_times_period(setup: Setup) -> float:
    """Above 1, one held input can use up more than a whole barrier."""
    gains = settings_of(setup.scenario, setup.shield or {})
    return float(max([0.0, *(gains.alpha + gains.gamma), *gains.beta]) * setup.scenario.period)


def bolder_gains(setup: Setup) -> list[Change]:
    """All gains doubled again and again, and at last nearly as high as the period allows."""
    # Somewhat less, so that rounding cannot pass the limit.
    most = 0.96 / max(gain_times_period(setup), 1e-3)
    factors = [2.0**k for k in range(1, 10) if 1.2 * 2**k < most] + [most] * (most > 1.2)
    return [scaled(setup, factor, *GAINS) for factor in factors]


def nominal_success(setup: Setup) -> float | None:
    """A shield can be safe because nothing moves. This shows the price, given a controller and a goal."""
    if setup.scenario.nominal is None or setup.scenario.success is None:
        return None
    try:
        return evaluate_setup(setup, "nominal", _TASK_EPISODES, UNSEEN_SEED)["success"]
    except FloatingPointError:
        return 0.0
