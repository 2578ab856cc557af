"""This library's side of each comparison of time."""

import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from workloads import BATCH, SHIELD, Figures, Workload, escort_calls, seconds, timings, workload

import altruistic_env as ae
from altruistic_env import baselines
from altruistic_env._core import Shield, Simulation
from altruistic_env.filters._solvers import PLAN_STEPS

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import user_systems

USERS = ("platoon", "unicycles", "slung_load", "tanks", "swarm")
_ERRORS = {"gain": 0.9, "delay": 1, "sensor": 0.005, "push": 0.1}
PLANTS = {"exact": {}, **{key: {key: size} for key, size in _ERRORS.items()}, "all four": _ERRORS}
_TURN = 50
_ATTACKS, _GENERATIONS = 32, 8


class Attacks(NamedTuple):
    starts: dict[str, np.ndarray]
    actions: np.ndarray  # (step, copy, agent, input)


def _steps(
    scenario: ae.Scenario,
    work: Workload,
    repeats: int,
    plant: dict[str, float] | None = None,
    **options: object,
) -> Figures:
    """Replays a rollout's actions through the PettingZoo API. Resets are not timed."""
    env = ae.SafetyShield(
        ae.parallel_env(scenario, **({"plant": plant} if plant else {})), **SHIELD, **options
    )
    actions = [
        dict(zip(env.possible_agents, each, strict=True)) for each in work.actions[:, 0].astype(np.float32)
    ]
    samples = []
    for _ in range(repeats):
        env.reset(seed=0)
        for each in actions:
            samples.append(seconds(env.step, each))
            if not env.agents:
                env.reset()
    return timings(samples, work)


def step(name: str, steps: int, repeats: int, arguments: dict[str, object]) -> Figures:
    scenario = ae.make_scenario(name, **arguments)
    return _steps(scenario, workload(scenario, 1, steps), repeats)


def steps_on_plants(name: str) -> dict[str, Figures]:
    """Under the same actions."""
    warnings.simplefilter("ignore", UserWarning)
    scenario = ae.make_scenario(name)
    work = workload(scenario, 1, 4_000)
    return {label: _steps(scenario, work, 3, plant) for label, plant in PLANTS.items()}


def users_step(name: str) -> Figures:
    """With the guard and without it, under the same actions."""
    warnings.simplefilter("ignore", UserWarning)
    scenario = getattr(user_systems, name)()
    work = workload(scenario, 1, 4_000, "ram")
    bare = {f"bare {key}": value for key, value in _steps(scenario, work, 2, guard=False).items()}
    simulation, shield, planned = Simulation(scenario, 1, None, 0.0), Shield(scenario, SHIELD), []
    for state, parameters, action in zip(*work[:3], strict=True):
        if not simulation.started or not np.array_equal(state, simulation.x):
            simulation.reset(0, {"state": state, **parameters}, shield)
        planned.append(simulation.advance(action.reshape(1, -1).copy(), shield)[2][0, PLAN_STEPS])
    return {**_steps(scenario, work, 2), **bare, "plan steps": float(np.mean(planned))}


def escort_filter(batched: bool) -> Figures:
    scenario, (calls, work) = ae.make_scenario("escort"), escort_calls(batched)
    shield = ae.SafetyFilter(scenario.system, **scenario.shield, **SHIELD)
    return timings((seconds(shield, x, u, {"obstacles": discs}) for x, u, discs in 5 * calls), work)


def batch_step(name: str, is_shielded: bool) -> Figures:
    work = workload(scenario := ae.make_scenario(name), BATCH, 1_000)
    env = ae.vector_env(scenario, BATCH, SHIELD if is_shielded else None)
    env.reset(seed=0)
    return timings((seconds(env.step, actions) for actions in work.actions), work)


def _scenario(name: str) -> ae.Scenario:
    return getattr(user_systems, name)() if name in USERS else ae.make_scenario(name)


def searched_attacks(name: str) -> Attacks:
    """A late generation of the searching adversary, as starts and actions that any version can replay."""
    from altruistic_env.baselines._policies import Search, play
    from altruistic_env.baselines._policies.attacks import Player

    warnings.simplefilter("ignore", UserWarning)
    env = ae.vector_env(_scenario(name), _ATTACKS, SHIELD)
    search = Search(env, 0)
    for _ in range(_GENERATIONS):
        search.learn(play(env, search.propose()))
    attacks = search.propose()
    observations, _ = env.reset(seed=[attack.seed for attack in attacks])
    starts, act, actions = {"state": env.state(), **env.parameters()}, Player(env, attacks), []
    for _ in range(env.max_cycles):
        actions.append(act(observations))
        observations = env.step(actions[-1])[0]
    return Attacks(starts, np.array(actions))


def attacked_step(name: str, attacks: Attacks) -> Figures:
    """Of one team in a batch, as `stress` plays them. The first replay is warm-up."""
    warnings.simplefilter("ignore", UserWarning)
    env = ae.vector_env(_scenario(name), _ATTACKS, SHIELD)
    for _ in range(2):
        env.reset(seed=0, options=attacks.starts)
        total = sum(seconds(env.step, actions) for actions in attacks.actions)
    return {"mean": 1e6 * total / (len(attacks.actions) * _ATTACKS)}


def batched_steps(name: str, copies: int) -> tuple[Figures, Figures]:
    """With the default threads, and with one. They take turns, so that a slow spell hits both."""
    scenario = ae.make_scenario(name)
    work = workload(scenario, copies, max(2_000 * BATCH // copies, 500))
    envs = [ae.vector_env(scenario, copies, {**SHIELD, "threads": threads}) for threads in (None, 1)]
    samples: list[list[float]] = [[], []]
    for env in envs:
        env.reset(seed=0)
    for first in range(0, len(work.actions), _TURN):
        for env, taken in zip(envs, samples, strict=True):
            taken += [seconds(env.step, actions) for actions in work.actions[first : first + _TURN]]
    return timings(samples[0], work), timings(samples[1], work)


def training_share() -> Figures:
    """The time inside the SB3 adapter's step, against the time that `train` reports."""
    adapter = type(baselines.make_sb3_env("escort", 1))
    step, spent = adapter.step, [0.0]

    def timed(self: object, actions: np.ndarray) -> object:
        start = time.perf_counter()
        result = step(self, actions)
        spent[0] += time.perf_counter() - start
        return result

    adapter.step = timed
    with tempfile.TemporaryDirectory() as folder:
        result = baselines.train("escort", folder, SHIELD, steps=200_000, action_repeat=5)
        corrected = np.nanmean(np.genfromtxt(f"{folder}/metrics.csv", delimiter=",", names=True)["corrected"])
    return {"share": spent[0] / result["seconds"], "seconds": result["seconds"], "corrected": corrected}
