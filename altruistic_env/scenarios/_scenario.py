"""A scenario: a system, where it starts, and the task that its agents learn."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from .._drawing import Canvas, Frame
from ..filters import System
from ..filters._geometry import MAX_SUBSTEPS, read_senses
from ..filters._model import UserFunction, choice, count, listing, model_of, number


@dataclass(frozen=True, eq=False)
class Scenario:
    """Everything that an environment needs.

    `observation`, `reward`, `success`, `reached`, `nominal` and `backup` are called on CasADi symbols, like
    the system's own functions. `agent` is an actuated agent's name and `states` maps every name to its
    state. Any further required argument receives the system's parameter of that name.

    Attributes:
        system: The model. Every input needs finite bounds, because actions are scaled to them.
        start: The first state, or a function of a NumPy `Generator` that draws it. The function may
            return `(state, parameters)`. Draws outside the guarantee's start set are drawn again.
        name: Shown in drawings and reports.
        period: How long each input is held, in seconds.
        max_cycles: The steps after which an episode is truncated.
        substeps: RK4 steps in each period.
        observation: `(agent, states) -> vector`. By default: the agent's state, its neighbours' states,
            the parameters, and its place in the team as a number from 0 to 1.
        observation_bound: Observations are clipped to plus or minus this.
        reward: `(agent, states, next_states, action) -> number`, where `action` is the applied one, in
            action units. Zero by default.
        success: `states -> condition`. It ends the episode.
        reached: `(agent, states) -> condition`, for passive agents too: whether that agent is at its goal.
            `evaluate` gives the share of agents for which it ever holds. By default, the team's `success`.
        nominal: `(agent, states) -> input` in physical units: a controller that ignores safety.
        backup: As `nominal`, but a way to safety, such as levelling out and stopping, or a list of them. The
            guard tries yours before those that it derives, and applies one only after it has simulated it.
        shield: This scenario's defaults for `SafetyFilter`'s options. `margin` is 0.02 unless set.
        favored: The agent whose clearance is reported. By default, the first passive one with a barrier.
        draw: `(canvas, frame) -> None`. By default, the agents at their positions with the unsafe region
            shaded, or charts of their states if they have none.
        hidden: Parameters that the plant has and the shield is not told. For the shield, `backup`, `nominal`
            and the default observation they stay at their defaults. Your other functions get the true values.
        senses: `{"bodies": k, "obstacles": m, "within": r}` appends to each observation the k nearest other
            bodies and then the m nearest obstacles, nearest first. A thing's closeness is 1 when it touches,
            and falls to 0 at a clearance of r. Its entries are that closeness, and then times it: the
            direction to the thing, its radius, and for a body its relative velocity. What is absent is zero.
    """

    system: System
    start: ArrayLike | Callable[[np.random.Generator], object]
    _: KW_ONLY
    name: str = "custom"
    period: float = 0.02
    max_cycles: int = 400
    substeps: int = 1
    observation: UserFunction | None = None
    observation_bound: float = np.inf
    reward: UserFunction | None = None
    success: UserFunction | None = None
    nominal: UserFunction | None = None
    backup: UserFunction | Sequence[UserFunction] | None = None
    shield: Mapping[str, Any] = field(default_factory=dict)
    favored: str | None = None
    draw: Callable[[Canvas, Frame], None] | None = None
    hidden: Sequence[str] = ()
    senses: Mapping[str, float] | None = None
    reached: UserFunction | None = None
    _euler_plant: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.system, System):
            raise ValueError(f"Scenario needs a System, got {type(self.system).__name__}.")
        system = self.system
        widths = system.input_bounds[1] - system.input_bounds[0]
        if unbounded := [n for n, where in system.input_slices.items() if np.isinf(widths[where]).any()]:
            raise ValueError(
                f"Actions are scaled to the bounds, so give finite input_bounds to {listing(unbounded)}."
            )
        _check_start(self.start)
        number("period", self.period, positive=True)
        count("max_cycles", self.max_cycles)
        count("substeps", self.substeps, most=MAX_SUBSTEPS)
        if self.observation_bound != np.inf:
            number("observation_bound", self.observation_bound, positive=True)
        if not isinstance(self.shield, Mapping):
            raise ValueError(f"shield must be a dict of SafetyFilter's options, got {self.shield!r}.")
        backups = self.backup if isinstance(self.backup, list | tuple) else [self.backup]
        if self.backup is not None and not all(map(callable, backups)):
            raise ValueError(
                f"backup must be a function (agent, states), or a list of them; got {self.backup!r}."
            )
        if self.reached is not None and not callable(self.reached):
            raise ValueError(f"reached must be a function (agent, states), got {self.reached!r}.")
        if self.draw is not None and not callable(self.draw):
            raise ValueError(f"draw must be a function (canvas, frame), got {self.draw!r}.")
        if isinstance(self.hidden, str) or not isinstance(self.hidden, Sequence | set | frozenset):
            raise ValueError(f"hidden must be a list of the names of parameters, got {self.hidden!r}.")
        parameters = model_of(system).parameters
        names = tuple(choice("parameter in hidden:", name, parameters.names) for name in self.hidden)
        if held := [name for name in names if name in parameters.obstacle_names]:
            raise ValueError(
                f"{held[0]!r} holds obstacles, which cannot be hidden from the shield. To give it only some "
                "of them, wrap the environment with a `state` and a `true_state` that differ."
            )
        object.__setattr__(self, "hidden", names)
        if self.senses is not None:
            read_senses(self.senses, model_of(system).bodies)
        owners = dict.fromkeys(name for names in system.barrier_owners for name in names)
        if self.favored is None:
            passive = [name for name in owners if name not in system.input_slices]
            object.__setattr__(self, "favored", next(iter(passive or owners), None))
        else:
            choice("favored agent (it must own a barrier)", self.favored, owners)

    def __reduce__(self) -> tuple[Callable[..., "Scenario"], tuple[type, bytes]]:
        # Plain pickle refuses lambdas, and scenarios are full of them.
        return _unpickle, (type(self), cloudpickle.dumps(self.__dict__))

    def __deepcopy__(self, memo: object) -> "Scenario":
        return self

    def _read_options(self, options: Mapping[str, object]) -> Mapping[str, object]:
        """A hook for built-in scenarios that accept more in `reset(options=...)` than exact shapes."""
        return options


def _check_start(start: object) -> None:
    try:
        if inspect.isfunction(start):
            inspect.signature(start).bind(None)
    except TypeError:
        raise ValueError("start must take one argument, a NumPy Generator: `lambda rng: ...`.") from None


def read_options(scenario: Scenario, options: Mapping[str, object]) -> Mapping[str, object]:
    return scenario._read_options(options)  # noqa: SLF001  (a hook for built-in scenarios, not for users)


def with_euler_plant(scenario: Scenario) -> Scenario:
    """For measuring the shield: the plant moves by Euler's method, while plans still use RK4."""
    return replace(scenario, _euler_plant=True)


def has_euler_plant(scenario: Scenario) -> bool:
    return scenario._euler_plant  # noqa: SLF001  (a hook for benchmarks, not for users)


def _unpickle(kind: type[Scenario], fields: bytes) -> Scenario:
    scenario = object.__new__(kind)
    scenario.__dict__.update(cloudpickle.loads(fields))
    return scenario
