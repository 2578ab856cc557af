"""Where a team goes within a period, what its barriers do between samples, and what is near each body."""

from .angles import TURN, angle_entries, turned_towards
from .clearances import Clearances, new_measure, new_nearby
from .integration import MAX_SUBSTEPS, Substep, rk4
from .kernels.clearances import AT_POINT, IN_BOX
from .kernels.nearby import (
    Nearby,
    from_obstacle,
    has_box,
    is_gone,
    next_body,
    next_obstacle,
    obstacle_at,
    set_box,
    sort_boxes,
    table_in,
)
from .kernels.paths import PathSearch, complete_period, lower_clearances
from .kernels.vectors import Vector, dot, minus, norm, scaled, share_along, shifted, vector_at
from .paths import Motion, Paths
from .senses import Senses, read_senses

__all__ = [
    "AT_POINT",
    "IN_BOX",
    "MAX_SUBSTEPS",
    "TURN",
    "Clearances",
    "Motion",
    "Nearby",
    "PathSearch",
    "Paths",
    "Senses",
    "Substep",
    "Vector",
    "angle_entries",
    "complete_period",
    "dot",
    "from_obstacle",
    "has_box",
    "is_gone",
    "lower_clearances",
    "minus",
    "new_measure",
    "new_nearby",
    "next_body",
    "next_obstacle",
    "norm",
    "obstacle_at",
    "read_senses",
    "rk4",
    "scaled",
    "set_box",
    "share_along",
    "shifted",
    "sort_boxes",
    "table_in",
    "turned_towards",
    "vector_at",
]
