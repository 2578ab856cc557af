"""Whether the nominal controller gets there under the shield, and what helps if it does not."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace

from ...._core import merged_options
from ....filters._rows import GAINS
from ..._records import Setup, Summary
from ..changes import Change, bolder_gains, changed, flags, scaled
from ..evaluation import evaluate_setup
from ..tables import percent

# A large team gets fewer episodes, and a very long episode is cut short.
_MOST_STATES, _MOST_PERIODS = 2_000, 10_000
# States times periods. A team that would take more is only watched as it sets out.
_MOST_WORK = 600_000
_OFTEN = 0.1
_LONGER = 3


@dataclass(frozen=True)
class Arrival:
    """The nominal controller's episodes under the shield.

    Attributes:
        summary: As from `evaluate`, with `success`, `stalled` and `took_over`.
        periods: The most control periods that an episode had.
        advice: What to do about episodes that did not arrive, or about frequent takeovers.
        helped: The changes under which more episodes arrived, with no more violations, the best first.
        is_cut_short: Whether the team is too large for whole episodes, so that arrival was not judged.
    """

    summary: Summary
    periods: int
    advice: tuple[str, ...] = ()
    helped: list[Change] = field(default_factory=list)
    is_cut_short: bool = False

    def lines(self) -> list[str]:
        summary = self.summary
        parts = []
        if summary["success"] is not None and not self.is_cut_short:
            parts += [
                f"{self._episodes(summary['success'])} arrive",
                f"{self._episodes(summary['stalled'])} stall",
            ]
        counts = ", ".join([*parts, f"{summary['violations']} have a violation"])
        steps = f"The shield corrects {percent(summary['corrected'])} of the steps"
        if summary["guarded"]:
            steps += f", and the guard takes over {percent(summary['took_over'])}"
        return [
            f"Of {summary['episodes']} episodes of up to {self.periods:,} periods, {counts}.",
            f"{steps}.",
            *self.advice,
        ]

    def warning(self) -> str | None:
        summary = self.summary
        if (summary["stalled"] or 0.0) > 0.5 and not self.is_cut_short:
            trouble = f"stalls in {self._episodes(summary['stalled'])} of {summary['episodes']} episodes"
        elif summary["took_over"] > 0.5:
            trouble = f"is taken over by the guard in {percent(summary['took_over'], 0)} of its steps"
        else:
            return None
        fix = (
            f"Try {flags(self.helped[0])}."
            if self.helped
            else "See the advice under 'The nominal controller'."
        )
        return f"The nominal controller {trouble}. {fix}"

    def _episodes(self, share: float | None) -> int:
        return round((share or 0.0) * self.summary["episodes"])


def try_nominal(setup: Setup, starts: int, seed: int) -> Arrival:
    states, wanted = setup.scenario.system.state_dim, min(setup.episode_length, _MOST_PERIODS)
    episodes, periods = min(starts, max(_MOST_STATES // states, 1)), min(wanted, _MOST_WORK // states)
    setup = replace(setup, max_cycles=periods)
    summary = evaluate_setup(setup, "nominal", episodes, seed)
    if periods < wanted and summary["success"] != 1:
        note = "A team this large is tried only so far. `altruistic-env evaluate` runs whole episodes."
        return Arrival(summary, periods, (note,), is_cut_short=True)

    def tried(trial: Setup) -> Summary | None:
        with warnings.catch_warnings(), suppress(ValueError, FloatingPointError):
            warnings.simplefilter("ignore")
            return evaluate_setup(trial, "nominal", episodes, seed)
        return None

    advice: list[str] = []
    helped: list[Change] = []
    if (success := summary["success"]) is not None and success < 1:
        # Each remedy that gets further is kept, and the next is tried on top of it.
        kept: Change = {}
        best = summary
        for remedy in (_sidestep, _gentler, _bolder, _longer):
            if best["success"] == 1 or not (change := remedy(setup, best)):
                continue
            after = tried(changed(setup, {**kept, **change}))
            if after and _progress(after) > _progress(best) and after["violations"] <= summary["violations"]:
                if (after["success"] or 0.0) > (best["success"] or 0.0):
                    helped.insert(0, {**kept, **change})
                    advice.append(
                        f"With {flags(helped[0])}, {round((after['success'] or 0.0) * episodes)} arrive."
                    )
                kept, best = {**kept, **change}, after
        if not helped:
            advice.append(_why_nothing_helps(success, tried(replace(setup, shield=None)), summary))
    if summary["took_over"] > _OFTEN:
        advice.append(
            "The guard takes over often, as its backups cannot save the team from where the controller "
            "takes it. Give one that can with Scenario(backup=...), or let `stress` try other gains."
        )
    return Arrival(summary, periods, tuple(advice), helped)


def _progress(summary: Summary) -> tuple[float, float]:
    """A team that no longer stalls may only need more time."""
    return summary["success"] or 0.0, -(summary["stalled"] or 0.0)


def _sidestep(setup: Setup, summary: Summary) -> Change:
    is_on = merged_options(setup.scenario, setup.shield or {}).get("sidestep")
    return {"sidestep": True} if summary["stalled"] and not is_on else {}


def _gentler(setup: Setup, summary: Summary) -> Change:
    return scaled(setup, 1 / 4, *GAINS) if summary["took_over"] > _OFTEN else {}


def _bolder(setup: Setup, summary: Summary) -> Change:
    """Without the guard, bolder gains could cost safety that these few episodes do not show."""
    ladder = bolder_gains(setup) if setup.guarded and summary["took_over"] <= _OFTEN else []
    return ladder[-1] if ladder else {}


def _longer(setup: Setup, summary: Summary) -> Change:
    still_moving = 1 - (summary["success"] or 0.0) - (summary["stalled"] or 0.0)
    return {"max_cycles": _LONGER * setup.episode_length} if still_moving > 1e-9 else {}


def _why_nothing_helps(success: float, unshielded: Summary | None, summary: Summary) -> str:
    tried = "No option that was tried lets more arrive" + ", not even sidestep" * bool(summary["stalled"])
    if unshielded is None or (unshielded["success"] or 0.0) <= success:
        return f"{tried}. The controller does no better with no shield, so look at `nominal` and `success`."
    return (
        f"{tried}. With no shield {percent(unshielded['success'], 0)} arrive, and "
        f"{unshielded['violations']} of {unshielded['episodes']} have a violation. Check that the goal keeps "
        "the margin from every limit, and that the controller steers round what is in its way."
    )
