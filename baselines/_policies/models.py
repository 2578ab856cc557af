"""A user's own model as a policy: one of Stable-Baselines3, or any object with a `predict` like theirs."""

import logging
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeGuard, runtime_checkable

import numpy as np
from gymnasium.spaces import Box

from ..._core import task_of
from ...filters._model import Array, Flags, Singles, count
from ...scenarios import Scenario
from .._files import PathLike
from .memory import can_take, clear
from .model_files import ModelFile
from .notes import REPEAT_NOTE, current_notes, noted_wrapping
from .wrappers import Shapes, Wrapping, wrapping_of

# Those of Stable-Baselines3's `predict`. Another model gets the ones that it takes.
_KEYWORDS = ("state", "episode_start", "deterministic")
_MAYBE_NORMALISED = (
    "This model was trained under VecNormalize, and gets raw observations. Unless that had norm_obs=False, "
    "load the model with that environment, as in PPO.load(path, env), and pass it."
)
_MAYBE_WRAPPED = (
    "note: This model does not show all the wrappers of its training. If one of them normalised or changed "
    "its observations, load it with that environment, as in PPO.load(path, env), and pass the model."
)


@runtime_checkable
class Model(Protocol):
    """An algorithm of Stable-Baselines3, its policy, or an object that predicts as they do."""

    @property
    def predict(self) -> Callable[..., tuple[np.ndarray, object]]: ...


class Training(NamedTuple):
    """What is known of how a model was trained, and what the user must be told of the rest."""

    wrapping: Wrapping
    action_repeat: object
    warnings: list[str]
    note: str | None = None


class ModelPolicy:
    """Runs a model as it was trained, and takes its mean action. `action_repeat` is None where unknown."""

    def __init__(self, model: Model, scenario: Scenario, training: Training) -> None:
        task, self._model, self._wrapping = task_of(scenario), model, training.wrapping
        self._untold: Training | None = training
        self._inputs = task.action_mask
        self._observed = np.arange(task.observation_shape[1]) < np.array(task.observation_sizes)[:, None]
        of_agent = self._observed.shape[1:], self._inputs.shape[1:]
        of_team = (int(self._observed.sum()),), (int(self._inputs.sum()),)
        shapes = self._wrapping.shapes or _shapes_of(model) or of_agent
        if shapes not in (of_agent, of_team):
            raise ValueError(
                f"The model's observations and actions have the shapes {shapes}. Scenario {scenario.name!r} "
                f"has {of_agent} for an agent and {of_team} for the team. Use the scenario and the arguments "
                "of its training. If wrappers shaped its observations, load it with them, as in "
                "PPO.load(path, env), or pass a function that does their work."
            )
        box = getattr(model, "action_space", None)
        is_unit = box is None or (isinstance(box, Box) and (box.low == -1).all() and (box.high == 1).all())
        if not is_unit and not any(layer.act for layer in self._wrapping.layers):
            raise ValueError(
                f"The model acts in {box}, but actions run from -1 to 1. Pass a function that converts them."
            )
        self._is_shared, self._action_shape = shapes == of_agent, shapes[1] or ()
        known = 1 if training.action_repeat is None and not self._is_shared else training.action_repeat
        self.action_repeat = None if known is None else count("The model's action_repeat", known)
        self._takes = [key for key in _KEYWORDS if can_take(model.predict, None, **{key: None})]
        self._state: object = None
        self._starts = np.zeros(0, bool)  # by row: whether the next observation is its episode's first

    def tell_doubts(self) -> None:
        """Say, the first time, what may differ from the training."""
        untold, self._untold = self._untold, None
        if untold is not None:
            for message in untold.warnings:
                warnings.warn(message, stacklevel=4)
            if untold.note:
                logging.getLogger("altruistic_env").warning(untold.note)

    def forget(self, copies: Flags) -> bool:
        """Clear the flagged copies' memory. Returns False if the model can clear only all at once."""
        self._starts = copies.repeat(len(self._inputs) if self._is_shared else 1)
        if copies.all():
            self._state = None
        return clear(self._model, self._starts) and (self._state is None or "episode_start" in self._takes)

    def __call__(self, observations: Singles) -> Array:
        rows = (
            observations.reshape(-1, observations.shape[-1])
            if self._is_shared
            else observations[:, self._observed]
        )
        if len(rows) != len(self._starts):
            self.forget(np.ones(len(observations), bool))
        starts, self._starts = self._starts, np.zeros(len(rows), bool)
        chosen = self._wrapping.act(self._predict(self._wrapping.observe(rows, starts), starts), starts)
        actions = np.zeros((len(observations), *self._inputs.shape))
        if chosen.size != len(rows) * self._action_shape[0]:
            raise ValueError(
                f"For {len(rows)} observations, the model must give actions of the shape "
                f"{(len(rows), *self._action_shape)}, not {chosen.shape}."
            )
        if self._is_shared:
            actions[:] = chosen.reshape(actions.shape)
        else:
            actions[:, self._inputs] = chosen.reshape(len(rows), -1)
        return actions

    def _predict(self, seen: np.ndarray, starts: Flags) -> np.ndarray:
        if (shapes := _shapes_of(self._model)) and seen.shape[1:] != shapes[0]:
            raise ValueError(
                f"The model reads observations of the shape {shapes[0]}, but its wrappers "
                f"{self._wrapping.names} could only be redone as far as {seen.shape[1:]}. Pass a function "
                "that does their work."
            )
        values = dict(zip(_KEYWORDS, (self._state, starts, True), strict=True))
        answer = self._model.predict(seen, **{key: values[key] for key in self._takes})
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise ValueError("The model's predict must return a pair: the actions, and its state or None.")
        chosen, self._state = answer
        if self._state is not None and "state" not in self._takes:
            raise ValueError(
                "The model's predict returns a state, and has no parameter to take it back. Define it as "
                "predict(observation, state=None, episode_start=None, deterministic=False)."
            )
        return np.asarray(chosen)


