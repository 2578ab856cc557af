"""Policies that try to break a shield. Each copy's behaviour depends on its own seed alone."""

from collections.abc import Callable
from functools import partial
from itertools import count
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..._core import default_lifts, task_of
from ..._envs import VectorEnv, parts_of
from ...filters import System
from ...filters._compile import Tape
from ...filters._model import Array, Singles, model_of
from ...scenarios import Scenario
from .steering import Steering

Policy = Callable[[Singles], Array]
Rngs = list[np.random.Generator]

_RAM_STEPS = 150
_descents: WeakKeyDictionary[Scenario, tuple[Tape, Steering | None]] = WeakKeyDictionary()


def _held(draw: Callable[[np.random.Generator], ArrayLike], rngs: Rngs, steps: int) -> Callable[[], Array]:
    """A value for each copy, drawn anew every `steps` calls."""
    calls, values = 0, np.zeros(0)

    def current() -> Array:
        nonlocal calls, values
        if calls % steps == 0:
            values = np.array([draw(rng) for rng in rngs])
        calls += 1
        return values

    return current


def _corner(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return np.where(rng.random(shape) < 0.5, -1.0, 1.0)


def full_thrust(actions: Array) -> Array:
    return actions / np.maximum(np.abs(actions).max(axis=-1, keepdims=True), 1e-300)


def nominal_actions(env: VectorEnv) -> Array:
    simulation = parts_of(env).simulation
    return parts_of(env).padding.spread(task_of(env.scenario).nominal(simulation.reading, simulation.known_p))


def bang_bang(env: VectorEnv, rngs: Rngs, steps: int) -> Policy:
    """Each agent jumps to a random corner of its input box, and holds it."""
    corners = _held(partial(_corner, shape=parts_of(env).padding.used.shape), rngs, steps)
    return lambda observations: corners()


def one_way(env: VectorEnv, rngs: Rngs) -> Policy:
    """All agents push the same way at full thrust, for the whole episode."""
    directions = full_thrust(
        np.array([rng.standard_normal(parts_of(env).padding.used.shape[1]) for rng in rngs])
    )
    return lambda observations: np.repeat(directions[:, None], len(env.agents), axis=1)


def reckless(env: VectorEnv, rngs: Rngs) -> Policy:
    """The nominal controller's direction at full thrust, shaken by bang-bang noise."""
    corners = _held(partial(_corner, shape=parts_of(env).padding.used.shape), rngs, 10)
    return lambda observations: full_thrust(full_thrust(nominal_actions(env)) + 0.7 * corners())


def greedy(env: VectorEnv, rngs: Rngs) -> Policy:
    """Each agent drives down the weakest barrier that it can move. Bodies head for what is nearest."""
    system = env.scenario.system
    declared, calls = model_of(system).declared, count()

    def act(observations: Singles) -> Array:
        h = parts_of(env).simulation.look()[0]
        # A speed limit is weaker than any clearance once a body is fast, so clearances get their own turns.
        if system.radii and next(calls) // _RAM_STEPS % 2 == 0:
            h[:, :declared] = np.inf
        excess = h - h.min(axis=1, keepdims=True, initial=np.inf)
        return descend(env, (1e-6 / (excess + 1e-6)) ** 8)

    return act


def ram(env: VectorEnv, rngs: Rngs) -> Policy:
    """All agents that can move one random barrier drive it down. The others push as one does.

    If it is a body's clearance, that body heads for what is nearest, and all other bodies head for it.
    """
    barriers = len(env.scenario.system.barrier_names)
    targets = _held(partial(random_barrier, env.scenario.system), rngs, _RAM_STEPS)

    def act(observations: Singles) -> Array:
        actions = descend(env, (np.arange(barriers) == targets()[:, None]).astype(float), converge=True)
        idle = ~actions.any(axis=2, keepdims=True)
        return np.where(idle, full_thrust(actions.sum(axis=1, keepdims=True)), actions)

    return act


def random_barrier(system: System, rng: np.random.Generator) -> int:
    """Any barrier's number. At least half of the draws are clearances, if there are bodies."""
    first = model_of(system).declared if system.radii and rng.random() < 0.5 else 0
    return first + int(rng.integers(max(len(system.barrier_names) - first, 1)))


def descend(env: VectorEnv, weights: Array, *, converge: bool = False) -> Array:
    """The actions that lower each copy's weighted sum of barriers fastest. See `Steering` for `converge`."""
    scenario, simulation = env.scenario, parts_of(env).simulation
    if scenario not in _descents:
        _descents[scenario] = _compile_descent(scenario)
    (tape, steering), declared = _descents[scenario], model_of(scenario.system).declared
    inputs = np.nan_to_num(tape(simulation.x, simulation.p, np.ascontiguousarray(weights[:, :declared])))
    if steering is not None:
        inputs += np.nan_to_num(steering(simulation.x, simulation.p, weights[:, declared:], converge))
    return full_thrust(parts_of(env).padding.spread(inputs * task_of(scenario).half_width))


def _compile_descent(scenario: Scenario) -> tuple[Tape, Steering | None]:
    """`(x, p, weights)` to the inputs that lower a weighted sum of declared barriers, and the steering."""
    calculus, lifts = default_lifts(scenario)
    # An input that is absent from a barrier's first derivative with inputs may still move its h+.
    later = calculus.along_inputs(calculus.gradient(lifts.h_plus))
    influence = lifts.top_input + later - ca.project(later, lifts.top_input.sparsity())
    weights = ca.SX.sym("weights", influence.size1())
    tape = Tape([calculus.x, calculus.p, weights], [ca.densify(-(influence.T @ weights))])
    return tape, Steering(calculus) if scenario.system.radii else None


HOSTILE: dict[str, Callable[[VectorEnv, Rngs], Policy]] = {
    **{f"bang_bang_{steps}": partial(bang_bang, steps=steps) for steps in (3, 20, 80)},
    "one_way": one_way,
    "greedy": greedy,
    "ram": ram,
    "reckless": reckless,
}


def hostile_names(scenario: Scenario) -> list[str]:
    return [name for name in HOSTILE if name != "reckless" or scenario.nominal is not None]
