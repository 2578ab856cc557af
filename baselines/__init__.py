"""Policies, evaluation, stress tests, rollouts and training. Only training needs the `train` extra."""

from ._policies import load_policy, make_policy
from ._records import Rollout, load_rollout, plot_rollout, record, write_video
from ._studies import compare, evaluate, inspect, stress
from ._torchrl import make_torchrl_env
from ._training import local_ray, make_sb3_env, resume, train

__all__ = [
    "Rollout",
    "compare",
    "evaluate",
    "inspect",
    "load_policy",
    "load_rollout",
    "local_ray",
    "make_policy",
    "make_sb3_env",
    "make_torchrl_env",
    "plot_rollout",
    "record",
    "resume",
    "stress",
    "train",
    "write_video",
]
