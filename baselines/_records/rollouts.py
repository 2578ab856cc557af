"""One episode as arrays: recording, saving and loading it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..._faces import parts_of
from ...filters._model import Array, PerAgent, model_of
from ...scenarios import Scenario
from .._files import PathLike, read_arrays, write_arrays
from .._policies import PolicyLike, make_policy, policy_label
from .setup import Setup, make_setup, versions


@dataclass(frozen=True, eq=False)
class Rollout:
    """An episode of T control periods. The fields are those of the stored file.

    Attributes:
        meta: The scenario, shield, policy, seed, period, outcome and the names of every column.
        states: (T + 1, states), from the start on.
        parameters: (T + 1, values): the system's parameters, flattened and joined in order.
        barriers: (T + 1, barriers): at the start, then the least true value during each period.
        nominal, applied: (T, inputs), in action units.
        rewards: (T, actuated agents).
        status: (T,) strings, empty without a shield.
        rounds, fallback: (T,).
    """

    meta: dict[str, Any]
    states: Array
    parameters: Array
    barriers: Array
    nominal: Array
    applied: Array
    rewards: Array
    status: Any
    rounds: Any
    fallback: Any

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` that holds no pickle."""
        write_arrays(path, "rollout", self.meta, {name: getattr(self, name) for name in _ARRAYS})


_ARRAYS = [field.name for field in fields(Rollout)][1:]


def load_rollout(path: PathLike) -> Rollout:
    meta, arrays = read_arrays(path, "rollout")
    if missing := set(_ARRAYS) - arrays.keys():
        raise ValueError(f"The rollout {path} is damaged: it lacks {sorted(missing)}.")
    return Rollout(meta, **{name: arrays[name] for name in _ARRAYS})


def record(
    scenario: str | Scenario,
    policy: PolicyLike,
    shield: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    **arguments: Any,
) -> Rollout:
    """Run one episode. The arguments are as for `evaluate`.

    >>> record("escort", "nominal", shield={}, max_cycles=10).states.shape
    (11, 10)
    """
    return record_setup(make_setup(scenario, shield, max_cycles, noise, arguments), policy, seed)


def record_setup(setup: Setup, policy: PolicyLike, seed: int) -> Rollout:
    env, system = setup.env(1), setup.scenario.system
    observations, info = env.reset(seed=seed)
    act = make_policy(policy, env, seed)
    moments = [(env.state()[0], parts_of(env).simulation.p[0], info["barriers"][0])]
    periods: list[tuple[Any, ...]] = []
    while not info.get("episodes"):
        if len(periods) % getattr(act, "action_repeat", 1) == 0:
            actions = act(observations)
        observations, rewards, _, _, info = env.step(actions)
        # After the last step the env already holds the next episode's layout.
        moments.append((info["final_state"][0], parts_of(env).simulation.final_p[0], info["barriers"][0]))
        nominal = parts_of(env).padding.join(actions)[0]
        if shield := info.get("shield"):
            notes = (shield[key][0] for key in ("status", "rounds", "fallback"))
            periods.append((nominal, shield["applied"][0][parts_of(env).padding.used], rewards[0], *notes))
        else:
            periods.append((nominal, nominal, rewards[0], "", 0, False))
    meta = {
        **setup.stored(),
        "policy": policy_label(policy),
        "seed": seed,
        "period": setup.scenario.period,
        "episode": info["episodes"][0],
        "state_sizes": {name: where.stop - where.start for name, where in system.state_slices.items()},
        "input_sizes": {name: where.stop - where.start for name, where in system.input_slices.items()},
        "input_bounds": [bound.tolist() for bound in system.input_bounds],
        "parameter_shapes": {name: list(shape) for name, shape in model_of(system).parameters.shapes.items()},
        "barrier_names": list(system.barrier_names),
        "barrier_owners": [list(owners) for owners in system.barrier_owners],
        "versions": versions(),
    }
    columns = [*zip(*moments, strict=True), *zip(*periods, strict=True)]
    return Rollout(meta, *map(np.array, columns))
