"""One step's decision: the filter's answer becomes actions that exist, and the guard checks those."""

import functools
import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Space

from ..._core import INTERVENTION
from ...filters._guard import GUARD_NAMES, UNGUARDED, Event
from ...filters._loop import ControlLoop
from ...filters._model import Array, Counts, entry_names, warn
from ...filters._result import STATUS_NAMES
from ...filters._solvers import FALLBACK, GUARD, ROUNDS, STATUS, RowCheck
from ..infos import ShieldReport
from .actions import Moves, PlanMenus, Remainder, Rounding, TeamActions, action_from, for_info, joined


class Verdict(NamedTuple):
    """What the shield says of the whole team."""

    status: str  # the filter's, as in `Status`
    guard: str  # "clear", "took_over", "unguarded" or "off"
    rounds: int = 0  # how many the solver ran
    fallback: bool = False  # whether the central QP replaced its answer

    def report(
        self, space: Space, nominal: object = None, applied: object = None, correction: float = 0.0
    ) -> ShieldReport:
        """The info's `shield` for one action. Where none was taken, it has zeros of the same shape."""
        if nominal is None:
            nominal = applied = action_from(space, itertools.repeat(0))
        return ShieldReport(
            status=self.status,
            guard=self.guard,
            intervened=correction > INTERVENTION,
            nominal=for_info(space, nominal),
            applied=for_info(space, applied),
            correction=correction,
            rounds=self.rounds,
            fallback=self.fallback,
        )


class Decider:
    """Runs the `ControlLoop` for someone else's environment, and turns its input into actions."""

    def __init__(self, loop: ControlLoop, team: TeamActions) -> None:
        self._loop, self._team = loop, team
        self._engine = loop.engine
        self._guard = loop.guard
        self._system = loop.engine.system
        lower, upper = self._system.input_bounds
        self.half_width: Array = (upper - lower) / 2
        self._warned: set[str] = set()
        self._menus: PlanMenus | None = None

    def begin(self) -> None:
        """Start an episode. Call it after the environment's reset, which the conversions may read."""
        self._team.begin()
        self._team.relist()
        self._begin_menus()
        self._remainder = Remainder(self._team.all_groups(), self.half_width.size)
        self._has_plan = True

    def decide(self, x: Array, p: Array, nominal: Moves, absent: Collection[str]) -> tuple[Moves, Verdict]:
        """The actions to apply in one step, and the shield's verdict on them. `x` is the reading."""
        team, moves = self._team, nominal
        is_answer = True  # whether the moves give exactly the filter's answer
        self._known_p = p
        if team.relist():
            self._begin_menus()
            self._warn_once(
                "to_input gives a discrete action another input than it did earlier in this episode. The "
                "guard plans with the present ones, so its plans may not hold. Make what changes part of "
                "the system, such as a heading in its input_matrix."
            )

        def choose(x: Array, p: Array, answers: Array) -> Array:
            nonlocal moves, is_answer
            moves = self._realised(x, p, answers[0], nominal, absent)
            is_answer = not team.differ(answers[0], moves, absent).any()
            return joined(moves)[None]

        wanted = joined(nominal).clip(*self._system.input_bounds)[None]
        out, notes = self._loop.step(x, p, wanted, choose)
        if self._guard is not None:
            x, p = self._guard.estimate
            if ((u := out[0, : wanted.size]) != joined(moves)).any():
                moves = team.realise(u, nominal, absent, 0.0)
                if (differs := team.differ(u, moves, absent)).any():
                    notes[0, GUARD], is_answer = UNGUARDED, False
                    # A finite action differs only if a mask has withdrawn the one that a plan was holding.
                    if (differs := differs & team.continuous_inputs(absent)).any():
                        self._warn_once(
                            "Make to_action the inverse of to_input, and narrow the system's input bounds to "
                            "what the actions can give.",
                            self._mismatch(u, joined(moves), int(differs.argmax())),
                        )
        # Without a plan only the status vouches for the step, so it must be that of the actions applied.
        if (not is_answer or team.has_finite) and (self._guard is None or notes[0, GUARD] == UNGUARDED):
            self._rows(x, p).note_status(notes[0], joined(moves))
        self._has_plan = notes[0, GUARD] != UNGUARDED
        return moves, _verdict(notes[0])

    def _begin_menus(self) -> None:
        """Let the guard plan with the actions that exist now."""
        if self._guard is not None and self._team.has_finite:
            self._menus = PlanMenus(self._guard, self._team)

    def _realised(self, x: Array, p: Array, answer: Array, nominal: Moves, absent: Collection[str]) -> Moves:
        """The actions for the filter's answer, with finite ones rounded until the guard clears them."""
        team, guard, slack = self._team, self._guard, INTERVENTION * self.half_width
        if not (groups := team.groups(absent)):
            return team.realise(answer, nominal, absent, slack)
        aim = self._remainder.aim(answer, np.abs(answer - joined(nominal)) > slack)
        moves = team.realise(aim, nominal, absent, slack)
        rows = functools.cache(lambda: self._rows(x, p))
        rounding = Rounding(
            groups,
            team.continuous_inputs(absent),
            self._system.input_bounds,
            lambda u: rows().shortfall(u),
            lambda u: self._engine.solve(x, p, u[None], self._known_p)[0][0, : u.size],
            None if guard is None else lambda candidates: guard.rehearse(x, p, candidates),
        )
        rounded = joined(moves)
        is_lost = self._menus is not None and self._menus.update(x, p, rounded, self._has_plan)
        if is_lost and self._loop.claim(Event.LOST_PLAN):
            warn(
                "The guard has lost its plan, since a mask has withdrawn an action that the plan counted on. "
                "It says 'unguarded' and does the least harm until it finds one. Narrow the system's input "
                "bounds to the actions that are always allowed."
            )
        u = rounding(aim, rounded)
        self._remainder.keep(aim, u)
        return moves if u is rounded else team.realise(u, nominal, absent, slack)

    def _rows(self, x: Array, p: Array) -> RowCheck:
        return self._engine.row_check(x, p, self._known_p)

    def _warn_once(self, advice: str, finding: str = "") -> None:
        if advice not in self._warned:
            self._warned.add(advice)
            warn(finding + advice)

    def _mismatch(self, checked: Array, applied: Array, index: int) -> str:
        agent, name = entry_names(self._system, "u")[index]
        return (
            f"The guard chose {checked[index]:.4g} for input {name} of {agent!r}, but the action for that "
            f"stands for {applied[index]:.4g}, so such steps are 'unguarded'. "
        )


def _verdict(note: Counts) -> Verdict:
    status, guard = str(STATUS_NAMES[note[STATUS]]), str(GUARD_NAMES[note[GUARD]])
    return Verdict(status, guard, int(note[ROUNDS]), bool(note[FALLBACK]))
