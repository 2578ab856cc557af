"""The notes on its training that a model carries, also into its file: action_repeat and the wrappers.

They are attributes of its action space. Stable-Baselines3 saves those both in a pickle and as plain JSON.
"""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from copy import copy

from .wrappers import Layer, Shapes, Wrapping, frame_stack, wrapping_of

REPEAT_NOTE = "action_repeat"
_WRAPPERS_NOTE = "training_wrappers"
# The model's `start_time`, which each call of `learn` sets anew. Notes with another are of an earlier call.
_TIME_NOTE = "training_start_time"


def note_training(env: object, action_repeat: int) -> None:
    """Update the notes of the model that is stepping `env` to learn, if there is one.

    A model keeps its first action space when it gets another environment, and tells that one nothing of
    itself. So the call stack is the only way from an environment to its learner.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "collect_rollouts":
        frame = frame.f_back
    model = None if frame is None else frame.f_locals.get("self")
    if model is None or getattr(getattr(model, "env", None), "unwrapped", None) is not env:
        return
    if getattr(model.action_space, _TIME_NOTE, None) != model.start_time:
        space = copy(model.action_space)  # other models may share the old one
        names = wrapping_of(model.env).names
        vars(space).update({REPEAT_NOTE: action_repeat, _WRAPPERS_NOTE: names, _TIME_NOTE: model.start_time})
        model.action_space = model.policy.action_space = space


def current_notes(space: Mapping[str, object], start_time: object) -> Mapping[str, object]:
    """An action space's attributes, or none if the model has learnt elsewhere since they were noted."""
    return space if start_time is None or space.get(_TIME_NOTE, start_time) == start_time else {}


def noted_wrapping(notes: Mapping[str, object], shapes: Shapes, held: Sequence[Layer]) -> Wrapping | None:
    """The wrappers that the notes name, if any do. `shapes` are the model's.

    Stacks are rebuilt. Any other must be among those that its environment has now, which are `held`.
    """
    names, (seen, acted) = notes.get(_WRAPPERS_NOTE), shapes
    if not isinstance(names, list):
        return None
    stacks = [re.fullmatch(r"VecFrameStack\(([1-9]\d{0,5})\)", str(name)) for name in names]
    by_name = {layer.name: layer for layer in held}
    layers = [
        frame_stack(int(stack[1])) if stack else by_name.get(str(name)) or _lost(str(name))
        for name, stack in zip(names, stacks, strict=True)
    ]
    frames = math.prod(int(stack[1]) for stack in stacks if stack)
    return Wrapping(layers, ((seen[0] // frames,) if seen and len(seen) == 1 else seen, acted))


def _lost(name: str) -> Layer:
    return Layer(
        name,
        doubt=f"This model was trained behind {name!r:.60}, which it no longer holds, so that is left out. "
        "Load it with the wrappers of its training, as in PPO.load(path, env), and pass the model.",
    )
