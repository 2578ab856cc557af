"""Policies, evaluation, stress tests, rollouts and training. Only training needs the `train` extra."""

from ._cluster import local_ray
from ._comparison import compare
from ._evaluation import evaluate
from ._network import load_policy
from ._plots import plot_rollout
from ._policies import make_policy
from ._replay import write_video
from ._rollouts import Rollout, load_rollout, record
from ._stress import stress
from ._training import make_sb3_env, train

__all__ = [
    "Rollout",
    "compare",
    "evaluate",
    "load_policy",
    "load_rollout",
    "local_ray",
    "make_policy",
    "make_sb3_env",
    "plot_rollout",
    "record",
    "stress",
    "train",
    "write_video",
]
