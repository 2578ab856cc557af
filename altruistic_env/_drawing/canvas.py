"""Shapes in world coordinates on a pygame surface."""

import os
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..filters._model import Array
from . import colors

if TYPE_CHECKING:
    from pygame.font import Font
from .colors import Color

WIDTH, HEIGHT = 960, 480
HEADER, FOOTER = 44, 32
# Drawing at twice the size and shrinking smooths every edge.
_ZOOM = 2
Span = tuple[float, float]


def import_pygame() -> ModuleType:
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    import pygame

    return pygame


@cache
def _font(size: int) -> "Font":
    pygame = import_pygame()
    pygame.font.init()
    # pygame.quit() frees fonts.
    pygame.register_quit(_font.cache_clear)
    spec = find_spec("matplotlib")
    path = Path(spec.origin if spec and spec.origin else "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return pygame.font.Font(path if path.is_file() else None, size * _ZOOM)


class Canvas:
    """What a scenario's `draw` function draws on. Call `view` first.

    Positions and radii are in world units. Widths and sizes are in pixels. Colours are (red, green, blue).
    """

    def __init__(self) -> None:
        self._pygame = import_pygame()
        self._surface = self._pygame.Surface((WIDTH * _ZOOM, HEIGHT * _ZOOM), depth=32)
        self._origin = self._scale = np.zeros(2)
        self.view((-1.0, 1.0), (-1.0, 1.0))

    def view(self, x: Span, y: Span, *, columns: Span = (0.0, 1.0), equal: bool = True) -> None:
        """Show the ranges `x` and `y` in the given share of the width, with equal scales unless told not."""
        corner = np.array([columns[0] * WIDTH, HEADER])
        size = np.array([(columns[1] - columns[0]) * WIDTH, HEIGHT - HEADER - FOOTER])
        scale = size / np.maximum([x[1] - x[0], y[1] - y[0]], 1e-12)
        self._scale = (np.full(2, scale.min()) if equal else scale) * [_ZOOM, -_ZOOM]
        self._origin = (corner + size / 2) * _ZOOM - self._scale * [sum(x) / 2, sum(y) / 2]
        self._surface.set_clip([*(corner * _ZOOM), *(size * _ZOOM)])

    def line(self, points: ArrayLike, color: Color = colors.INK, width: float = 1.5) -> None:
        """A line through two or more points."""
        if len(pixels := self._pixels(points)) > 1:
            self._pygame.draw.lines(self._surface, color, False, pixels.tolist(), round(width * _ZOOM))

    def polygon(self, points: ArrayLike, color: Color) -> None:
        """A filled polygon."""
        self._pygame.draw.polygon(self._surface, color, self._pixels(points).tolist())

    def disc(self, center: ArrayLike, radius: float, color: Color = colors.OBSTACLE) -> None:
        """A filled circle, with its radius in world units."""
        size = min(radius * self._scale[0], 1e4)
        self._pygame.draw.circle(self._surface, color, self._pixels(center).tolist(), size)

    def segment(
        self, first: ArrayLike, second: ArrayLike, radius: float, color: Color = colors.OBSTACLE
    ) -> None:
        """All that lies within `radius` of a segment or a point, and is at least a pixel wide."""
        size, (start, end) = self._extent(radius), self._pixels(np.array([first, second]))
        self._pygame.draw.circle(self._surface, color, start.tolist(), size)
        if length := np.hypot(*(end - start)):
            across = (end - start)[::-1] * [size, -size] / length
            corners = np.array([start + across, end + across, end - across, start - across])
            self._pygame.draw.polygon(self._surface, color, corners.tolist())
            self._pygame.draw.circle(self._surface, color, end.tolist(), size)

    def ring(self, center: ArrayLike, radius: float, color: Color) -> None:
        """A circle a few pixels outside `radius`, to mark a thing of that size."""
        size = self._extent(radius) + 4 * _ZOOM
        self._pygame.draw.circle(self._surface, color, self._pixels(center).tolist(), size, 3 * _ZOOM // 2)

    def body(
        self,
        center: ArrayLike,
        color: Color,
        size: float = 9.0,
        *,
        passive: bool = False,
        radius: float | None = None,
    ) -> None:
        """An agent's marker: round, or square if it is passive.

        With a `radius` in world units it is a disc of that true size, and a passive one holds a square.
        """
        middle = self._pixels(center)
        if radius is not None:
            self._solid(middle, self._extent(radius), color, passive)
            return
        for shade, extent in ((colors.INK, (size + min(1.5, size / 4)) * _ZOOM), (color, size * _ZOOM)):
            if passive:
                self._pygame.draw.rect(self._surface, shade, [*(middle - extent), 2 * extent, 2 * extent])
            else:
                self._pygame.draw.circle(self._surface, shade, middle.tolist(), extent)

    def arrow(
        self, start: ArrayLike, change: ArrayLike, color: Color = colors.INK, width: float = 2.0
    ) -> None:
        tail, tip = self._pixels(start), self._pixels(np.add(start, change))
        length = float(np.hypot(*(tip - tail)))
        if length < 3 * _ZOOM:
            return
        along = (tip - tail) / length
        across = np.array([-along[1], along[0]]) * _ZOOM
        neck = tip - along * min((5 + 1.5 * width) * _ZOOM, length)
        side = [tail + across * width / 2, neck + across * width / 2, neck + across * (width / 2 + 3)]
        mirrored = [neck - across * (width / 2 + 3), neck - across * width / 2, tail - across * width / 2]
        self._pygame.draw.polygon(self._surface, color, np.array([*side, tip, *mirrored]).tolist())

    def text(
        self, at: ArrayLike, words: str, color: Color = colors.INK, size: int = 13, anchor: str = "center"
    ) -> float:
        """`anchor` is a point of a pygame Rect, such as "midleft". Returns the width in pixels."""
        try:
            image = _font(size).render(words, True, color)
        except self._pygame.error:
            # pygame.font.quit() frees the fonts too, and tells nobody.
            _font.cache_clear()
            image = _font(size).render(words, True, color)
        self._surface.blit(image, image.get_rect(**{anchor: self._pixels(at).tolist()}))
        return image.get_width() / _ZOOM

    @staticmethod
    def margin_color(h: float, comfortable: float) -> Color:
        """Red below zero, then amber to teal as the barrier `h` grows to `comfortable`."""
        return colors.by_margin(h, comfortable)

    def _solid(self, middle: Array, extent: float, color: Color, passive: bool) -> None:
        draw, rim = self._pygame.draw, min(extent // 4, 1.5 * _ZOOM)
        draw.circle(self._surface, colors.INK, middle.tolist(), extent)
        draw.circle(self._surface, color, middle.tolist(), extent - rim)
        if passive:
            half = 0.4 * extent
            draw.rect(self._surface, colors.INK, [*(middle - half), 2 * half, 2 * half])

    def _extent(self, radius: float) -> float:
        return min(max(radius * self._scale[0], _ZOOM), 1e4)

    def _pixels(self, points: ArrayLike) -> Array:
        # SDL walks every pixel of a line, also those far off the surface.
        return np.clip(np.asarray(points, dtype=float) * self._scale + self._origin, -2e4, 2e4)


def _rectangle(box: Sequence[float]) -> list[int]:
    left, top, right, bottom = (round(side * _ZOOM) for side in box)
    return [left, top, right - left, bottom - top]


class Sheet(Canvas):
    """A canvas as the screen handles it."""

    def use_pixels(self) -> None:
        self._scale, self._origin = np.full(2, float(_ZOOM)), np.zeros(2)
        self._surface.set_clip(None)

    def clip(self, box: Sequence[float] | None) -> None:
        """Draw only inside (left, top, right, bottom), in pixels, or everywhere."""
        self._surface.set_clip(None if box is None else _rectangle(box))

    def paint(self, box: Sequence[float], cover: Array, color: Color) -> None:
        """Stretch `cover`, rows of opacities from 0 to 1, over a box as for `clip`."""
        pixels = np.empty((*cover.shape, 4), dtype=np.uint8)
        pixels[..., :3], pixels[..., 3] = color, 255 * cover
        # Smooth scaling needs two pixels each way.
        pixels = np.ascontiguousarray(np.broadcast_to(pixels, (*np.maximum(cover.shape, 2), 4)))
        small, place = self._pygame.image.frombuffer(pixels, pixels.shape[1::-1], "RGBA"), _rectangle(box)
        self._surface.blit(self._pygame.transform.smoothscale(small, place[2:]), place[:2])

    def clear(self) -> None:
        self.use_pixels()
        self._surface.fill(colors.PAPER)
        self.view((-1.0, 1.0), (-1.0, 1.0))

    def image(self) -> NDArray[np.uint8]:
        small = self._pygame.transform.smoothscale(self._surface, (WIDTH, HEIGHT))
        pixels = np.frombuffer(self._pygame.image.tobytes(small, "RGB"), dtype=np.uint8)
        return pixels.reshape(HEIGHT, WIDTH, 3).copy()
