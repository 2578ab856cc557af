"""The forms that users see: parallel, turn-based, batched and Gymnasium, and the shield's wrappers."""

from .aec import aec_env
from .foreign import GymnasiumShield, ParallelShield
from .gymnasium_view import GymnasiumEnv
from .parallel import parallel_env
from .state_view import VIEW_KEYWORDS
from .vector import VectorEnv, parts_of, vector_env
from .wrapper import SafetyShield

__all__ = [
    "VIEW_KEYWORDS",
    "GymnasiumEnv",
    "GymnasiumShield",
    "ParallelShield",
    "SafetyShield",
    "VectorEnv",
    "aec_env",
    "parallel_env",
    "parts_of",
    "vector_env",
]
