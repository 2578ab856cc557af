"""The constants that shape the guard's decisions, with what each was chosen on.

None of them bears on the promise for an exact plant. They trade takeovers and time against safety on a plant
that differs, and are round numbers from a few tries, not from a search. "The plants" are the table of that
name in `benchmarks/safety.py` at seed 0, with the carts of `tests/filters/guard/test_model_errors.py`.
Kernels read these records at run time, so trying another value needs no compilation.
"""

from typing import NamedTuple


class ObserverTuning(NamedTuple):
    """The constants of the equations in `kernels/observer.py`. Chosen on the plants, unless a field says."""

    gain: float = 0.5  # of the offsets, for errors that keep their sign. Zero turns the observer off.
    is_adaptive: int = 1  # whether the gain falls as the errors turn into noise
    recent: float = 0.1  # the newest period's weight in the running means, as is usual in adaptive smoothing
    outlier: float = 4.0  # an error of more mean sizes than this counts only if the next one is like it
    significant: float = 0.5  # an offset below this share of the errors' mean size could be noise
    recent_for_barriers: float = 0.02  # the newest period's weight in a barrier's variance
    deviations: float = 5.0  # a padding is so many standard deviations
    # A forecast starts afresh after so many periods. Chosen on plants with friction that the model lacks.
    forecast_periods: int = 10
    enough_evidence: float = 0.5  # that inputs act a period late. One reading gives at most 1.
    most_evidence: float = 3.0  # either way, so that a few readings can overturn it


class ReserveTuning(NamedTuple):
    """How plans hold back a part of each input. Chosen on the plants, unless a field says."""

    # Levels closer than this count as equal while a reserve is kept. Noise would otherwise choose the plan.
    grain: float = 1 / 16
    # The share of each input's range that plans hold back on a plant that only rounds otherwise than the
    # model. Chosen on `tests/odd_systems.py`, at seeds below 10,000.
    for_rounding: float = 1 / 1024
    # The rest was chosen on a drone that needs most of its thrust to hover.
    most_cuts: int = 2  # a reserve that no backup can keep is halved so often, and then given up
    review_periods: int = 32  # between two checks of that
    review_horizons: int = 4  # the length of the plans in such a check


class TakeoverTuning(NamedTuple):
    """How much of the filter's answer a takeover leaves. Chosen on the built-in scenarios."""

    most_widenings: int = 8  # of the set of agents at risk, before all count as at risk
    # Those at risk then try to keep each of these parts of the way from the backup's input to their own.
    parts: tuple[float, ...] = (1 / 2, 1 / 8, 1 / 32, 1 / 128)
    saturated: float = 0.99  # a backup that uses this share of an input's range gives none of it away
    # With no plan, the filter's answer passes while it does at most so many times the least harm yet seen.
    # The filter shares harm out over all barriers, where plans compare only the worst.
    tolerated_harm: float = 1.03
