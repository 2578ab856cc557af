"""How a run trains, and reading that back from its settings.json."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TypeVar

from ...filters._model import PerAgent, choice, count, flag, number
from .._files import check_keys, damaged
from .._records import runs

DEFAULT_STEPS = 400_000
INTERNALIZING_STEPS = 1_500_000
DEFAULT_REPEAT = 5
MOST_SEED = 1_000_000
_SLOTS, _SLOTS_IF_SHORT = 256, 128
_SHORT_RUN = 200_000
# In an episode of more actions than this, a detour pays too late for the usual discount.
_LONG_EPISODE = 100


@dataclass(frozen=True)
class Constraint:
    """PPO-Lagrangian's settings. The defaults are the best that benchmarks/lagrangian.py found."""

    cost_limit: float = 0.25
    multiplier_rate: float = 0.35

    def __post_init__(self) -> None:
        number("cost_limit", self.cost_limit)
        number("multiplier_rate", self.multiplier_rate, positive=True)


@dataclass(frozen=True)
class Tuning:
    """PPO's hyperparameters, by Stable-Baselines3's names, and how many `copies` of the team it steps."""

    n_steps: int
    n_epochs: int
    gamma: float
    gae_lambda: float
    batch_size: int
    learning_rate: float  # at the start
    copies: int

    def __post_init__(self) -> None:
        for name, least in (("n_steps", 2), ("n_epochs", 1), ("batch_size", 2), ("copies", 1)):
            count(name, getattr(self, name), least)
        for name in ("gamma", "gae_lambda"):
            if number(name, getattr(self, name)) > 1:
                raise ValueError(f"{name} must be at most 1, got {getattr(self, name)!r}.")
        number("learning_rate", self.learning_rate, positive=True)


def default_tuning(team_size: int, steps: int, episode_actions: float) -> Tuning:
    """Many slots and few, large minibatches, since a step costs far less than PyTorch's work on it."""
    quick = Tuning(
        n_steps=16,
        n_epochs=4,
        gamma=0.95,
        gae_lambda=0.9,
        batch_size=1024,
        learning_rate=3e-3,
        copies=max(1, round(_SLOTS / team_size)),
    )
    if steps >= _SHORT_RUN:
        return replace(quick, gamma=0.98) if episode_actions > _LONG_EPISODE else quick
    # A short run would end before so few gradient steps had taught it anything.
    copies = max(1, round(_SLOTS_IF_SHORT / team_size))
    return replace(quick, n_steps=32, n_epochs=10, batch_size=512, learning_rate=1e-3, copies=copies)


@dataclass(frozen=True)
class Internalizing:
    """How a policy learns to do without the shield: the weight of its corrections, and its wide margin."""

    pull: float = 4.0
    margin: PerAgent | None = None  # the shield's option in training; None picks it from the system

    def __post_init__(self) -> None:
        number("pull", self.pull)


@dataclass(frozen=True)
class Training:
    """A run's settings, apart from its scenario and its shield."""

    steps: int = DEFAULT_STEPS
    seed: int = 0
    action_repeat: int = DEFAULT_REPEAT
    collision_penalty: float = 0.0
    minutes: float | None = None
    lagrangian: Constraint | None = None
    internalize: Internalizing | None = None
    ppo: Tuning | None = None  # None takes the default for the team, the steps and the episodes' length

    def __post_init__(self) -> None:
        count("steps", self.steps)
        count("seed", self.seed, least=0, most=MOST_SEED)
        count("action_repeat", self.action_repeat)
        number("collision_penalty", self.collision_penalty)
        if self.minutes is not None:
            number("minutes", self.minutes, positive=True)


def new_training(
    steps: int | None,
    seed: int,
    action_repeat: int,
    collision_penalty: float,
    minutes: float | None,
    internalize: bool,
) -> Training:
    """A new run's settings, from the arguments of `train`."""
    if flag("internalize", internalize):
        method, default_steps = Internalizing(), INTERNALIZING_STEPS
    else:
        method, default_steps = None, DEFAULT_STEPS
    steps = default_steps if steps is None else steps
    return Training(steps, seed, action_repeat, collision_penalty, minutes, internalize=method)


Group = TypeVar("Group", Constraint, Internalizing, Tuning)


def stored_training(run: Path) -> Training:
    """The settings that `run` has now, with any edits by hand."""
    stored, path = runs.read_settings(run), run / runs.SETTINGS
    names = [field.name for field in fields(Training)]
    check_keys(stored, dict.fromkeys(names, object), path)
    try:
        stored["lagrangian"] = _group(Constraint, "lagrangian", stored["lagrangian"])
        stored["internalize"] = _group(Internalizing, "internalize", stored["internalize"])
        stored["ppo"] = _group(Tuning, "ppo", stored["ppo"])
        return Training(**{name: stored[name] for name in names})
    except ValueError as error:
        raise damaged(path, str(error).rstrip(".")) from None


def _group(kind: type[Group], name: str, stored: object) -> Group | None:
    if stored is None:
        return None
    if not isinstance(stored, dict):
        raise ValueError(f"{name!r} must hold keys with values, not {stored!r:.60}.")
    keys = [field.name for field in fields(kind)]
    for key in stored:
        choice(f"key in {name!r}:", key, keys)
    if missing := [key for key in keys if key not in stored]:
        raise ValueError(f"it lacks the key '{name}.{missing[0]}'.")
    return kind(**stored)
