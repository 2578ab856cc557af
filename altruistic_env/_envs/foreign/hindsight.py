"""A goal environment's `compute_reward`, less the correction penalty that its steps have had."""

from collections.abc import Mapping

import gymnasium
import numpy as np

from ...filters._model import warn

PENALTY_KEY = "shield_penalty"


class PenalisedReward:
    """Stands in for `compute_reward`. The penalty is the same for any goal, and is read from the info."""

    def __init__(self, env: gymnasium.Env) -> None:
        self._env, self._has_warned = env, False

    def __call__(self, achieved_goal: object, desired_goal: object, info: object) -> object:
        reward = self._env.get_wrapper_attr("compute_reward")(achieved_goal, desired_goal, info)
        infos = np.asarray(info, dtype=object).ravel()  # one dict, or a batch of them
        penalties = np.array([self._penalty(each) for each in infos], dtype=float).ravel()
        if penalties.size == np.size(reward):
            penalties = penalties.reshape(np.shape(reward))
        return reward - penalties.astype(np.result_type(np.asarray(reward), np.float32))[()]

    def _penalty(self, info: object) -> object:
        if isinstance(info, Mapping) and PENALTY_KEY in info:
            return info[PENALTY_KEY]
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"compute_reward got an info without {PENALTY_KEY!r}, so its reward lacks the "
                "correction_penalty. Pass the step's info, as HerReplayBuffer does with copy_info_dict=True."
            )
        return 0.0
