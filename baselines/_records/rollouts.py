"""One episode as arrays: recording, saving and loading it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ..._envs import VectorEnv, parts_of
from ...filters import System
from ...filters._model import Array, Counts, Flags, PerAgent, model_of
from ...filters._result import STATUS_NAMES
from ...scenarios import Scenario
from .._files import PathLike, damaged, read_arrays, write_arrays
from .._policies import Policy, PolicyLike, make_policy, policy_label, repeat_of
from .formats import pack, unpack, upgraded
from .setup import Setup, setup_and_keywords, tell_of_a_new_guard, versions
from .stored import RolloutMeta


@dataclass(frozen=True, eq=False)
class Rollout:
    """An episode of T control periods. The fields but `source` are those of the stored file.

    Attributes:
        meta: The scenario, shield, policy, seed, period, outcome and the names of every column.
        states: (T + 1, states), from the start on.
        parameters: (T + 1, values): the system's parameters, flattened and joined in order, but for
            those that hold obstacles.
        barriers: (T + 1, barriers): at the start, then the least true value during each period.
        nominal, applied: (T, inputs), in action units.
        rewards: (T, actuated agents).
        status: (T,) strings, empty without a shield.
        rounds, fallback: (T,).
        guard: (T,) strings: "clear", "took_over", "unguarded" or "off", and empty without a shield.
        obstacles: The rows of each parameter that holds obstacles. The file has them as `obstacles_NAME`.
        source: The file that it was loaded from, if any.
    """

    meta: RolloutMeta
    states: Array
    parameters: Array
    barriers: Array
    nominal: Array
    applied: Array
    rewards: Array
    status: NDArray[np.str_]
    rounds: Counts
    fallback: Flags
    guard: NDArray[np.str_] = None  # type: ignore[assignment]  # filled in from `status`
    obstacles: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    source: Path | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.guard is None:
            object.__setattr__(self, "guard", np.where(np.asarray(self.status) == "", "", "off"))

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` that holds no pickle."""
        # A program may have put the meta data together as an earlier version had it.
        version = 2 if "guard" in self.meta else 1
        meta = self.meta if "plant" in self.meta else upgraded("rollout", self.meta, version)
        arrays = {name: getattr(self, name) for name in _KINDS}
        arrays |= {_OBSTACLES + name: rows for name, rows in self.obstacles.items()}
        write_arrays(path, "rollout", pack("rollout", meta), arrays)


# Each array's kinds of NumPy type.
_KINDS = {
    **dict.fromkeys(("states", "parameters", "barriers", "nominal", "applied", "rewards"), "fiu"),
    **{"status": "U", "rounds": "iu", "fallback": "biu", "guard": "U"},
}
_OBSTACLES = "obstacles_"
_GUARD_STATES = ("", "off", "clear", "took_over", "unguarded")


def load_rollout(path: PathLike) -> Rollout:
    """The episode in a file from `Rollout.save`, of any version. No code is run."""
    stored, arrays = read_arrays(path, "rollout")
    meta = cast(RolloutMeta, unpack("rollout", stored, path))
    names = [name for name in _KINDS if name != "guard" or stored["format_version"] > 1]
    for name in names:
        if name not in arrays:
            raise damaged(path, f"it lacks the array {name!r}")
        if arrays[name].dtype.kind not in _KINDS[name]:
            raise damaged(path, f"its {name!r} has the type {arrays[name].dtype}")
    obstacles = {key.removeprefix(_OBSTACLES): arrays[key] for key in arrays if key.startswith(_OBSTACLES)}
    columns = {name: arrays[name] for name in names}
    rollout = Rollout(meta, **columns, obstacles=obstacles, source=Path(path).absolute())
    if fault := _fault_in_names(meta) or _fault_in_arrays(rollout) or _fault_in_obstacles(obstacles):
        raise damaged(path, fault)
    return rollout


def _fault_in_names(meta: RolloutMeta) -> str | None:
    agents = meta["state_sizes"]
    for kind, sizes, named in (
        ("state", agents, meta["state_names"]),
        ("input", meta["input_sizes"], meta["input_names"]),
    ):
        if not sizes or not all(name in agents and type(n) is int and n > 0 for name, n in sizes.items()):
            return f"'{kind}_sizes' must give agents' sizes"
        for agent, names in named.items():
            if not _is_texts(names) or len(names) != sizes.get(agent):
                return f"'{kind}_names' does not fit {agent!r}"
    owners = meta["barrier_owners"]
    if not _is_texts(meta["barrier_names"]) or len(owners) != len(meta["barrier_names"]):
        return "'barrier_names' does not fit 'barrier_owners'"
    if not all(_is_texts(names) and agents.keys() >= set(names) for names in owners):
        return "'barrier_owners' must name agents"
    return None if 0 < meta["period"] < np.inf else f"its period is {meta['period']}"


def _is_texts(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(each, str) for each in value)


def _fault_in_arrays(rollout: Rollout) -> str | None:
    meta, steps = rollout.meta, rollout.status.size
    shapes = {
        **dict.fromkeys(("status", "rounds", "fallback", "guard"), (steps,)),
        "states": (steps + 1, sum(meta["state_sizes"].values())),
        "parameters": (steps + 1, *(rollout.parameters.shape[-1:] or [0])),
        "barriers": (steps + 1, len(meta["barrier_names"])),
        **dict.fromkeys(("nominal", "applied"), (steps, sum(meta["input_sizes"].values()))),
        "rewards": (steps, len(meta["input_sizes"])),
    }
    for name, shape in shapes.items():
        if (found := getattr(rollout, name).shape) != shape:
            return f"its {name!r} has the shape {found}, where {steps} steps need {shape}"
    if unknown := set(rollout.guard.tolist()) - set(_GUARD_STATES):
        return f"its 'guard' holds {min(unknown)!r}"
    if unknown := set(rollout.status.tolist()) - {"", *STATUS_NAMES.tolist()}:
        return f"its 'status' holds {min(unknown)!r}"
    return None


