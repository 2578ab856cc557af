"""The dicts inside an agent's info.

TorchRL makes a tensor of every value in an info, and takes the keys from the reset's. So these dicts also
offer their numbers through DLPack, and a reset's info has every key that a step's has.
"""

import math
from typing import Any

import numpy as np

from ..filters import System
from ..filters._guard import GUARD_NAMES
from ..filters._model import Array
from ..filters._result import STATUS_NAMES

Infos = dict[str, dict[str, Any]]

_STATUSES = STATUS_NAMES.tolist()
_GUARD_STATES = GUARD_NAMES.tolist()
_CPU = (1, 0)


class _Numeric(dict[str, Any]):
    """A dict that also offers its values as a float32 vector, through DLPack."""

    __slots__ = ()

    def _numbers(self) -> list[float]:
        return list(self.values())

    def __dlpack__(self, **keywords: Any) -> object:  # noqa: ANN401  (passed on to NumPy)
        return np.array(self._numbers(), dtype=np.float32).__dlpack__(**keywords)

    def __dlpack_device__(self) -> tuple[int, int]:
        return _CPU


class Costs(_Numeric):
    """1.0 for each agent that owns a negative barrier, and 0.0 for the others."""

    __slots__ = ()


class ShieldReport(_Numeric):
    """An agent's `info["shield"]`.

    As a tensor it has the ranks of `status` and `guard`, then `intervened`, `correction`, `rounds` and
    `fallback`.
    """

    __slots__ = ()

    def _numbers(self) -> list[float]:
        ranks = _STATUSES.index(self["status"]), _GUARD_STATES.index(self["guard"])
        return [*ranks, *(self[key] for key in ("intervened", "correction", "rounds", "fallback"))]


def costs_by_agent(system: System, barriers: Array) -> Costs:
    """An info's `cost_by_agent`, from one team's barriers."""
    costs = Costs(dict.fromkeys(system.agent_names, 0.0))
    for barrier in np.flatnonzero(barriers < 0):
        costs.update(dict.fromkeys(system.barrier_owners[barrier], 1.0))
    return costs


def safety_infos(system: System, agents: list[str], barriers: Array) -> Infos:
    """Each agent's `cost`, `min_barrier` and `cost_by_agent`, from one team's barriers."""
    least, costs = float(barriers.min(initial=np.inf)), costs_by_agent(system, barriers)
    return {a: {"cost": float(least < 0), "min_barrier": least, "cost_by_agent": costs} for a in agents}


def add_barriers(infos: Infos, barriers: Array) -> None:
    """Put the barriers' values into every agent's info. A team shares one copy, as it shares its costs."""
    shared = barriers.copy()
    for info in infos.values():
        info["barriers"] = shared


def report_at_reset(inputs: int, least_barrier: float, least_lift: float, guard: str) -> ShieldReport:
    """An agent's `info["shield"]` after a reset.

    Nothing has been filtered yet, so the status only says whether the guarantee begins here.
    """
    is_covered = least_lift >= 0 or guard == "clear"
    return ShieldReport(
        status="outside" if least_barrier < 0 else "safe" if is_covered else "uncertified",
        guard=guard,
        intervened=False,
        nominal=np.zeros(inputs),
        applied=np.zeros(inputs),
        correction=0.0,
        rounds=0,
        fallback=False,
    )


def kept_over_reset(last: Infos, fresh: Infos) -> Infos:
    """The infos for a reset that follows the step with the infos `last`.

    SuperSuit marks that step's infos with `terminal_observation`, resets, and lays the reset's infos over
    them. Repeating the step's values then keeps its cost from being lost.
    """
    if not any("terminal_observation" in info for info in last.values()):
        return fresh
    return {
        agent: {key: last.get(agent, info).get(key, value) for key, value in info.items()}
        for agent, info in fresh.items()
    }


def team_info(infos: Infos) -> dict[str, Any]:
    """One info for the whole team. Its scalars are NumPy's, since TorchRL's reader asks for their dtype."""
    first = next(iter(infos.values()))
    info = {**first, "cost": np.float64(first["cost"]), "min_barrier": np.float64(first["min_barrier"])}
    if "is_success" in info:
        info["is_success"] = np.bool_(info["is_success"])
    if "shield" in info:
        reports = [each["shield"] for each in infos.values()]
        info["shield"] = {
            **info["shield"],
            "intervened": any(report["intervened"] for report in reports),
            "nominal": np.concatenate([report["nominal"] for report in reports]),
            "applied": np.concatenate([report["applied"] for report in reports]),
            "correction": math.hypot(*[report["correction"] for report in reports]),
        }
    return info
