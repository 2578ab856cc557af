"""The guard's options, checked."""

from typing import NamedTuple

import numpy as np

from .._geometry import MAX_SUBSTEPS
from .._model import count, flag, number
from .tuning import ObserverTuning

MAX_LOOKAHEAD = 1_000_000
MAX_DELAY = 1_000
DEFAULT_RESERVE = 0.25


class GuardOptions(NamedTuple):
    """The guard's checked options. `SafetyFilter` documents them, with `lookahead` for `horizon`."""

    period: float
    substeps: int
    horizon: int
    full_plans: bool
    reserve: float
    observer: ObserverTuning
    delay: int
    is_trusted: bool = False  # whether the plant is taken to be the model until it differs


def guard_options(
    period: float,
    substeps: int,
    lookahead: int,
    full_plans: bool,
    reserve: float,
    observer: bool | float,
    delay: int,
) -> GuardOptions:
    """Check the guard's options, and collect them."""
    return GuardOptions(
        number("period", period, positive=True),
        count("substeps", substeps, most=MAX_SUBSTEPS),
        count("lookahead", lookahead, most=MAX_LOOKAHEAD),
        flag("full_plans", full_plans),
        *check_plant_options(reserve, observer, delay),
    )


def check_plant_options(
    reserve: float, observer: bool | float, delay: int
) -> tuple[float, ObserverTuning, int]:
    """Check these three options. Returns the reserve, the observer's constants, and the delay."""
    if not _is_share(reserve) or reserve == 1:
        raise ValueError(
            f"reserve is the share of each input that plans hold back, so it must be at least 0 and below 1; "
            f"got {reserve!r}."
        )
    if isinstance(observer, bool | np.bool_):
        tuning = ObserverTuning() if observer else ObserverTuning(gain=0.0)
    elif _is_share(observer):
        tuning = ObserverTuning(gain=float(observer), is_adaptive=0)
    else:
        raise ValueError(f"observer must be True, False or a gain from 0 to 1, got {observer!r}.")
    return float(reserve), tuning, count("delay, in periods,", delay, least=0, most=MAX_DELAY)


def _is_share(value: float) -> bool:
    return (
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool)
        and 0 <= value <= 1
    )
