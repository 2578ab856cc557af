"""An environment's actions, and the system's inputs that they stand for."""

from .base import Conversion
from .masks import MaskFinder
from .menus import PlanMenus
from .rounding import Remainder, Rounding
from .spaces import action_from, for_info
from .team import Moves, TeamActions, joined, make_actions

__all__ = [
    "Conversion",
    "MaskFinder",
    "Moves",
    "PlanMenus",
    "Remainder",
    "Rounding",
    "TeamActions",
    "action_from",
    "for_info",
    "joined",
    "make_actions",
]
