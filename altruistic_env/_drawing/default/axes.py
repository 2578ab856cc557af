"""A box of the picture with a range of values along each side."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...filters._model import Array
from .. import colors
from ..canvas import Sheet, Span
from ..colors import Color
from ..frame import Frame

UNSAFE: Color = (236, 168, 168)
PARTLY_UNSAFE: Color = (247, 218, 205)
# Barriers are read at points this many pixels apart.
_CELL = 2.5


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def size(self) -> Array:
        return np.array([self.right - self.left, self.bottom - self.top], dtype=float)


class Axes:
    def __init__(self, sheet: Sheet, box: Box, x: Span, y: Span) -> None:
        self._sheet, self.box, self.x, self.y = sheet, box, x, y
        self._scale = box.size / [x[1] - x[0], y[0] - y[1]]

    def pixels(self, points: ArrayLike) -> Array:
        return (np.asarray(points) - [self.x[0], self.y[1]]) * self._scale + self.box[:2]

    def length(self, distance: float) -> float:
        """In pixels, along x."""
        return distance * self._scale[0]

    def cells(self) -> tuple[Array, Array]:
        """The x of each column of cells from the left, and the y of each row from the top."""
        columns, rows = ((np.arange(n) + 0.5) / n for n in np.maximum(self.box.size // _CELL, 2))
        return self.x[0] + columns * (self.x[1] - self.x[0]), self.y[1] - rows * (self.y[1] - self.y[0])

    def shade(self, h: Array, color: Color) -> None:
        """Paint where `h`, by row and column of cells, is negative. One row or column stands for all."""
        h = np.clip(h, -1e100, 1e100)
        slopes = [np.gradient(h, axis=axis) for axis in (0, 1) if h.shape[axis] > 1]
        # Over its slope, h is the distance to the edge in cells, which makes that edge smooth.
        cover = np.clip(0.5 - h / (np.linalg.norm(slopes, axis=0) + 1e-100), 0, 1)
        if cover.any():
            self._sheet.paint(self.box, cover, color)

    def rule(self, axis: int, labels: bool = True) -> None:
        """Faint lines at round values of x (0) or y (1), with their numbers outside the box."""
        sheet, box, (low, high) = self._sheet, self.box, (self.x, self.y)[axis]
        rough = (high - low) / max(box.size[axis] / (60, 28)[axis], 3)
        power = 10 ** np.floor(np.log10(rough))
        step = power * next(factor for factor in (1, 2, 5, 10, 20) if factor * power >= rough)
        for value in step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0:
            at = self.pixels([value, value])[axis]
            ends = [(box.left, at), (box.right, at)] if axis else [(at, box.top), (at, box.bottom)]
            sheet.line(ends, colors.FAINT, 0.5)
            if labels:
                place, anchor = ((box.left - 4, at), "midright") if axis else ((at, box.bottom + 2), "midtop")
                sheet.text(place, f"{value:.6g}", colors.MUTED, 10, anchor)


def color_of(frame: Frame, agent: str) -> Color:
    """By the agent's margin, against half of what it had at first."""
    first = frame.margin_trails[agent][0]
    return colors.by_margin(frame.margins[agent], first / 2 if 0 < first < np.inf else 1e-9)


def most_at_risk(frame: Frame, agents: Iterable[str], most: int) -> list[str]:
    """Those of `agents` that have come nearest to a limit, in their own order."""
    names = list(agents)
    chosen = set(sorted(names, key=lambda name: frame.margin_trails[name].min())[:most])
    return [name for name in names if name in chosen]


def key(sheet: Sheet, right: float, y: float, entries: Mapping[str, Color]) -> None:
    """Say what the shades mean, ending at `right`."""
    for words, color in reversed(list(entries.items())):
        right -= sheet.text((right, y), words, colors.MUTED, 11, "midright") + 5
        sheet.line([(right - 12, y), (right, y)], color, 10.0)
        right -= 26


def shorten(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
