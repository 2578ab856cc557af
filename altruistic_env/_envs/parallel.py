"""The PettingZoo parallel environment: the batched core with one copy."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray
from pettingzoo import ParallelEnv

from .._core import INTERVENTION, MIN_BARRIER, SUCCESS, PlantOptions, Shield, Simulation, task_of
from .._drawing import RENDER_MODES, Screen, frames_per_second
from ..filters._guard import GUARD_NAMES
from ..filters._model import Array, PerAgent, Singles, Thawing, choice, count, flag, floats, listing, model_of
from ..filters._result import STATUS_NAMES
from ..scenarios import Scenario, make_with_keywords
from .infos import (
    Costs,
    Infos,
    ShieldReport,
    add_barriers,
    costs_by_agent,
    kept_over_reset,
    report_at_reset,
    safety_infos,
)
from .state_view import VIEW_KEYWORDS, StateView

Observations = dict[str, Singles]
StepResult = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]

_STATUS_NAMES, _GUARD_NAMES = STATUS_NAMES.tolist(), GUARD_NAMES.tolist()
_KEYWORDS = ("render_mode", "max_cycles", "noise", "shield")
_Number = TypeVar("_Number", bound=np.floating)


def parallel_env(
    scenario: str | Scenario = "escort",
    *,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    **arguments: object,
) -> "TeamEnv":
    """An unshielded PettingZoo parallel environment. One step is one control period.

    Actions are `Box(-1, 1)`, clipped, then scaled to the input bounds. Passive agents take no part in
    the API, but are in `state()`. `reset(options=...)` takes `"state"` and any parameter by name.
    Each agent's info has `min_barrier`, the team's least true barrier during the step, and `cost`,
    which is 1.0 where that was negative. `cost_by_agent` is the same for each agent's own barriers: a dict
    by name, with the passive agents in it. All of these, the rewards, `state()` and the pictures go by the
    true state. The observations and a shield go by its reading.

    Args:
        scenario: A name from `scenario_names()`, `"path/to/file.py:name"`, or a `Scenario`.
        render_mode: None, `"human"` or `"rgb_array"`.
        max_cycles: The steps after which an episode is truncated. None takes the scenario's.
        noise: The norm of a disturbance on each agent's x', in a new random direction every period.
            One number, or a dict by agent name.
        arguments: The scenario's own, such as its size, and the keywords below. If the scenario has an
            argument with the name of such a keyword, the scenario gets it.

    Keyword Args:
        plant: How the plant differs from the shield's model: a dict of any of the following. Each value is
            a number, or a range `(low, high)` from which every episode draws one.
            `delay`: The periods by which inputs arrive late. Until the first does, they are zero, clipped
            to the bounds. `gain`: Multiplies every input, in physical units. `push`: A steady error on
            every input, as a share of half its range, with signs drawn for each episode. `sensor`: The
            bound of a uniform noise on the reading of every state, new in each period.
        terminate_on_violation: Whether a violation ends the episode, as a failure. The info then has
            `is_success`. False by default.
        global_state: Whether `state()` and `state_space` are what a central critic needs: the true state,
            then the true parameters in the order of `parameters()`, flat and as float32. Obstacles are
            left out, since their number may change. False by default.
        barrier_info: Whether each info also has `barriers`: every barrier's least true value during the
            step, as an array in the order of `scenario.system.barrier_names`. False by default.

    >>> env = parallel_env("escort")
    >>> observations, infos = env.reset(seed=0)
    >>> env.agents
    ['agent_0', 'agent_1', 'agent_2', 'agent_3']
    """
    built, keywords = make_with_keywords(scenario, arguments, _KEYWORDS, also=VIEW_KEYWORDS)
    return TeamEnv(built, render_mode, max_cycles, noise, **keywords)


class _Splitter:
    """Cuts a joined vector into the agents' parts. Parts of one size are its rows, which is faster.

    Callers zip the parts without `strict`, which would cost NumPy a microsecond at the array's end.
    """

    def __init__(self, slices: list[slice]) -> None:
        self._slices = slices
        self._shape = (len(slices), slices[0].stop)
        self._even = all(where.stop - where.start == slices[0].stop for where in slices)

    def __call__(self, joined: NDArray[_Number]) -> Iterable[NDArray[_Number]]:
        return joined.reshape(self._shape) if self._even else [joined[where] for where in self._slices]


class TeamEnv(ParallelEnv, Thawing):
    """One team as a PettingZoo parallel environment. `parallel_env` makes and documents it."""

    def __init__(
        self,
        scenario: Scenario,
        render_mode: str | None,
        max_cycles: int | None,
        noise: PerAgent,
        plant: PlantOptions | None = None,
        terminate_on_violation: bool = False,
        global_state: bool = False,
        barrier_info: bool = False,
    ) -> None:
        self.scenario = scenario
        self.render_mode = None if render_mode is None else choice("render_mode", render_mode, RENDER_MODES)
        self.metadata = {
            "name": scenario.name,
            "render_modes": list(RENDER_MODES),
            "render_fps": frames_per_second(scenario),
            "is_parallelizable": True,
        }
        self._simulation = Simulation(scenario, 1, max_cycles, noise, 1, plant, terminate_on_violation)
        self._state = StateView(self._simulation, global_state)
        self._barrier_info = flag("barrier_info", barrier_info)
        self._screen = None if render_mode is None else Screen(scenario, render_mode)
        self._steps = 0
        self._generator: np.random.Generator | None = None
        self._last_infos: Infos = {}
        self._no_costs = dict.fromkeys(scenario.system.agent_names, 0.0)

        task, bound = task_of(scenario), scenario.observation_bound
        self.possible_agents = list(task.agents)
        self.agents: list[str] = []
        sizes = list(zip(task.agents, task.observation_sizes, task.action_sizes, strict=True))
        self.observation_spaces = {agent: Box(-bound, bound, (n,), np.float32) for agent, n, _ in sizes}
        self.action_spaces = {agent: Box(-1.0, 1.0, (m,), np.float32) for agent, _, m in sizes}
        self.state_space = self._state.space
        stride = task.observation_shape[1]
        self._observed = _Splitter([slice(k * stride, k * stride + n) for k, (_, n, _) in enumerate(sizes)])
        self._inputs = _Splitter(list(scenario.system.input_slices.values()))
        self._action_shapes = [(m,) for _, _, m in sizes]

    @property
    def max_cycles(self) -> int:
        return self._simulation.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._simulation.max_cycles = count("max_cycles", steps)

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of the starts, the noise and the plant's errors. A reset with a seed replaces it."""
        if self._generator is None:
            self._generator = np.random.default_rng()
        return self._generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        if not isinstance(generator, np.random.Generator):
            raise ValueError(f"np_random must be a Generator, as from default_rng(0); got {generator!r}.")
        self._generator = generator
        if self._simulation.started:
            self._simulation.rngs[0] = generator

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[self._known(agent)]

    def state(self) -> Array | Singles:
        """Every agent's true state, joined in order. With `global_state`, the parameters follow."""
        self._require_reset("state")
        return self._state.read()[0]

    def parameters(self) -> dict[str, Array]:
        """The system's parameters by name, such as this episode's layout."""
        return model_of(self.scenario.system).parameters.unpack(self._simulation.p[0])

    def set_parameters(self, **values: ArrayLike) -> None:
        """Change parameters from the next step until the next reset. Nothing is rebuilt."""
        self._require_reset("set_parameters")
        self._simulation.set_parameters(values)

    def reset(
        self, seed: int | None = None, options: Mapping[str, object] | None = None
    ) -> tuple[Observations, Infos]:
        return self._reset(seed, options, None)

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        return self._step(actions, None)

    def render(self) -> NDArray[np.uint8] | None:
        if self._screen is None:
            raise ValueError("render() needs an environment made with render_mode='rgb_array' or 'human'.")
        self._require_reset("render")
        return self._screen.render()

    def close(self) -> None:
        if self._screen is not None:
            self._screen.close()

    def _reset(
        self, seed: int | None, options: Mapping[str, object] | None, shield: Shield | None
    ) -> tuple[Observations, Infos]:
        simulation = self._simulation
        simulation.reset([self._generator if seed is None else seed], options, shield)
        self._generator = simulation.rngs[0]
        self.agents, self._steps = list(self.possible_agents), 0
        barriers, observations = simulation.look()
        if self._screen is not None:
            mode = None if shield is None else shield.mode
            self._screen.begin(simulation.x[0], simulation.p[0], barriers[0], mode)
        infos = safety_infos(self.scenario.system, self.agents, barriers[0])
        if self._barrier_info:
            add_barriers(infos, barriers[0])
        if shield is not None:
            lift = shield.least_lift(simulation.reading, simulation.known_p)
            for info, (inputs,) in zip(infos.values(), self._action_shapes, strict=True):
                info["shield"] = report_at_reset(inputs, info["min_barrier"], lift, simulation.guard_at_start)
        if simulation.terminates_on_violation:
            for info in infos.values():
                info["is_success"] = False
        last, self._last_infos = self._last_infos, {}
        return self._split(observations.astype(np.float32)), kept_over_reset(last, infos)

    def _step(self, actions: Mapping[str, ArrayLike], shield: Shield | None) -> StepResult:
        agents, simulation = self.agents, self._simulation
        if not agents:
            raise RuntimeError("No episode is running. Call reset() before step().")
        nominal = self._join(actions)
        outcomes, observations, notes = simulation.advance(nominal[None], shield)
        outcome, at = outcomes[0], simulation.at
        numbers = outcome[: at.corrections.stop].tolist()
        least, rewards, applied = numbers[MIN_BARRIER], numbers[at.rewards], outcome[at.applied]
        cost, status, guard = float(least < 0), None, None
        costs = costs_by_agent(self.scenario.system, outcome[at.barriers]) if cost else Costs(self._no_costs)
        if shield is None:
            infos: Infos = {a: {"cost": cost, "min_barrier": least, "cost_by_agent": costs} for a in agents}
        else:
            code, rounds, fallback, guarded, *_ = notes[0].tolist()
            guard = _GUARD_NAMES[guarded]
            status, fallback, corrections = _STATUS_NAMES[code], fallback > 0, numbers[at.corrections]
            by_agent = zip(agents, self._inputs(nominal), self._inputs(applied), corrections, strict=False)
            infos = {
                agent: {
                    "cost": cost,
                    "min_barrier": least,
                    "cost_by_agent": costs,
                    "shield": ShieldReport(
                        status=status,
                        guard=guard,
                        intervened=correction > INTERVENTION,
                        nominal=asked,
                        applied=given,
                        correction=correction,
                        rounds=rounds,
                        fallback=fallback,
                    ),
                }
                for agent, asked, given, correction in by_agent
            }
            if shield.penalty:
                rewards = [r - shield.penalty * c for r, c in zip(rewards, corrections, strict=True)]

        if self._barrier_info:
            add_barriers(infos, outcome[at.barriers])

        self._steps += 1
        terminated = numbers[SUCCESS] != 0.0
        if simulation.terminates_on_violation:
            for info in infos.values():
                info["is_success"] = terminated
            terminated = terminated or least < 0
        truncated = not terminated and self._steps >= simulation.max_cycles
        if terminated or truncated:
            self.agents, self._last_infos = [], infos
        if self._screen is not None:
            self._screen.add(
                simulation.x[0], simulation.p[0], outcome[at.barriers], nominal, applied, status, guard
            )
        return (
            self._split(observations),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            infos,
        )

    def _split(self, observations: Singles) -> Observations:
        return dict(zip(self.possible_agents, self._observed(observations.ravel()), strict=False))

    def _join(self, actions: Mapping[str, ArrayLike]) -> Array:
        """Join the actions into one new vector. Only ill-formed ones go through the slow checks."""
        try:
            parts: list[Any] = [actions[agent] for agent in self.agents]
            plain = len(actions) == len(parts) and [part.shape for part in parts] == self._action_shapes
            joined = np.concatenate(parts, dtype=np.float64) if plain else None
        except (LookupError, AttributeError, TypeError):
            joined = None
        # The hypotenuse is NaN or infinite if any entry is.
        if joined is None or not math.isfinite(math.hypot(*joined.tolist())):
            joined = self._check_and_join(actions)
        return joined

    def _check_and_join(self, actions: Mapping[str, ArrayLike]) -> Array:
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict by agent name, got {type(actions).__name__}.")
        for agent in actions:
            self._known(agent)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise ValueError(f"No action for {listing(missing)}. Every agent in env.agents needs one.")
        parts = []
        for agent, shape in zip(self.agents, self._action_shapes, strict=True):
            part = floats(f"The action of {agent!r}", actions[agent])
            if part.shape != shape:
                raise ValueError(f"The action of {agent!r} must have shape {shape}, got {part.shape}.")
            if not np.isfinite(part).all():
                raise ValueError(
                    f"The action of {agent!r} is {part.tolist()}. It must be finite, not NaN or infinite."
                )
            parts.append(part)
        return np.concatenate(parts)

    def _known(self, agent: str) -> str:
        return agent if agent in self.action_spaces else choice("actuated agent", agent, self.possible_agents)

    def _require_reset(self, method: str) -> None:
        if not self._simulation.started:
            raise RuntimeError(f"Call reset() before {method}().")
