"""A model runs behind the wrappers of its training, and a policy's memory lasts for one episode."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecMonitor, VecNormalize

import altruistic_env as ae
from altruistic_env.baselines import evaluate, make_policy, make_sb3_env, record, stress

CART = ae.Agent(
    "cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-1, 1), barriers={"wall": lambda x: 9 - x[0]}
)
# Episodes differ in length, so copies begin theirs at different steps.
TRIP = ae.Scenario(
    ae.System([CART]),
    lambda rng: [rng.uniform(0, 1)],
    period=0.1,
    max_cycles=30,
    observation=lambda agent, states: states["cart"],
    success=lambda states: states["cart"][0] > 1.95,
)


def trained(env):
    options = {"n_steps": 4, "batch_size": 4, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    return PPO("MlpPolicy", env, seed=0, **options).learn(8)


@pytest.fixture
def quiet(caplog):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
    assert not [each.message for each in caplog.get_records("call") if each.message.startswith("note")]


def normalised_then_stacked(env):
    return VecFrameStack(VecNormalize(env), 3)


def stacked_then_normalised(env):
    return VecMonitor(VecNormalize(VecFrameStack(env, 2)))


@pytest.mark.parametrize("wrap", [normalised_then_stacked, stacked_then_normalised])
@pytest.mark.filterwarnings("ignore:.*Monitor")
def test_a_model_acts_as_behind_its_own_wrappers_through_many_episodes(wrap, quiet):
    home = wrap(make_sb3_env("escort", 2, action_repeat=2, max_cycles=8))
    model = trained(home)
    model.get_vec_normalize_env().training = False
    away = ae.vector_env("escort", 2, action_repeat=2, max_cycles=8)
    home.seed(0)
    at_home, seen, act = home.reset(), away.reset(seed=0)[0], make_policy(model, away)
    for _ in range(10):
        expected, actions = model.predict(at_home, deterministic=True)[0], act(seen)
        assert (actions.reshape(expected.shape) == expected).all()
        at_home, seen = home.step(expected)[0], away.step(actions)[0]


@pytest.mark.parametrize("padding", ["reset", "zero"])
def test_gymnasiums_wrappers_are_redone_and_their_statistics_stay(padding, quiet):
    normalised = wrappers.NormalizeObservation(gymnasium.make("altruistic_env/escort-v0", max_cycles=5))
    stacked = wrappers.FrameStackObservation(normalised, 3, padding_type=padding)
    home = wrappers.RescaleAction(wrappers.FlattenObservation(stacked), np.float32(-2), np.float32(4))
    model = trained(wrappers.NormalizeReward(home))
    samples = normalised.obs_rms.count
    rollout = record("escort", model, seed=3, max_cycles=5)
    assert normalised.obs_rms.count == samples
    normalised.update_running_mean = False
    seen, _ = home.reset(seed=3)
    for state in rollout.states[1:]:
        seen = home.step(model.predict(seen, deterministic=True)[0])[0]
        assert (home.unwrapped.state() == state).all()


def test_a_file_keeps_its_stack_and_the_repeat_of_its_last_training(tmp_path, quiet):
    def env(repeat):
        return VecFrameStack(VecNormalize(make_sb3_env(TRIP, 1, action_repeat=repeat), norm_obs=False), 3)

    path, first = tmp_path / "model.zip", env(3)
    trained(first).save(path)
    assert make_policy(PPO.load(path, env(7)), first.unwrapped.env).action_repeat == 3  # it has not learnt
    model = PPO.load(path, env(10)).learn(4)
    with np.printoptions(formatter={"float": "{:.3f}".format}):
        model.save(path)
    expected = record(TRIP, model, action_repeat=10).nominal
    for policy in (model, model.policy, path, PPO.load(path)):
        assert (record(TRIP, policy).nominal == expected).all()


def test_models_that_shared_an_environment_keep_their_own_repeats():
    env = make_sb3_env(TRIP, 1, action_repeat=3)
    stays, moves = PPO("MlpPolicy", env), trained(env)
    moves.set_env(make_sb3_env(TRIP, 1, action_repeat=5))
    assert [make_policy(each, env.env).action_repeat for each in (stays, moves.learn(4))] == [3, 5]
    moves.set_env(ae.GymnasiumEnv(TRIP))
    assert make_policy(moves.learn(4), env.env).action_repeat == 1


def test_a_model_with_a_replay_buffer_is_warned_only_if_it_was_normalised(tmp_path, quiet):
    env = make_sb3_env(TRIP, 1)
    for name, each in (("raw", env), ("normalised", VecNormalize(env))):
        SAC("MlpPolicy", each, buffer_size=8, policy_kwargs={"net_arch": [4]}).learn(2).save(tmp_path / name)
    make_policy(tmp_path / "raw.zip", env.env)
    for policy in (tmp_path / "normalised.zip", SAC.load(tmp_path / "normalised", env)):
        with pytest.warns(UserWarning, match="behind 'VecNormalize'"):
            make_policy(policy, env.env)
    with pytest.warns(UserWarning, match="has seen no observations"):
        make_policy(SAC.load(tmp_path / "normalised", VecNormalize(env)), env.env)


def test_the_user_is_told_of_wrappers_that_cannot_be_known(tmp_path, caplog):
    class Halved(gymnasium.ObservationWrapper):
        def observation(self, observation):
            return observation / 2

    class Opaque(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

    with pytest.warns(UserWarning, match="Opaque, which is left out"):
        record(TRIP, trained(Opaque(make_sb3_env(TRIP, 1))))
    model = trained(Halved(ae.GymnasiumEnv(TRIP)))
    with pytest.warns(UserWarning, match="Halved, which is applied"):
        rollout = record(TRIP, model)
    assert rollout.nominal[0] == model.predict(np.float32(rollout.states[0]) / 2, deterministic=True)[0]
    model.save(tmp_path / "model.zip")
    record(TRIP, tmp_path / "model.zip")
    assert caplog.text.count("does not show all the wrappers") == 1


class Recurrent:
    """Drives for 20 steps, which always arrives."""

    action_repeat = 1

    def predict(self, observation, state, episode_start):
        steps = np.where(episode_start[:, None], 0, 0 if state is None else state)
        return 1.0 * (steps < 20), steps + 1


class ByCopy:
    steps = 0

    def reset(self, episode_start):
        self.steps = 0 if episode_start.all() else np.where(episode_start[:, None, None], 0, self.steps)

    def __call__(self, observations):
        self.steps = self.steps + np.ones(observations.shape)
        return 1.0 * (self.steps <= 20)


class AllAtOnce(ByCopy):
    def reset(self, *_):
        self.steps = 0


@pytest.mark.parametrize("kind", [Recurrent, ByCopy, AllAtOnce])
def test_memory_lasts_for_one_episode_in_every_study(kind, quiet):
    policy = kind()
    assert evaluate(TRIP, policy, episodes=600)["success"] == 1.0
    assert record(TRIP, policy).meta["episode"]["success"]
    assert stress(TRIP, {}, steps=200, policy=policy, advice=False).by_policy["your policy"]["success"] == 1.0


def successes(policy):
    env = ae.vector_env(TRIP, 4)
    seen, act, outcomes = env.reset(seed=0)[0], make_policy(policy, env), []
    for _ in range(100):
        seen, *_, info = env.step(act(seen))
        outcomes += [episode["success"] for episode in info["episodes"].values()]
    return outcomes


def test_in_a_users_own_loop_each_copy_forgets_alone():
    for policy in (Recurrent(), ByCopy()):
        assert len(outcomes := successes(policy)) >= 20 and all(outcomes)
    with pytest.warns(UserWarning, match="only clear all its memory at once"):
        successes(AllAtOnce())


def test_memory_that_cannot_be_carried_or_cleared_is_named():
    class Forgetful:
        def predict(self, observation):
            return observation, "state"

    class Demanding(ByCopy):
        def reset(self, batch_size):
            raise AssertionError

    with pytest.raises(ValueError, match="no parameter to take it back"):
        record(TRIP, Forgetful())
    with pytest.warns(UserWarning, match="reset needs arguments"):
        record(TRIP, Demanding())