def is_model(policy: object) -> TypeGuard[Model]:
    """Whether to call `policy.predict`. An object that is a function too must have a model's spaces."""
    return isinstance(policy, Model) and (not callable(policy) or _shapes_of(policy) is not None)


def from_model(model: Model, scenario: Scenario) -> ModelPolicy:
    notes = getattr(getattr(model, "action_space", None), "__dict__", {})
    if not any(kind.__module__.startswith("stable_baselines3.") for kind in type(model).__mro__):
        repeat = getattr(model, "action_repeat", notes.get(REPEAT_NOTE))
        return ModelPolicy(model, scenario, Training(Wrapping(), repeat, []))
    env = getattr(model, "env", None)
    attached = None if env is None else wrapping_of(env)
    return ModelPolicy(model, scenario, _training(model, vars(model), notes, attached))


def from_model_file(path: PathLike, scenario: Scenario) -> ModelPolicy:
    file = ModelFile(path)
    network = file.network()
    return ModelPolicy(network, scenario, _training(network, file.data, file.data["action_space"], None))


def _training(
    model: Model, data: Mapping[str, object], space: Mapping[str, object], attached: Wrapping | None
) -> Training:
    """Weigh a model's notes against the environment that it holds, which need not be that of its training.

    `data` has the model's attributes, and `space` those of its action space.
    """
    notes = current_notes(space, data.get("start_time"))
    wrapping = attached or Wrapping()
    repeat = notes.get(REPEAT_NOTE, wrapping.action_repeat)
    noted = noted_wrapping(notes, _shapes_of(model) or (None, None), wrapping.layers)
    if noted is not None and (attached is None or noted.names != attached.names):
        wrapping = noted
    if data.get("num_timesteps") == 0:
        return Training(wrapping, repeat, [])
    doubts = [layer.doubt for layer in wrapping.layers if layer.doubt]
    if noted is not None:
        return Training(wrapping, repeat, doubts)
    # Raw observations are kept under VecNormalize, and by every algorithm that has a replay buffer.
    keeps_raw = data.get("_last_original_obs") is not None
    if keeps_raw and "buffer_size" not in data and data.get("_vec_normalize_env") is None:
        return Training(wrapping, repeat, [*doubts, _MAYBE_NORMALISED])
    is_known = wrapping.action_repeat is not None or (REPEAT_NOTE in notes and not keeps_raw)
    return Training(wrapping, repeat, doubts, None if is_known else _MAYBE_WRAPPED)


def _shapes_of(model: object) -> Shapes | None:
    seen, acted = (getattr(model, name, None) for name in ("observation_space", "action_space"))
    return None if seen is None or acted is None else (seen.shape, acted.shape)
