"""The batched TorchRL environment, against `vector_env` and under TorchRL's own tools."""

import pickle

import numpy as np
import pytest
import torch
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper, RewardSum, StepCounter, check_env_specs

import altruistic_env as ae
from altruistic_env.baselines import make_torchrl_env

CART = ae.Agent("cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-1, 1), barriers=[lambda x: x + 1])
# Its starts are random, so that the copies' episodes end at different steps.
TRACK = ae.Scenario(
    ae.System([CART]),
    lambda rng: [rng.uniform(0, 0.9)],
    period=0.1,
    max_cycles=8,
    success=lambda x: x["cart"][0] > 1,
)


def forward(tensordict):
    return tensordict.set(("agents", "action"), torch.ones(*tensordict["agents"].shape, 1))


@pytest.mark.parametrize(
    "scenario, shield, keywords",
    [
        ("escort", None, {}),
        ("escort", {}, {"global_state": True, "barrier_info": True, "action_repeat": 2}),
        ("formation", {}, {"graph": "line", "terminate_on_violation": True}),
    ],
)
def test_the_specs_describe_the_data(scenario, shield, keywords):
    check_env_specs(make_torchrl_env(scenario, 3, shield, **keywords))


@pytest.mark.parametrize("shield", [None, {"mode": "altruistic"}])
def test_a_rollout_is_that_of_vector_env_across_resets(shield):
    keywords = {"global_state": True, "barrier_info": True, "action_repeat": 10, "max_cycles": 120}
    keywords |= {"terminate_on_violation": True, "plant": {"sensor": 0.001}}
    env, batch = (
        make_torchrl_env("escort", 4, shield, **keywords),
        ae.vector_env("escort", 4, shield, **keywords),
    )
    env.set_seed(3)
    push = torch.tensor([1.5, 0.1]).expand(4, 4, 2)
    data = env.rollout(30, lambda td: td.set(("agents", "action"), push), break_when_any_done=False)

    observations, _ = batch.reset(seed=12)
    for now in data.unbind(1):
        expected = {("agents", "observation"): observations, "state": batch.state()}
        observations, rewards, terminated, truncated, info = batch.step(push.numpy())
        team = {key: info[key] for key in ("cost", "min_barrier", "cost_by_agent", "barriers", "is_success")}
        team |= {"state": info["final_state"], "terminated": terminated, "truncated": truncated}
        agents = {"observation": info["final_observation"], "reward": rewards}
        if shield:
            agents |= {
                key: info["shield"][key] for key in ("nominal", "applied", "applied_mean", "correction")
            }
            statuses = np.array(["safe", "altruism_relaxed", "relaxed", "uncertified", "outside"])
            guards = np.array(["off", "clear", "took_over", "unguarded"])
            assert (statuses[now["next", "status"].numpy().ravel()] == info["shield"]["status"]).all()
            assert (guards[now["next", "guard"].numpy().ravel()] == info["shield"]["guard"]).all()
        expected |= {("next", key): value for key, value in team.items()}
        expected |= {("next", "agents", key): value for key, value in agents.items()}
        for key, value in expected.items():
            np.testing.assert_array_equal(now[key].reshape(value.shape), value.astype(np.float32), str(key))

    after = data["next"]
    assert after["done"].sum() >= 8 and after["cost"].any() == (shield is None)
    assert not shield or (after["agents", "applied"] - after["agents", "nominal"]).abs().max() > 0.1


def test_a_transform_can_end_the_episodes_of_some_copies():
    env = make_torchrl_env(TRACK, 16, {}).append_transform(StepCounter(max_steps=4))
    env.set_seed(0)
    data = env.rollout(20, forward, break_when_any_done=False)
    done, cut = data["next", "done"][:, :-1], data["next", "truncated"][:, :-1]
    assert (cut.any(0) & ~done.all(0)).any() and (done & ~cut).any()
    before, after = data["next", "state"][:, :-1], data["state"][:, 1:]
    assert torch.equal(before[~done], after[~done])
    assert (before[done] != after[done]).all() and (after[done] < 0.9).all()
    assert torch.allclose(data["next", "state"], data["state"] + 0.1)


def test_a_rollout_until_all_are_done_holds_each_copys_last_step():
    env = make_torchrl_env(TRACK, 8)
    env.set_seed(0)
    data = env.rollout(50, forward, break_when_any_done=False, break_when_all_done=True)
    ends = data["next", "done"].squeeze(-1)
    assert ends.shape[1] <= 8 and ends[:, -1].all() and len(set(ends.sum(1).tolist())) > 1
    assert (data["next", "state"].diff(dim=1) >= 0).all()


def test_a_collector_sums_each_episodes_rewards():
    env = make_torchrl_env("escort", 2, {}, max_cycles=3).append_transform(RewardSum())
    (data,) = (each.clone() for each in Collector(env, frames_per_batch=12, total_frames=12))
    agents = data["next", "agents"]
    assert torch.allclose(agents["episode_reward"][:, 5], agents["reward"][:, 3:].sum(1))
    assert len(data["collector", "traj_ids"].unique()) == 4


def test_seeds_repeat_and_share_no_start_and_a_pickled_copy_goes_on_alike():
    env, starts = make_torchrl_env(TRACK, 4), []
    for seed in (0, 1, 0):
        env.set_seed(seed)
        starts.append(env.reset()["state"].ravel().tolist())
    assert starts[0] == starts[2] and not set(starts[0]) & set(starts[1])
    assert env.reset()["state"].ravel().tolist() != starts[0]
    env = make_torchrl_env("escort", 2, {}, global_state=True)
    env.reset()
    assert torch.equal(pickle.loads(pickle.dumps(env)).reset()["state"], env.reset()["state"])


def test_a_reset_takes_options_and_tells_of_a_bad_start():
    start = make_torchrl_env(TRACK, 2).reset(options={"state": [[0.5], [-2.0]]})
    assert start["min_barrier"].tolist() == [[1.5], [-1]]
    assert start["cost"].tolist() == start["cost_by_agent"].tolist() == [[0], [1]]


def test_what_the_batch_cannot_do_is_refused_and_moves_nothing():
    env = make_torchrl_env(TRACK, 2)
    start, some = forward(env.reset()), torch.tensor([[True], [False]])
    state = env.batch.state()
    with pytest.raises(ValueError, match="step together"):
        env.step(start.clone().set("_step", some))
    with pytest.raises(ValueError, match="all copies"):
        env.reset(start.clone().set("_reset", some), options={"state": [0.0]})
    with pytest.raises(ValueError, match="'cart' in copy 0"):
        env.step(start.clone().set(("agents", "action"), torch.full((2, 1, 1), torch.nan)))
    np.testing.assert_array_equal(env.batch.state(), state)


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL")
def test_torchrls_own_wrapper_reads_the_global_state_and_the_barriers():
    team = ae.parallel_env("escort", global_state=True, barrier_info=True)
    after = PettingZooWrapper(team, categorical_actions=False, return_state=True).rollout(2)["next"]
    assert torch.nn.Linear(19, 1)(after["state"]).shape == (2, 1)
    info = after["agent", "info"]
    assert torch.allclose(info["barriers"].amin(-1).float(), info["min_barrier"].float())
