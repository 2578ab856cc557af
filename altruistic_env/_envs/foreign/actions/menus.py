"""Which of the allowed actions the guard's plans may use, while masks change.

Later masks are not known. Plans count on the actions that are allowed now and have never been withdrawn in
this episode, and on the other allowed ones only if no plan holds without them.
"""

import numpy as np

from ....filters._guard import Guard
from ....filters._model import Array, Flags
from .team import TeamActions


class PlanMenus:
    """Keeps the guard's plans to the actions that the masks allow.

    A menu has a flag for each choice of each of the team's groups, all joined.
    """

    def __init__(self, guard: Guard, team: TeamActions) -> None:
        """Start afresh, with all that is allowed now."""
        self._guard, self._team, self._groups = guard, team, team.all_groups()
        self._ends = np.cumsum([len(choices) for _, choices in self._groups])[:-1]
        self._menu = self._allowed = team.allowed_choices()
        self._withdrawn = np.zeros_like(self._menu)
        self._offer(self._menu)

    def update(self, x: Array, p: Array, rounded: Array, has_plan: bool) -> bool:
        """Follow this step's masks, and return whether they have cost the guard its plan.

        `rounded` is an allowed input, and `has_plan` says whether the guard had a plan in the last step.
        """
        allowed = self._team.allowed_choices()
        self._withdrawn |= self._allowed & ~allowed
        self._allowed = allowed
        if not self._withdrawn.any() and (self._menu == allowed).all():
            return False
        # A backup rounds to its menu, so with any other, even a wider one, the last plan is not the same.
        stands = has_plan and not (self._menu & ~allowed).any()
        wishes = (self._filled(allowed & each) for each in (~self._withdrawn, self._menu, allowed))
        memory = self._guard.memory(1).copy()
        for menu in {each.tobytes(): each for each in wishes}.values():
            self._offer(menu)
            if stands and (menu == self._menu).all():
                self._guard.memory(1)[:] = memory
                return False
            if self._holds(x, p, rounded):
                self._menu = menu
                return False
        self._menu = allowed
        self._offer(allowed)
        return has_plan

    def _filled(self, menu: Flags) -> Flags:
        """The menu, with all allowed choices given to each group that it leaves with none."""
        pairs = zip(np.split(menu, self._ends), np.split(self._allowed, self._ends), strict=True)
        return np.concatenate([own if own.any() else allowed for own, allowed in pairs])

    def _offer(self, menu: Flags) -> None:
        # Repeats fill each group up to its full size, which lets the guard keep its arrays.
        pairs = zip(self._groups, np.split(menu, self._ends), strict=True)
        self._guard.restrict([(inputs, np.resize(rows[own], rows.shape)) for (inputs, rows), own in pairs])

    def _holds(self, x: Array, p: Array, rounded: Array) -> bool:
        """Whether the guard finds a plan on the present menu, after `rounded` or after its own input."""
        (is_clear,), backup = self._guard.rehearse(x, p, rounded[None])
        return bool(is_clear or self._guard.rehearse(x, p, backup)[0][0])
