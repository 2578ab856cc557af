"""What chooses actions: scripted and hostile policies, an adversary that searches, and trained networks."""

from .attacks import Attack, Player, slot_length
from .finding import (
    POLICY_NAMES,
    PolicyLike,
    make_policy,
    policy_label,
    repeat_of,
    resolve,
    seeded_policy,
    shipped_policy,
)
from .hostile import Policy, hostile_names
from .model_files import ModelFile
from .network import POLICY_FILE, TrainedPolicy, load_policy
from .notes import REPEAT_NOTE, note_training
from .search import Search, Trial, play
from .steering import input_gains

__all__ = [
    "POLICY_FILE",
    "POLICY_NAMES",
    "REPEAT_NOTE",
    "Attack",
    "ModelFile",
    "Player",
    "Policy",
    "PolicyLike",
    "Search",
    "TrainedPolicy",
    "Trial",
    "hostile_names",
    "input_gains",
    "load_policy",
    "make_policy",
    "note_training",
    "play",
    "policy_label",
    "repeat_of",
    "resolve",
    "seeded_policy",
    "shipped_policy",
    "slot_length",
]