def _fault_in_obstacles(obstacles: Mapping[str, Array]) -> str | None:
    for name, rows in obstacles.items():
        is_table = rows.dtype.kind in "fiu" and rows.ndim == 2 and rows.shape[1] > 2
        if not is_table or not np.isfinite(rows).all() or (rows[:, -1] < 0).any():
            return f"its {_OBSTACLES + name!r} must be rows of finite numbers that end in a radius"
    return None


def packed_parameters(rollout: Rollout, system: System) -> Iterator[Array]:
    """Each moment's parameters as kernels read them.

    Kernels follow the obstacles' index unchecked, so it is never stored, but built here from the rows.
    """
    parameters = model_of(system).parameters
    obstacles = parameters.pack(rollout.obstacles, 1)[0, parameters.size :]
    return (np.concatenate([fixed, obstacles]) for fixed in rollout.parameters)


def guard_spans(rollout: Rollout, state: str) -> list[tuple[int, int]]:
    """Each stretch of steps that the guard spent in `state`, as its first index and the one past its last."""
    edges = np.flatnonzero(np.diff(rollout.guard == state, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def record(
    scenario: str | Scenario,
    policy: PolicyLike,
    shield: Mapping[str, object] | None = None,
    *,
    seed: int = 0,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    **arguments: object,
) -> Rollout:
    """Run one episode. The arguments are as for `evaluate`, `action_repeat` among them.

    >>> record("escort", "nominal", shield={}, max_cycles=10).states.shape
    (11, 10)
    """
    setup, more = setup_and_keywords(scenario, shield, max_cycles, noise, arguments, ["action_repeat"])
    tell_of_a_new_guard(setup, policy)
    return record_setup(setup, policy, seed, more.get("action_repeat"))


def record_setup(setup: Setup, policy: PolicyLike, seed: int, action_repeat: object = None) -> Rollout:
    env = setup.env(1)
    act = make_policy(policy, env, seed)
    return record_policy(setup, env, act, policy_label(policy), seed, repeat_of(act, action_repeat))


class _Period(NamedTuple):
    nominal: Array
    applied: Array
    rewards: Array
    status: str = ""
    rounds: int = 0
    fallback: bool = False
    guard: str = ""


def record_policy(
    setup: Setup,
    env: VectorEnv,
    act: Policy,
    label: str,
    seed: int,
    action_repeat: int,
    *,
    may_diverge: bool = False,
) -> Rollout:
    """An episode of `env`, which is `setup.env(1)`.

    With `may_diverge`, a step that is not finite ends it as violated, since nothing shows that it held.
    """
    system, parts, diverged = setup.scenario.system, parts_of(env), None
    observations, info = env.reset(seed=seed)
    parameters = model_of(system).parameters
    first = parameters.unpack(parts.simulation.p[0])
    moments = [(env.state()[0], parts.simulation.p[0, : parameters.size], info["barriers"][0])]
    periods: list[_Period] = []
    while not info.get("episodes"):
        if len(periods) % action_repeat == 0:
            actions = act(observations)
        try:
            observations, rewards, _, _, info = env.step(actions)
        except FloatingPointError as error:
            if not may_diverge:
                raise
            info["episodes"], diverged = (
                {0: {**parts.episodes.totals(0, False), "violated": True}},
                str(error),
            )
            break
        # After the last step the env already holds the next episode's layout.
        fixed = parts.simulation.final_p[0, : parameters.size].copy()
        moments.append((info["final_state"][0], fixed, info["barriers"][0].copy()))
        nominal = parts.padding.join(actions)[0]
        if shield := info.get("shield"):
            notes = (shield[key][0] for key in ("status", "rounds", "fallback", "guard"))
            periods.append(_Period(nominal, shield["applied"][0][parts.padding.used], rewards[0], *notes))
        else:
            periods.append(_Period(nominal, nominal, rewards[0]))
    meta: RolloutMeta = {
        **setup.stored(),
        "policy": label,
        "seed": seed,
        "period": setup.scenario.period,
        "episode": info["episodes"][0],
        "diverged": diverged,
        "state_sizes": {name: where.stop - where.start for name, where in system.state_slices.items()},
        "input_sizes": {name: where.stop - where.start for name, where in system.input_slices.items()},
        "state_names": {agent: list(names) for agent, names in system.state_names.items()},
        "input_names": {agent: list(names) for agent, names in system.input_names.items()},
        "input_bounds": [bound.tolist() for bound in system.input_bounds],
        "parameter_shapes": {name: list(shape) for name, shape in parameters.shapes.items()},
        "barrier_names": list(system.barrier_names),
        "barrier_owners": [list(owners) for owners in system.barrier_owners],
        "versions": versions(),
    }
    # The blank gives the arrays their shapes and types, even if the very first step diverged.
    blank = _Period(np.zeros(system.input_dim), np.zeros(system.input_dim), np.zeros(len(env.agents)))
    by_period = (np.array(column)[1:] for column in zip(blank, *periods, strict=True))
    obstacles = {name: first[name] for name in parameters.obstacle_names}
    return Rollout(meta, *map(np.array, zip(*moments, strict=True)), *by_period, obstacles=obstacles)
