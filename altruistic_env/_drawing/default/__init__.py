"""The drawing of a scenario that brings none: a map, a line or charts, by the positions that agents have."""

from .drawing import DefaultDrawing

__all__ = ["DefaultDrawing"]
