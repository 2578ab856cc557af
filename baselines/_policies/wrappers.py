"""What a model's training wrappers did to observations and actions, redone for a batch of rows."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import gymnasium
import numpy as np
from gymnasium import wrappers

from ..._envs import GymnasiumEnv, VectorEnv
from ...filters._model import Flags

# From rows, and flags for those that begin an episode, to new rows.
Change = Callable[[np.ndarray, Flags], np.ndarray]
Shapes = tuple[tuple[int, ...] | None, tuple[int, ...] | None]

# Wrappers that have a `step` or `reset` of their own, and yet leave observations and actions alone.
_NEUTRAL = frozenset(
    (
        *("Autoreset", "HumanRendering", "NormalizeReward", "OrderEnforcing", "PassiveEnvChecker"),
        *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "TimeLimit", "Monitor"),
        *("VecCheckNan", "VecMonitor", "VecVideoRecorder", "SB3VecEnvWrapper"),
    )
)


class Stack:
    """Each row's last `frames` values, oldest first, joined end to end or along a new axis.

    Before an episode's start they are `padding`, or for None its first value.
    """

    def __init__(self, frames: int, padding: np.ndarray | float | None, joined: bool) -> None:
        self.frames, self._padding, self._joined = frames, padding, joined
        self._kept = np.zeros(0)

    def __call__(self, rows: np.ndarray, starts: Flags) -> np.ndarray:
        if starts.all():
            self._kept = np.empty((len(rows), self.frames, *rows.shape[1:]), rows.dtype)
        kept = self._kept = np.roll(self._kept, -1, axis=1)
        kept[starts] = rows[starts, None] if self._padding is None else self._padding
        kept[:, -1] = rows
        return np.concatenate(list(kept.swapaxes(0, 1)), axis=-1) if self._joined else kept.copy()


class Layer(NamedTuple):
    """One wrapper that matters. With neither `observe` nor `act`, it cannot be redone."""

    name: str
    observe: Change | None = None
    act: Change | None = None
    doubt: str | None = None  # what the user must be told of it


@dataclass
class Wrapping:
    """The wrappers round a model's environment.

    Attributes:
        layers: From the innermost outwards.
        shapes: Of the observations and actions inside them all, or None for the model's own.
        action_repeat: That of the environment inside. None if that is out of sight, and may hide wrappers.
    """

    layers: list[Layer] = field(default_factory=list)
    shapes: Shapes | None = None
    action_repeat: int | None = None

    @property
    def names(self) -> list[str]:
        return [layer.name for layer in self.layers]

    def observe(self, rows: np.ndarray, starts: Flags) -> np.ndarray:
        for layer in self.layers:
            rows = rows if layer.observe is None else layer.observe(rows, starts)
        return rows

    def act(self, rows: np.ndarray, starts: Flags) -> np.ndarray:
        for layer in reversed(self.layers):
            rows = rows if layer.act is None else layer.act(rows, starts)
        return rows


def wrapping_of(env: object) -> Wrapping:
    """The wrappers of a Stable-Baselines3 `VecEnv`, with those of Gymnasium round its first environment."""
    from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper

    found: list[Layer | None] = []
    while isinstance(env, VecEnvWrapper):
        found.append(_batch_layer(env))
        env = env.venv
    if isinstance(env, DummyVecEnv):
        env = env.envs[0]
    while isinstance(env, gymnasium.Wrapper):
        found.append(_single_layer(env))
        env = env.env
    layers = [layer for layer in reversed(found) if layer is not None]
    seen, acted = (getattr(env, name).shape for name in ("observation_space", "action_space"))
    if isinstance(batch := getattr(env, "env", None), VectorEnv):
        return Wrapping(layers, (seen, acted), batch.action_repeat)
    return Wrapping(layers, (seen, acted), 1 if isinstance(env, GymnasiumEnv) else None)


def frame_stack(frames: int) -> Layer:
    """The layer of Stable-Baselines3's `VecFrameStack`."""
    return Layer(f"VecFrameStack({frames})", Stack(frames, 0.0, joined=True))


def _batch_layer(wrapper: object) -> Layer | None:
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    if isinstance(wrapper, VecNormalize):
        if not wrapper.norm_obs:
            return None
        doubt = _if_blank("VecNormalize", getattr(wrapper.obs_rms, "count", 1))
        return Layer("VecNormalize", lambda rows, _: np.asarray(wrapper.normalize_obs(rows)), doubt=doubt)
    if isinstance(wrapper, VecFrameStack) and len(wrapper.observation_space.shape or ()) == 1:
        return frame_stack(wrapper.stacked_obs.n_stack)
    return _unknown(wrapper)


def _single_layer(wrapper: gymnasium.Wrapper) -> Layer | None:
    kind, name = type(wrapper), type(wrapper).__name__
    if isinstance(wrapper, wrappers.NormalizeObservation):
        return Layer(name, partial(_normalised, wrapper), doubt=_if_blank(name, wrapper.obs_rms.count))
    if isinstance(wrapper, wrappers.FrameStackObservation):
        padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
        return Layer(name, Stack(wrapper.stack_size, padding, joined=False))
    if isinstance(wrapper, wrappers.TransformObservation):
        return Layer(name, partial(_row_by_row, wrapper.observation))
    if isinstance(wrapper, wrappers.TransformAction):
        return Layer(name, act=partial(_row_by_row, wrapper.action))
    if _steps_as(kind, gymnasium.Wrapper) or _steps_as(kind, gymnasium.RewardWrapper):
        return None
    if _steps_as(kind, gymnasium.ObservationWrapper) or _steps_as(kind, gymnasium.ActionWrapper):
        # A copy, so that whatever it counts or averages stays as the training left it.
        twin = deepcopy(wrapper, {id(wrapper.env): wrapper.env})
        doubt = (
            f"This model was trained behind {name}, which is applied here to all copies alike. That is "
            "right only if it keeps no state and reads nothing from its environment. If it does, pass a "
            "function that does its work."
        )
        if isinstance(twin, gymnasium.ObservationWrapper):
            return Layer(name, partial(_row_by_row, twin.observation), doubt=doubt)
        if isinstance(twin, gymnasium.ActionWrapper):
            return Layer(name, act=partial(_row_by_row, twin.action), doubt=doubt)
    return _unknown(wrapper)


def _steps_as(kind: type[gymnasium.Wrapper], base: type[gymnasium.Wrapper]) -> bool:
    return kind.step is base.step and kind.reset is base.reset


def _unknown(wrapper: object) -> Layer | None:
    if (name := type(wrapper).__name__) in _NEUTRAL:
        return None
    return Layer(
        name,
        doubt=f"This model was trained behind {name}, which is left out here. If that changes observations "
        "or actions, or how long one is held, pass a function that does the same.",
    )


def _if_blank(name: str, samples: float) -> str | None:
    if samples >= 1:
        return None
    return (
        f"The {name} round this model's environment has seen no observations, so it normalises nothing. "
        "Give it the statistics of the training."
    )


def _normalised(wrapper: wrappers.NormalizeObservation, rows: np.ndarray, starts: Flags) -> np.ndarray:
    # The wrapper's own method would go on to update the statistics.
    moments = wrapper.obs_rms
    return ((rows - moments.mean) / np.sqrt(moments.var + wrapper.epsilon)).astype(np.float32)


def _row_by_row(function: Callable[[np.ndarray], object], rows: np.ndarray, starts: Flags) -> np.ndarray:
    return np.array([function(row.copy()) for row in rows])
