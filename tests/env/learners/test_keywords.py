"""`global_state` and `barrier_info`, in every form of the environment."""

import gymnasium
import numpy as np
import pettingzoo
import pytest

import altruistic_env as ae
from altruistic_env.baselines import make_sb3_env

CART = ae.Agent(
    "cart",
    1,
    input_matrix=lambda x: [[1]],
    input_bounds=(-1, 1),
    barriers={"ahead": lambda x, wall: wall - x, "behind": lambda x: x + 1},
)
TRACK = ae.Scenario(
    ae.System([CART], parameters={"wall": 2.0, "marks": [[1, 2], [3, 4]]}),
    [0.0],
    period=0.5,
    max_cycles=2,
    hidden=["wall"],
)
FORMS = {
    "parallel": lambda **keywords: ae.parallel_env("corridor", **keywords),
    "shielded": lambda **keywords: ae.SafetyShield(ae.parallel_env("corridor", **keywords)),
    "turn-based": lambda **keywords: ae.aec_env("corridor", {}, **keywords),
    "registered": lambda **keywords: pettingzoo.make("parallel", "altruistic_env/corridor-v0", **keywords),
    "gymnasium": lambda **keywords: gymnasium.make("altruistic_env/corridor-v0", **keywords).unwrapped,
    "batch": lambda **keywords: ae.vector_env("corridor", 1, **keywords),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_global_state_is_float32_and_holds_the_layout(form):
    gates = np.array([[1.6, 0.9, 0.3], [3.4, 0, 0.3], [5.2, 0, 0.3]])
    plain, whole = FORMS[form](), FORMS[form](global_state=True)
    for env in (plain, whole):
        env.reset(seed=0, options={"gates": gates})
        assert env.state_space.contains(env.state().ravel())
    assert (plain.state().dtype, whole.state().dtype) == (np.float64, np.float32)
    assert whole.state_space.dtype == np.float32
    expected = np.append(plain.state(), gates).astype(np.float32)
    np.testing.assert_array_equal(whole.state().ravel(), expected)


def test_the_global_state_is_true_and_a_batch_keeps_an_episodes_last():
    env = ae.vector_env(TRACK, 2, global_state=True, plant={"sensor": 0.1})
    env.reset(seed=0, options={"wall": [3.0, 5.0]})
    for _ in range(2):
        info = env.step([[[1.0]], [[-0.5]]])[-1]
    assert info["final_state"].tolist() == [[1, 3, 1, 2, 3, 4], [-0.5, 5, 1, 2, 3, 4]]
    assert env.state().tolist() == 2 * [[0, 2, 1, 2, 3, 4]]


def test_stable_baselines3_reads_the_global_state_and_still_draws():
    envs = [make_sb3_env("escort", 1, render_mode="rgb_array", global_state=each) for each in (False, True)]
    for env in envs:
        env.seed(0)
        env.reset()
        env.step(np.ones((4, 2)))
    assert envs[1].env_method("state")[0].shape == (1, *envs[1].get_attr("state_space")[0].shape) == (1, 19)
    assert (envs[0].render() != envs[1].render()).mean() < 1e-3


@pytest.mark.parametrize("shielded", [False, True])
def test_each_barriers_least_value_in_a_step_is_in_the_info(shielded):
    env = ae.parallel_env(TRACK, barrier_info=True)
    env = ae.SafetyShield(env) if shielded else env
    assert env.reset(options={"wall": 3.0})[1]["cart"]["barriers"].tolist() == [3, 1]
    info = env.step({"cart": [0.25]})[-1]["cart"]
    assert info["barriers"][0] == 2.875 and 1 <= info["barriers"][1] == info["min_barrier"] < 1.125


def test_the_barriers_agree_in_every_form():
    batch, slots = ae.vector_env("escort", 2), make_sb3_env("escort", 2, barrier_info=True, max_cycles=1)
    team, turns = ae.GymnasiumEnv("escort", barrier_info=True), ae.aec_env("escort", barrier_info=True)
    start = batch.reset(seed=0)[1]["barriers"]
    slots.seed(0)
    slots.reset()
    turns.reset(seed=1)
    np.testing.assert_array_equal([info["barriers"] for info in slots.reset_infos], start.repeat(4, axis=0))
    np.testing.assert_array_equal(team.reset(seed=1)[1]["barriers"], start[1])

    moved = batch.step(np.ones((2, 4, 2)))[-1]["barriers"]
    for _ in range(4):
        turns.step(np.ones(2))
    infos = slots.step(np.ones((8, 2)))[-1]
    np.testing.assert_array_equal([info["barriers"] for info in infos], moved.repeat(4, axis=0))
    np.testing.assert_array_equal(team.step(np.ones(8))[-1]["barriers"], moved[1])
    np.testing.assert_array_equal(turns.infos["agent_3"]["barriers"], moved[1])


@pytest.mark.parametrize("keyword", ["global_state", "barrier_info"])
@pytest.mark.parametrize("form", ["parallel", "batch"])
def test_a_keyword_must_be_true_or_false(form, keyword):
    with pytest.raises(ValueError, match=keyword):
        FORMS[form](**{keyword: "no"})


def test_a_scenarios_own_argument_wins(tmp_path):
    source = "import altruistic_env as ae\ndef own(global_state):\n"
    source += "    return ae.make_scenario('formation', num_agents=global_state)"
    (tmp_path / "own.py").write_text(source)
    env = ae.parallel_env(f"{tmp_path}/own.py:own", global_state=4)
    assert len(env.scenario.system.agent_names) == 4 and env.state_space.dtype == np.float64
