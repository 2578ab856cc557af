"""The batched environment for TorchRL, whose import waits until it is needed."""

from .making import make_torchrl_env

__all__ = ["make_torchrl_env"]
