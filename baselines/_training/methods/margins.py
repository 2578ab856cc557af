"""The wide margin under which a policy learns to do without the shield, picked from the system.

A policy that has learnt to keep this margin may err by as much, and still miss. So it follows how far a
barrier can move during one action, which is in that barrier's own units.
"""

import warnings

import numpy as np

from ...._core import settings_of
from ....filters._model import Array
from ....filters._rows import barrier_keys
from ..._policies import make_policy
from ..._records import Setup

# Tried on `corridor` and `escort`, with seeds that no reported figure uses.
_SHARE_OF_A_STEP = 0.35
_PERIODS = 5
# Starts must lie well inside the margin.
_SHARE_OF_A_START = 1 / 3
# A margin that costs the nominal controller its arrival in this share of episodes has closed the way.
_ARRIVALS_LOST = 1 / 3
_HALVINGS = 3
_MOST_COPIES, _MOST_STATES, _MOST_STEPS = 32, 4_000, 200
_SEED = 900_000_000


def training_margins(setup: Setup) -> dict[str, float]:
    """A margin for each kind of barrier, such as `*/wall`. None is below the one that `setup` has."""
    kinds = np.array([keys[-1] for keys in barrier_keys(setup.scenario.system)])
    own = settings_of(setup.scenario, setup.shield or {}).margin
    scripts = ["random", "one_way", *(["nominal"] if setup.scenario.nominal else [])]
    with warnings.catch_warnings():
        # Training gives those that hold for the margin that it gets.
        warnings.simplefilter("ignore")
        starts, changes, arrivals = zip(*(_probe(setup, script) for script in scripts), strict=True)
        wide, least = {}, {}
        for kind in dict.fromkeys(kinds.tolist()):
            step = max(each[:, kinds == kind].max() for each in changes)
            room = starts[0][:, kinds == kind].min()
            wide[kind] = min(_SHARE_OF_A_STEP * step, _SHARE_OF_A_START * room)
            least[kind] = float(own[kinds == kind].max())
        can_tell = "nominal" in scripts and arrivals[-1] >= _ARRIVALS_LOST
        for halvings in range(_HALVINGS):
            margins = {kind: max(float(f"{wide[kind] / 2**halvings:.2g}"), least[kind]) for kind in wide}
            widened = setup.with_options({"margin": margins})
            if not can_tell or arrivals[-1] - _probe(widened, "nominal")[2] < _ARRIVALS_LOST:
                return margins
    return least


def _probe(setup: Setup, script: str) -> tuple[Array, Array, float]:
    """Play some episodes: their barriers at the start, the changes by action, and the share that arrive."""
    copies = max(1, min(_MOST_COPIES, _MOST_STATES // setup.scenario.system.state_dim))
    env = setup.env(copies, _PERIODS)
    observations, info = env.reset(seed=_SEED)
    act, barriers = make_policy(script, env, _SEED), [info["barriers"]]
    changes: list[Array] = []
    is_running, arrivals = np.ones(copies, dtype=bool), 0
    while is_running.any() and len(changes) < _MOST_STEPS:
        observations, _, _, _, info = env.step(act(observations))
        barriers.append(info["barriers"])
        changes.append(np.abs(barriers[-1] - barriers[-2])[is_running])
        for copy, episode in info["episodes"].items():
            arrivals += int(is_running[copy] and episode["success"])
            is_running[copy] = False
    return barriers[0], np.concatenate(changes), arrivals / copies
