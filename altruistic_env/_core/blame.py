"""Finding out why a step came to a NaN or an infinity."""

import numpy as np

from ..filters._model import Array
from ..scenarios import Scenario
from .task import CHECKSUM, Period, task_of


def blame(scenario: Scenario, at: Period, out: Array, x: Array, p: Array, u: Array) -> str:
    """The error for a batch's period from `x` and `p` under `u`, whose rows `out` are not all finite."""
    system, row = scenario.system, out[np.argmin(np.isfinite(out[:, CHECKSUM]))]
    agents = system.actuated_names
    sizes = [where.stop - where.start for where in system.state_slices.values()]
    suspects = [
        ("state of", at.state, np.repeat(system.agent_names, sizes)),
        ("barrier", at.barriers, np.array(system.barrier_names)),
        ("reward of", at.rewards, np.array(agents)),
        ("observation of", at.observations, np.repeat(agents, task_of(scenario).observation_shape[1])),
    ]
    bad = [
        f"{what} {str(names[k])!r}"
        for what, where, names in suspects
        for k in np.flatnonzero(~np.isfinite(row[where]))
    ]
    return (
        f"This step would make the {bad[0] if bad else 'state'} NaN or infinite, so it was not taken. "
        "Look for a division by zero in the scenario, or raise its substeps if the dynamics are stiff."
    )
