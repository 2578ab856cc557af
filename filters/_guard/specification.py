"""The guard's decision for one team, in plain Python and with plans of full length.

Nothing runs this but the tests, which hold the kernels in `decide` and `plans` to it. z is what `observer`
makes of a reading. On an exact plant with no delay, that is the state and the parameters.

It leaves out the observer and the fading of its offsets, the choice of `share`, the strays and dashes of a
declared disturbance, and the search for dips, which is part of `step`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._model import Array, Indices
from .kernels.records import BLAME_PERIODS, FIRST_FREEZE
from .tuning import ReserveTuning, TakeoverTuning

_RESERVE, _TAKEOVER = ReserveTuning(), TakeoverTuning()


class Plan(NamedTuple):
    """A plan, which applies the inputs `first`, and then one backup with a `share` of each input's range."""

    level: float = -math.inf  # from zero up, no barrier goes negative
    first: Sequence[Array] = ()
    backup: int = 0
    share: float = 1.0
    freezes_in: float = math.inf  # after so many periods the backup keeps its last input
    periods: int = 0  # for which the backup is checked


@dataclass
class PlainGuard:
    """One team's guard, with what it knows of the system and what it remembers."""

    step: Callable[
        [Array, Array], tuple[Array, Array]
    ]  # (z, u) to the next z, and each barrier's least value
    backups: Sequence[Callable[[Array, float], Array]]  # (z, share of the range) to u. The last is filtered.
    floors: Callable[[Array], Array]  # half of each margin, and the padding that z holds
    etas: Array  # by barrier, against the least. All are 1 unless the mode is altruistic.
    keepers: Sequence[set[int]]  # by barrier, the actuated agents whose inputs enter its constraints
    agent_of_input: Indices
    bounds: Array  # (2, inputs). A reserve shrinks them towards zero.
    horizon: int
    cautious_periods: int
    prefers_takeover: bool = False  # to trying the filtered stop after the answer, as in a crowd
    plan: Plan = Plan()  # what is left of the last one  # noqa: RUF009
    expected: Array | None = None  # the z from which that plan stands
    favorite: int = 0  # the backup that held last
    least_harm: float = math.inf  # since then
    periods: int = 0  # decided in this episode
    sent: Array = field(default_factory=lambda: np.zeros(0))  # the last input

    def decide(
        self,
        z: Array,
        answer: Array,
        share: float = 1.0,
        is_cautious: bool = False,
        only_rounds: bool = False,
    ) -> tuple[Array, str]:
        """The input to apply in place of the filter's `answer`, and what the guard says.

        `share` is what the reserve leaves of each input's range. A team is cautious from the start, or,
        if its plant is known to be the model, once that has differed by more than rounding. A plant
        `only_rounds` if it has differed from the model, but never by more than rounding.
        """
        grain, held = (_RESERVE.grain, self.cautious_periods) if is_cautious else (0.0, 1)
        kept = self.plan
        fresh = Plan(periods=self.horizon)
        ways = [fresh, fresh._replace(first=kept.first, share=kept.share)]
        way = fresh._replace(first=[answer] * held, share=share)
        after_answer = self.best(z, [way], grain, may_filter=not (self.prefers_takeover and kept.periods))
        if (
            kept.periods
            and not is_cautious
            and self.expected is not None
            and np.array_equal(z, self.expected)
        ):
            from_now = kept
        else:
            from_now = self.best(z, ways, grain)
            freeze = kept.freezes_in if kept.backup == len(self.backups) - 1 else math.inf
            rests = [each._replace(periods=kept.periods, freezes_in=freeze) for each in ways]
            if kept.periods and max(after_answer.level, from_now.level) < kept.level:
                # The last plan may still hold for the periods that it has left, though none holds for longer.
                rest = self.best(z, rests, grain)
                from_now = rest if rest.level > from_now.level else from_now
            promised = self.horizon - self.periods
            if only_rounds and 0 < promised < kept.periods and max(after_answer.level, from_now.level) < 0:
                # Rounding may have tipped over the plan's far end, which the episode will not reach.
                from_now = self.best(z, [each._replace(periods=promised) for each in rests], grain)
        if max(after_answer.level, from_now.level) < 0:
            after_answer = self.best(z, [fresh._replace(first=[answer])], grain, may_harm=True)
            from_now = self.best(z, ways, grain, may_harm=True)
            self.least_harm = min(self.least_harm, -after_answer.level, -from_now.level)
            if -after_answer.level <= _TAKEOVER.tolerated_harm * self.least_harm:
                from_now = Plan()

        if after_answer.level >= from_now.level:
            u, plan, word = answer, after_answer, "clear"
        else:
            u = self.input_of(from_now, 0, z, self.sent)
            word = "took_over"
            plan = from_now._replace(periods=from_now.periods - 1)
            if from_now.level >= 0 and (spared := self.spared(z, u, from_now, way, grain)):
                u, plan = spared.first[0], spared
        self.plan = plan._replace(first=plan.first[1:], freezes_in=max(plan.freezes_in - (not plan.first), 0))
        self.sent = u
        self.expected = self.step(z, u)[0]
        self.periods += 1
        if plan.level < 0:
            self.plan = self.plan._replace(periods=0)
            return u, "unguarded"
        self.favorite = plan.backup
        self.least_harm = math.inf
        return u, word

    def spared(self, z: Array, taken: Array, takeover: Plan, way: Plan, grain: float) -> Plan | None:
        """A plan as safe as the `takeover`, with a first input between `taken` and that of `way`."""
        answer = way.first[0]
        everyone = set(self.agent_of_input.tolist())
        lower, upper = _TAKEOVER.saturated * takeover.share * self.bounds
        is_needed = (taken != 0) & ((taken <= lower) | (taken >= upper))

        def mixed(at_risk: set[int], part: float) -> Plan:
            kept = np.where(is_needed, taken, taken + part * (answer - taken))
            u = np.where(np.isin(self.agent_of_input, list(at_risk)), kept, answer)
            return way._replace(first=[u] * len(way.first), backup=takeover.backup)

        def holding(mixture: Plan) -> Plan | None:
            plan = self.best(z, [mixture], grain, only=mixture.backup)
            return plan if plan.level >= takeover.level else None

        found = None
        at_risk = set[int]()
        hops = 1
        for _ in range(_TAKEOVER.most_widenings if len(everyone) > 1 else 0):
            if found := holding(mixed(at_risk, 0.0)):
                break
            wider = at_risk | self.blamed(z, mixed(at_risk, 0.0), takeover.level)
            if wider == at_risk:
                for _ in range(hops):
                    wider = wider.union(*(each for each in self.keepers if each & wider))
                hops *= 2
            if not at_risk < wider < everyone:
                break
            at_risk = wider
        at_risk = at_risk if found else everyone
        for part in _TAKEOVER.parts if takeover.backup != len(self.backups) - 1 else ():
            mixture = mixed(at_risk, part)
            if (mixture.first[0] != mixed(at_risk, 0.0).first[0]).any() and (plan := holding(mixture)):
                return plan
        return found

    def blamed(self, z: Array, plan: Plan, level: float) -> set[int]:
        """The keepers of the barriers that fall below a level, up to a little after the first does."""
        point = z
        u = self.sent
        blamed = set[int]()
        has_failed = False
        for period in range(len(plan.first) + plan.periods):
            u = self.input_of(plan, period, point, u)
            point, barriers = self.step(point, u)
            for r in np.flatnonzero(~(barriers >= level * self.floors(z))).tolist():
                blamed = blamed | self.keepers[r]
                has_failed = True
            if has_failed and (done := period + 1 - len(plan.first)) >= 0 and done % BLAME_PERIODS == 0:
                break
        return blamed

    def input_of(self, plan: Plan, period: int, z: Array, last: Array) -> Array:
        """The input that a plan applies in this period, at z, after the input `last`."""
        if period < len(plan.first):
            return plan.first[period]
        return (
            self.backups[plan.backup](z, plan.share) if period - len(plan.first) < plan.freezes_in else last
        )

    def best(
        self,
        z: Array,
        ways: list[Plan],
        grain: float,
        may_harm: bool = False,
        only: int | None = None,
        may_filter: bool = True,
    ) -> Plan:
        """The best plan among each of the `ways` with each backup. Of equal plans, the earliest wins."""
        backups = list(dict.fromkeys([0, self.favorite, *range(len(self.backups))]))
        if (may_harm or not may_filter) and self.favorite != len(self.backups) - 1:
            backups.pop()
        plans = [
            way._replace(backup=backup, freezes_in=freezes_in)
            for way in ways
            for backup in (backups if only is None else [only])
            for freezes_in in (_freezes(way) if backup == len(self.backups) - 1 else [math.inf])
        ]
        best = Plan()
        for plan in plans:
            point, u, level = z, self.sent, 1.0
            for period in range(len(plan.first) + plan.periods):
                u = self.input_of(plan, period, point, u)
                point, barriers = self.step(point, u)
                level = min(level, self.level(barriers, self.floors(z), grain))
                if level <= best.level or (level < 0 and not may_harm):
                    break
            else:
                best = plan._replace(level=level) if np.isfinite(point).all() else best
        return best

    def level(self, barriers: Array, floors: Array, grain: float) -> float:
        """The share of its floor that the worst barrier keeps. If one is negative, minus the worst harm."""
        if np.isnan(barriers).any():
            return -math.inf
        if (barriers < 0).any():
            return -float(np.max(self.etas * (floors - barriers)))
        low = barriers < floors
        kept = float(np.min(barriers[low] / floors[low], initial=1.0))
        return grain * math.floor(kept / grain) if grain else kept


def _freezes(way: Plan) -> list[float]:
    """The periods from which the filtered stop may keep its input. The way may name the first."""
    periods = [FIRST_FREEZE if way.freezes_in == math.inf else way.freezes_in]
    while periods[-1] < way.periods:
        periods.append(max(2 * periods[-1], FIRST_FREEZE))
    return periods
