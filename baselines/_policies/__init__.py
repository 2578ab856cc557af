"""What chooses actions: scripted and hostile policies, and trained networks."""

from .finding import POLICY_NAMES, PolicyLike, make_policy, policy_label, resolve, shipped_policy
from .hostile import hostile_names
from .network import POLICY_FILE, TrainedPolicy, load_policy

__all__ = [
    "POLICY_FILE",
    "POLICY_NAMES",
    "PolicyLike",
    "TrainedPolicy",
    "hostile_names",
    "load_policy",
    "make_policy",
    "policy_label",
    "resolve",
    "shipped_policy",
]
