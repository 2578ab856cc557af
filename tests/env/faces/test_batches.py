"""A batch gives each member what it would get alone, on any threads and in any process."""

import multiprocessing
import sys

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.baselines import make_policy


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("escort", {}), ("power_grid", {}), ("formation", {"graph": "line", "obstacle_speed": 0.1})],
)
def test_each_copy_is_a_parallel_env(name, arguments):
    scenario, limits = ae.make_scenario(name, **arguments), {"max_cycles": 70, "noise": 0.01}
    batch = ae.vector_env(
        scenario, 37, {"mode": "altruistic", "correction_penalty": 0.1}, action_repeat=4, **limits
    )
    alone = ae.SafetyShield(ae.parallel_env(scenario, **limits), "altruistic", correction_penalty=0.1)
    observations, _ = batch.reset(seed=10)
    alone.reset(seed=10 + 35)
    assert len(np.unique(batch.state(), axis=0)) == 37
    act = make_policy("reckless", batch)
    for _ in range(18):
        actions = act(observations)
        observations, rewards, _, truncated, info = batch.step(actions)
        steps = [
            alone.step(dict(zip(batch.agents, actions[35], strict=True))) for _ in range(4) if alone.agents
        ]
        assert (info["final_state"][35] == alone.state()).all()
        np.testing.assert_allclose(rewards[35], np.sum([list(step[1].values()) for step in steps], axis=0))
        for padded, seen in zip(info["final_observation"][35], steps[-1][0].values(), strict=True):
            assert (padded[: seen.size] == seen).all() and not padded[seen.size :].any()
    assert truncated.all() and info["episodes"][35]["steps"] == 70 and info["shield"]["status"].shape == (37,)


def filtered(threads):
    scenario, rng = ae.make_scenario("escort"), np.random.default_rng(0)
    x = np.tile([0.5, 0, 0, 0.5, -0.5, 0, 0, -0.5, 0, 0], (300, 1)) + np.tile(
        rng.uniform([0, -1], [5, 1], (300, 2)), 5
    )
    shield = ae.SafetyFilter(scenario.system, "altruistic", threads=threads, **scenario.shield)
    nominal = rng.uniform(-2, 2, (300, 8))
    if threads is None:
        return np.array([shield(*team).u for team in zip(x, nominal, strict=True)])
    return shield(x, nominal).u


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_the_thread_count_changes_no_bit(threads):
    assert (filtered(threads) == filtered(None)).all()


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_threads_work_beside_pytorch_and_in_workers(method):
    import torch

    assert (torch.ones(600, 600) @ torch.ones(600, 600))[0, 0] == 600
    expected = filtered(2)
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert (pool.apply_async(filtered, (2,)).get(timeout=120) == expected).all()


def test_a_nan_names_its_agent_and_copy():
    env = ae.vector_env("escort", 3, {})
    env.reset(seed=0)
    before, actions = env.state(), np.zeros((3, 4, 2))
    actions[2, 1, 0] = np.nan
    with pytest.raises(ValueError, match="'agent_1' in copy 2"):
        env.step(actions)
    assert (env.state() == before).all()
