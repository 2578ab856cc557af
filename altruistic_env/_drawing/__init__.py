"""Drawing with pygame, which is imported only when a picture is asked for."""

from .canvas import Canvas
from .frame import Frame

__all__ = ["Canvas", "Frame"]
