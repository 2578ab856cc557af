"""Reading a barrier over a range of one agent's states, with everything else held where it is."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import casadi as ca
import numpy as np

from ...filters import System
from ...filters._compile import Tape
from ...filters._geometry import Clearances
from ...filters._model import Array, model_of
from ..frame import Frame


class Regions:
    """`owned` lists each agent's barriers, shared ones too."""

    def __init__(self, system: System) -> None:
        self._system, self._model = system, model_of(system)
        self._clearances = Clearances(system)
        self._x, self._p = self._model.symbols()
        self._states = self._model.states(self._x)
        h = self._model.function(self._x, self._p)[2]
        self._barriers, self._all = ca.vertsplit(h), ca.Function("barriers", [self._x, self._p], [h])
        self._reads: dict[int, set[int]] = defaultdict(set)
        for r, state in zip(*ca.jacobian_sparsity(h, self._x).get_triplet(), strict=True):
            self._reads[r].add(state)
        self.owned: dict[str, list[int]] = {name: [] for name in system.agent_names}
        for r, owners in enumerate(system.barrier_owners):
            for name in owners:
                self.owned[name].append(r)
        self._tapes: dict[tuple[int, str, tuple[int, ...]], Tape] = {}

    def values(self, frame: Frame, moment: int) -> Array:
        """Every barrier at that moment of the trails, under the present parameters."""
        x = np.concatenate([trail[moment] for trail in frame.trails.values()])
        p = self._model.parameters.pack(frame.parameters, 1)
        declared = self._all(x, p[0, : self._model.parameters.size]).full().ravel()
        return np.concatenate([declared, self._clearances(x[None], p)[0]])

    def reading(self, agent: str, states: Sequence[int], *, only: bool = False) -> list[int]:
        """The agent's barriers that read any of these states of its own, or `only` them."""
        wanted = {self._system.state_slices[agent].start + k for k in states}
        reads = self._reads
        return [r for r in self.owned[agent] if reads[r] & wanted and (not only or reads[r] <= wanted)]

    def least(
        self, frame: Frame, barriers: Iterable[int], agent: str, states: Sequence[int], points: Array
    ) -> Array:
        """The least of `barriers` if those states of the agent were each row of `points`."""
        lowest, p = np.full(len(points), np.inf), self._parameters(frame)
        at = np.ascontiguousarray(points[:, : len(states)])
        for r in barriers:
            held = np.concatenate([*(frame.states[name] for name in self._system.barrier_owners[r]), p])
            # Where a barrier has no value, nothing is claimed.
            lowest = np.fmin(lowest, self._tape(r, agent, tuple(states))(at, held[None])[:, 0])
        return lowest

    def _parameters(self, frame: Frame) -> Array:
        """Those that declared barriers can read."""
        parameters = self._model.parameters
        fixed = {name: frame.parameters[name] for name in parameters.shapes}
        return parameters.pack(fixed, 1)[0, : parameters.size]

    def _tape(self, r: int, agent: str, states: tuple[int, ...]) -> Tape:
        if (r, agent, states) not in self._tapes:
            point = ca.SX.sym("point", len(states))
            h = ca.substitute(self._barriers[r], self._states[agent][list(states)], point)
            held = ca.vertcat(*(self._states[name] for name in self._system.barrier_owners[r]), self._p)
            self._tapes[r, agent, states] = Tape([point, held], [h])
        return self._tapes[r, agent, states]
