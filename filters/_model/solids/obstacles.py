"""Obstacles in any number, packed with an index that lets a kernel skip those that are far away.

One team's obstacles are a row of numbers, which follows its other parameters:

    for each parameter, its number of rows and their width
    the table: COUNT, DIGEST, and then from ITEMS on
        an item for each obstacle, in an order that keeps near ones together
        a box round every FAN items, and then one round every FAN of those boxes

Every obstacle is a segment with a radius, in three coordinates. A disc's two ends are the same.
"""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array, Counts
from ..checks import finite

# The table's first entries: the number of obstacles, a checksum that shows when they change, and the items.
COUNT, DIGEST, ITEMS = range(3)
# An item is its two ends, its radius, and its place among the rows as they were given.
FIRST_END, SECOND_END, RADIUS, SOURCE, ITEM_SIZE = 0, 3, 6, 7, 8
# A box is its lower corner, and then its upper one.
BOX_SIZE = 6
# How many items one box of the index covers. It is not tuned.
FAN = 8
MAX_OBSTACLES = 1_000_000


class Obstacles:
    """Checks, packs and unpacks the parameters that hold obstacles."""

    def __init__(self, names: Sequence[str], dimensions: int) -> None:
        self.names, self.dimensions = tuple(names), dimensions
        self.table_start = 2 * len(self.names)

    def by_team(self, name: str, given: object, batch: int) -> list[Array]:
        """Check a parameter's rows, and return one array for all teams, or one for each."""
        if _depth(given) < 3:
            return [self._rows(name, given)]
        if len(teams := list(given)) != batch:  # type: ignore[call-overload]
            raise ValueError(
                f"Parameter {name!r} must be one list of rows, or one for each of {batch} team(s); got "
                f"{len(teams)} lists."
            )
        return [self._rows(name, each) for each in teams]

    def pack(self, rows: Mapping[str, Array]) -> Array:
        """Pack one team's obstacles, by parameter, in the layout that the module describes."""
        given, size = [rows[name] for name in self.names], self.dimensions
        items, start = np.zeros((sum(map(len, given)), ITEM_SIZE)), 0
        for each in given:
            part, start = items[start : start + len(each)], start + len(each)
            part[:, :size], part[:, SECOND_END : SECOND_END + size] = each[:, :size], each[:, -1 - size : -1]
            part[:, RADIUS] = each[:, -1]
        items[:, SOURCE] = np.arange(len(items))
        if len(items) > FAN:
            items = items[_along_z_curve(items[:, :size] + items[:, SECOND_END : SECOND_END + size])]
        first, second, radii = items[:, :SECOND_END], items[:, SECOND_END:RADIUS], items[:, RADIUS, None]
        small = _grouped(np.hstack([np.minimum(first, second) - radii, np.maximum(first, second) + radii]))
        head = [*(length for each in given for length in each.shape), len(items), zlib.crc32(items.tobytes())]
        return np.concatenate([head, items.ravel(), small.ravel(), _grouped(small).ravel()])

    def unpack(self, packed: Array) -> dict[str, Array]:
        """One team's rows, as they were given."""
        table, size = packed[self.table_start :], self.dimensions
        items = table[ITEMS : ITEMS + ITEM_SIZE * int(table[COUNT])].reshape(-1, ITEM_SIZE)
        items, rows = items[items[:, SOURCE].argsort()], {}
        shapes = packed[: self.table_start].astype(int).reshape(-1, 2).tolist()
        for name, (count, width) in zip(self.names, shapes, strict=True):
            second_end = range(SECOND_END, SECOND_END + width - size - 1)
            rows[name], items = items[:count, [*range(size), *second_end, RADIUS]], items[count:]
        return rows

    def _rows(self, name: str, given: object) -> Array:
        size, rows = self.dimensions, finite(f"Parameter {name!r}", given)
        widths, point = (size + 1, 2 * size + 1), ", ".join("xyz"[:size])
        if rows.shape == (0,) or (rows.ndim == 2 and not rows.size and 0 in rows.shape[1:]):
            return np.zeros((0, widths[0]))
        if rows.ndim != 2 or rows.shape[1] not in widths:
            raise ValueError(
                f"Parameter {name!r} holds obstacles for bodies with {size} coordinates, so it must be a "
                f"list of rows that are all [{point}, radius], or all a segment's two ends and a radius: "
                f"{widths[0]} or {widths[1]} numbers wide. Got shape {rows.shape}."
            )
        if len(rows) > MAX_OBSTACLES:
            raise ValueError(f"Parameter {name!r} has more than {MAX_OBSTACLES:,} obstacles. Use fewer.")
        if (rows[:, -1] < 0).any():
            k = int(rows[:, -1].argmin())
            raise ValueError(
                f"Row {k} of parameter {name!r} is {rows[k].tolist()}. Its last number is the obstacle's "
                "radius, which must be at least zero."
            )
        return rows


def _depth(given: object) -> int:
    """How deeply lists are nested, even where their lengths differ."""
    if not isinstance(given, list | tuple):
        return getattr(given, "ndim", 0)
    return 1 + next(
        (_depth(each) for each in given if not isinstance(each, list | tuple) or each), bool(given)
    )


def _along_z_curve(points: Array) -> Counts:
    """The order of the points along Morton's curve."""
    lowest = points.min(axis=0)
    cells = ((points - lowest) / ((points - lowest).max() or 1.0) * 1023).astype(np.int64)
    for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
        cells = (cells | cells << shift) & mask
    return (cells << np.arange(points.shape[1])).sum(axis=1).argsort(kind="stable")


def _grouped(boxes: Array) -> Array:
    """A box round every FAN of these."""
    starts = np.arange(0, len(boxes), FAN)
    if not starts.size:
        return boxes
    return np.hstack([np.minimum.reduceat(boxes[:, :3], starts), np.maximum.reduceat(boxes[:, 3:], starts)])
