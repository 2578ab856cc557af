"""Training with Stable-Baselines3, here or on Ray. Their imports wait until they are needed."""

from . import ppo
from .cluster import local_ray, run_jobs
from .locks import write_despite_lock
from .ppo import check_trainable, make_sb3_env, train, train_setup
from .resuming import resume, resume_setup
from .settings import (
    DEFAULT_REPEAT,
    DEFAULT_STEPS,
    INTERNALIZING_STEPS,
    Constraint,
    Internalizing,
    Training,
    Tuning,
    new_training,
    stored_training,
)

__all__ = [
    "DEFAULT_REPEAT",
    "DEFAULT_STEPS",
    "INTERNALIZING_STEPS",
    "Constraint",
    "Internalizing",
    "Training",
    "Tuning",
    "check_trainable",
    "local_ray",
    "make_sb3_env",
    "new_training",
    "resume",
    "resume_setup",
    "run_jobs",
    "stored_training",
    "train",
    "train_setup",
    "write_despite_lock",
]

# A run's model.zip from the first release names the learning rate's schedule by this path.
_decaying_rate = ppo.decaying_rate
