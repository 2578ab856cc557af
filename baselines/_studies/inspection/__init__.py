"""How a scenario was read, as facts and as text."""

from .examining import DEFAULT_STARTS, inspect, inspect_setup

__all__ = ["DEFAULT_STARTS", "inspect", "inspect_setup"]
