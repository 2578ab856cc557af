"""Drawing with pygame, which is imported only when a picture is asked for."""

from . import colors, pieces, solids
from .canvas import WIDTH, Canvas
from .frame import Frame
from .screen import RENDER_MODES, Screen, frames_per_second

__all__ = [
    "RENDER_MODES",
    "WIDTH",
    "Canvas",
    "Frame",
    "Screen",
    "colors",
    "frames_per_second",
    "pieces",
    "solids",
]
