"""Many copies of a scenario, stepped together on arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from .._core import (
    INTERVENTION,
    MIN_BARRIER,
    PERIODS,
    SUCCESS,
    Episodes,
    PlantOptions,
    Shield,
    Simulation,
    make_shield,
    task_of,
)
from ..filters._guard import GUARD_NAMES
from ..filters._model import Array, Flags, PerAgent, Singles, Thawing, count, flag, model_of
from ..filters._result import STATUS_NAMES
from ..filters._solvers import FALLBACK, GUARD, ROUNDS, STATUS
from ..scenarios import Scenario, make_with_keywords
from .padding import Padding
from .state_view import VIEW_KEYWORDS, StateView

MAX_ACTION_REPEAT = 1_000
_KEYWORDS = ("num_envs", "shield", "action_repeat", "max_cycles", "noise")


def vector_env(
    scenario: str | Scenario,
    num_envs: int,
    shield: Mapping[str, object] | None = None,
    *,
    action_repeat: int = 1,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    **arguments: object,
) -> "VectorEnv":
    """`num_envs` copies of a scenario. Each behaves exactly as a `parallel_env` would alone.

    Args:
        scenario, max_cycles, noise, arguments: As for `parallel_env`, with its keywords. A batch's info
            has `barriers` even without `barrier_info`.
        num_envs: The number of copies.
        shield: `SafetyShield`'s options, `{}` for the scenario's defaults, or None for no shield.
        action_repeat: Control periods in one step. The shield filters each of them.

    >>> env = vector_env("escort", 8, shield={"mode": "altruistic"})
    >>> observations, info = env.reset(seed=0)
    >>> observations, rewards, terminated, truncated, info = env.step(np.zeros((8, 4, 2)))
    >>> observations.shape, rewards.shape, info["cost"].shape
    ((8, 4, 17), (8, 4), (8,))
    """
    built, keywords = make_with_keywords(scenario, arguments, _KEYWORDS, also=VIEW_KEYWORDS)
    return VectorEnv(built, num_envs, shield, action_repeat, max_cycles, noise, **keywords)


class Parts(NamedTuple):
    """The inside of a `VectorEnv`, for policies and studies that read more than its observations."""

    simulation: Simulation
    episodes: Episodes
    padding: Padding
    shield: Shield | None
    barrier_info: bool  # whether an adapter that makes an info for each agent puts `barriers` in it


class VectorEnv(Thawing):
    """Many copies of a scenario, stepped together on arrays. `vector_env` makes one.

    Arrays have the axes (copy, agent, entry). Smaller agents' entries are padded at the end.

    A copy whose episode ends is reset within that step. `step` returns the observations, rewards
    (copy, agent), `terminated` and `truncated` (copy,), and an info dict of arrays::

        cost, min_barrier     as in `parallel_env`
        cost_by_agent         (copy, agent), for all of `scenario.system.agent_names`, passive ones too
        barriers              each barrier's least true value during the step
        final_observation     the observations before any reset, and `final_state` likewise for `state()`
        episodes              a dict by copy, with the totals of each episode that just ended
        shield                if there is one: as in `SafetyShield`. Over repeated actions it has the worst
                              `status` and `guard`, the last `applied`, the mean `correction` and the
                              sum of `rounds`, and `applied_mean` over the step's periods
        is_success            with `terminate_on_violation`: whether the step ended in success

    Attributes:
        agents: The actuated agents, in array order.
        observation_space, action_space: One agent's, at the padded size.
        state_space: That of one copy's `state()`.
    """

    def __init__(
        self,
        scenario: Scenario,
        num_envs: int,
        shield: Mapping[str, object] | None,
        action_repeat: int,
        max_cycles: int | None,
        noise: PerAgent,
        plant: PlantOptions | None = None,
        terminate_on_violation: bool = False,
        global_state: bool = False,
        barrier_info: bool = False,
    ) -> None:
        self.action_repeat = count("action_repeat", action_repeat, most=MAX_ACTION_REPEAT)
        self._simulation = Simulation(
            scenario, num_envs, max_cycles, noise, self.action_repeat, plant, terminate_on_violation
        )
        self._state = StateView(self._simulation, global_state)
        self.state_space = self._state.space
        self._shield = make_shield(scenario, shield)
        if self._shield is not None:
            self._shield.loop.check_batch("num_envs", num_envs)
        self._episodes = Episodes(self._simulation)
        self.scenario, self.num_envs = scenario, num_envs
        task, bound = task_of(scenario), scenario.observation_bound
        self.agents = list(task.agents)
        self._padding = Padding(task, num_envs)
        self._parts = Parts(
            self._simulation, self._episodes, self._padding, self._shield, flag("barrier_info", barrier_info)
        )
        self._observation_shape = task.observation_shape
        self.observation_space = Box(-bound, bound, task.observation_shape[1:], np.float32)
        self.action_space = Box(-1.0, 1.0, self._padding.used.shape[1:], np.float32)

    @property
    def max_cycles(self) -> int:
        return self._simulation.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._simulation.max_cycles = count("max_cycles", steps)

    def reset(
        self,
        seed: int | Sequence[int | None] | None = None,
        options: Mapping[str, object] | Sequence[Mapping[str, object] | None] | None = None,
    ) -> tuple[Singles, dict[str, Any]]:
        """Begin a new episode in every copy, and return the observations and an info.

        Copy k is seeded with `seed + k`. An option may hold one value for all copies, or one for each.
        Either argument may also be a list with an entry for each copy.
        """
        self._simulation.reset(seed, options, self._shield)
        barriers, observations = self._simulation.look()
        return self._shaped(observations), self._safety(barriers.min(axis=1, initial=np.inf), barriers)

    def step(self, actions: ArrayLike) -> tuple[Singles, Array, Flags, Flags, dict[str, Any]]:
        """Apply actions of shape (copy, agent, input) for one step, and reset the copies that end."""
        simulation, shield, at = self._simulation, self._shield, self._simulation.at
        if not simulation.started:
            raise RuntimeError("Call reset() before step().")
        nominal = self._padding.join(actions)
        outcomes, observations, notes = simulation.advance(nominal, shield)
        terminated = succeeded = outcomes[:, SUCCESS] != 0.0
        rewards = outcomes[:, at.rewards].copy()
        info = self._safety(outcomes[:, MIN_BARRIER], outcomes[:, at.barriers])
        if simulation.terminates_on_violation:
            terminated, info["is_success"] = succeeded | (outcomes[:, MIN_BARRIER] < 0), succeeded
        ended = terminated | (self._episodes.steps >= simulation.max_cycles)
        if shield is not None:
            corrections, applied_mean = outcomes[:, at.corrections], outcomes[:, simulation.applied_sum]
            if shield.penalty:
                rewards -= shield.penalty * corrections
            if self.action_repeat > 1:
                corrections = corrections / notes[:, PERIODS:]
                applied_mean = applied_mean / notes[:, PERIODS:]
            info["shield"] = {
                "status": STATUS_NAMES.take(notes[:, STATUS]),
                "guard": GUARD_NAMES.take(notes[:, GUARD]),
                "intervened": outcomes[:, simulation.greatest_corrections] > INTERVENTION,
                "nominal": self._padding.spread(nominal),
                "applied": self._padding.spread(outcomes[:, at.applied]),
                "applied_mean": self._padding.spread(applied_mean),
                "correction": corrections,
                "rounds": notes[:, ROUNDS],
                "fallback": notes[:, FALLBACK] != 0,
            }

        info.update(final_observation=observations.copy(), final_state=self._state.read(), episodes={})
        simulation.final_p = simulation.p
        if finished := ended.nonzero()[0].tolist():
            info["episodes"] = {k: self._episodes.totals(k, bool(succeeded[k])) for k in finished}
            simulation.restart(finished, shield)
            observations[finished] = self._shaped(simulation.look(finished)[1])
        return observations, rewards, terminated, ended ^ terminated, info

    def state(self) -> Array | Singles:
        """Each copy's `state()` as in `parallel_env`: (copy, entry)."""
        return self._state.read()

    def parameters(self) -> dict[str, Array]:
        """The system's parameters by name, each with a leading axis of copies.

        Obstacles are a list with an array for each copy if their numbers differ.
        """
        return model_of(self.scenario.system).parameters.unpack(self._simulation.p)

    def set_parameters(self, **values: ArrayLike) -> None:
        """Change parameters, for all copies or for each, until a copy's next reset."""
        self._simulation.set_parameters(values)

    def _safety(self, least: Array, barriers: Array) -> dict[str, Any]:
        """The info's entries on violations. `least` is each copy's least barrier."""
        violated = least < 0
        costs = np.zeros((self.num_envs, len(self.scenario.system.agent_names)))
        if np.count_nonzero(violated):
            costs[violated] = self._episodes.least_by_agent(barriers[violated]) < 0
        return {
            "cost": violated.astype(np.float64),
            "min_barrier": least,
            "cost_by_agent": costs,
            "barriers": barriers,
        }

    def _shaped(self, observations: Array) -> Singles:
        return observations.astype(np.float32).reshape(-1, *self._observation_shape)


def parts_of(env: VectorEnv) -> Parts:
    """The inside of a `VectorEnv`, for the package's own use."""
    return env._parts  # noqa: SLF001  (the one way in, so that users see none of it)
