"""The team of `escort` and `corridor`: four agents on a ring round a payload that has no input."""

from collections.abc import Mapping

import numpy as np

from ...filters import Agent
from ...filters._model import Array, Expression, Named, UserFunction

_ESCORTS = [f"agent_{i}" for i in range(4)]
SLOTS = dict(
    zip([*_ESCORTS, "payload"], 0.5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0, 0]]), strict=True)
)
NEIGHBORS = {name: ["payload", _ESCORTS[i - 1], _ESCORTS[(i + 1) % 4]] for i, name in enumerate(_ESCORTS)}
SPEED = 2.0


def bodies(barriers: Mapping[str, UserFunction]) -> list[Agent]:
    return [_body(name, barriers) for name in SLOTS]


def near_origin(rng: np.random.Generator) -> Array:
    return np.array(list(SLOTS.values())) + rng.uniform(-0.1, 0.1, 2) + rng.uniform(-0.05, 0.05, (5, 2))


def _body(name: str, barriers: Mapping[str, UserFunction]) -> Agent:
    def drift(x: Expression, near: Named) -> Expression:
        return -sum((x - position) - (SLOTS[name] - SLOTS[other]) for other, position in near.items())

    actuated = name in _ESCORTS
    return Agent(
        name,
        2,
        neighbors=NEIGHBORS.get(name, _ESCORTS),
        drift=drift,
        input_matrix=(lambda x: np.eye(2)) if actuated else None,
        input_bounds=(-SPEED, SPEED) if actuated else None,
        barriers=barriers,
        state_names=["x", "y"],
        input_names=["vx", "vy"] if actuated else None,
        position=["x", "y"],
    )
