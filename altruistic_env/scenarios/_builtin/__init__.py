"""The built-in scenarios. Each builder's docstring specifies it."""

import importlib
from collections.abc import Callable

from .._scenario import Scenario

# Each name's module. All are at version 0.
MODULES = {
    "escort": "escort",
    "corridor": "corridor",
    "squeeze": "squeeze",
    "formation": "formation",
    "crowd": "crowds.crowd",
    "porters": "crowds.porters",
    "epidemic": "epidemic",
    "power_grid": "power_grid",
    "ieee39": "ieee39",
    "paper_one_sided": "paper",
    "paper_two_sided": "paper",
}


def builder(name: str) -> Callable[..., Scenario]:
    return getattr(importlib.import_module(f".{MODULES[name]}", __package__), name)
