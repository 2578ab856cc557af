"""A shielded environment keeps its own contracts, and one of another kind gets its remedy."""

import numpy as np
import pytest
from foreign_envs import ONE_TRAM, PERIOD, Track, Tram, shielded, shielded_tram
from gymnasium import spaces
from gymnasium.spaces import Box, Discrete
from pettingzoo.utils import parallel_to_aec

import altruistic_env as ae

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MIXED = spaces.Dict(pedal=Box(-1, 1, (1,), np.float32), bell=Discrete(2, dtype=np.int16))


@pytest.mark.parametrize(
    ("space", "to_input", "to_action", "ahead"),
    [
        (Discrete(3, dtype=np.int32), lambda a: int(a) - 1, None, np.int32(2)),
        (spaces.Tuple([Discrete(3, dtype=np.uint8)]), lambda a: int(a[0]) - 1, None, (np.uint8(2),)),
        (
            MIXED,
            lambda a: float(a["pedal"][0]),
            lambda u: {"pedal": u, "bell": np.int64(1)},
            {"pedal": np.ones(1, np.float32), "bell": np.int16(0)},
        ),
    ],
)
def test_a_corrected_action_lies_in_the_space(space, to_input, to_action, ahead):
    env = shielded_tram(Tram(space, to_input), to_input=to_input, to_action=to_action)
    env.reset(seed=0)
    corrected = 0
    for _ in range(60):
        corrected += env.step(ahead)[-1]["shield"]["intervened"]
        assert space.contains(env.unwrapped.got)
    assert corrected > 10


class Goal(Tram):
    def compute_reward(self, achieved_goal, desired_goal, info):
        return -np.abs(achieved_goal - desired_goal).sum(axis=-1)

    def step(self, action):
        seen, _, *rest = super().step(action)
        return seen, self.compute_reward(seen, 1.0, {}), *rest


def test_compute_reward_agrees_with_step():
    env = shielded_tram(Goal(), correction_penalty=2.0)
    env.reset(seed=0)
    seen, rewards, _, _, infos = map(np.array, zip(*(env.step([1.0]) for _ in range(50)), strict=True))
    again = env.get_wrapper_attr("compute_reward")
    assert (rewards < env.unwrapped.compute_reward(seen, 1.0, {})).sum() > 10
    assert (again(seen, 1.0, infos) == rewards).all() and (again(seen, 1.0, list(infos)) == rewards).all()
    assert again(seen[-1], 1.0, infos[-1]) == rewards[-1]
    with pytest.warns(UserWarning, match="copy_info_dict=True"):
        again(seen, 1.0, [{}] * 50)
    assert not shielded_tram(Tram(), correction_penalty=2.0).has_wrapper_attr("compute_reward")


def with_steps(env, change):
    step = env.step
    env.step = lambda action: change(*step(action))
    return env


def both_kinds(change):
    yield shielded_tram(with_steps(Tram(), change)), [1.0]
    yield shielded(with_steps(Track({"a": [0, 0]}), change)), {"a": [1.0]}


def test_a_cost_after_the_reward_passes_through():
    for env, action in both_kinds(lambda seen, reward, *rest: (seen, reward, "cost", *rest)):
        env.reset(seed=0)
        _, _, cost, _, _, info = env.step(action)
        assert cost == "cost" and info.get("a", info)["shield"]["guard"] == "clear"


def test_an_environment_of_the_old_style_gets_its_remedy():
    for env, action in both_kinds(lambda seen, reward, done, _, info: (seen, reward, done, info)):
        env.reset(seed=0)
        with pytest.raises(ValueError, match=r"returned 4 values.*shimmy"):
            env.step(action)
        for reset in (lambda seed, options: np.zeros(2), lambda seed, options: {"a": 0, "b": 0}):
            env.env.reset = reset
            with pytest.raises(ValueError, match=r"did not return an observation and an info.*shimmy"):
                env.reset()

    class Unseeded(Tram):
        def reset(self):
            return np.zeros(2)

    with pytest.raises(ValueError, match=r"unexpected keyword argument 'seed'.*shimmy"):
        shielded_tram(Unseeded()).reset()
    with pytest.raises(ValueError, match="GymV21CompatibilityV0"):
        shielded_tram(type("Env", (), {"__module__": "gym.core"})())


@pytest.mark.parametrize("shield", [ae.ParallelShield, ae.GymnasiumShield])
def test_a_turn_based_environment_gets_its_remedy(shield):
    with pytest.raises(ValueError, match=r"turn-based.*aec_to_parallel"):
        shield(parallel_to_aec(Track({"tram": [0, 0]})), ONE_TRAM, lambda env: env.x, PERIOD)
