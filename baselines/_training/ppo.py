"""PPO from Stable-Baselines3, with one policy shared by all agents."""

import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from tqdm import tqdm

from ..._core import settings_of
from ..._envs import VIEW_KEYWORDS, vector_env
from ...filters._model import PerAgent, choice
from ...scenarios import Scenario, make_with_keywords
from .._extras import require
from .._files import PathLike
from .._folders import held
from .._records import RunResult, Setup, make_setup, runs
from .methods.margins import training_margins
from .settings import DEFAULT_REPEAT, MOST_SEED, Training, default_tuning, new_training

if TYPE_CHECKING:
    from .checkpoints import Checkpoint
    from .monitor import Monitor
    from .sb3 import TeamVecEnv

_KEYWORDS = ("num_envs", "shield", "action_repeat", "collision_penalty", "max_cycles", "noise")
_OVERFLOW = (
    "PPO's loss or weights became NaN or infinite. Keep rewards and observations within a few powers of ten "
    "of 1, or lower ppo.learning_rate in settings.json, and resume."
)


def make_sb3_env(
    scenario: str | Scenario,
    num_envs: int,
    shield: Mapping[str, object] | None = None,
    action_repeat: int = 1,
    *,
    collision_penalty: float = 0.0,
    **arguments: object,
) -> "TeamVecEnv":
    """A Stable-Baselines3 VecEnv with one slot for each agent of each of `num_envs` copies.

    Each slot's info is that of `parallel_env`. `collision_penalty` is taken off every agent's reward in a
    step with a violation. `render_mode="rgb_array"` gives pictures, as for `VecVideoRecorder`. The other
    arguments are as for `vector_env`, with `plant` and `terminate_on_violation`.

    Teammates share an episode, but Stable-Baselines3 counts one for each slot. So `evaluate_policy` with
    `n_eval_episodes=20` sees only 5 layouts of a team of four. `evaluate` counts whole teams.
    """
    require("train", "make_sb3_env")
    from .filming import Screens
    from .sb3 import TeamVecEnv

    max_cycles, noise = (
        cast(int | None, arguments.pop("max_cycles", None)),
        cast(PerAgent, arguments.pop("noise", 0.0)),
    )
    built, keywords = make_with_keywords(scenario, arguments, _KEYWORDS, also=["render_mode", *VIEW_KEYWORDS])
    render_mode = keywords.pop("render_mode", None)
    env = vector_env(
        built, num_envs, shield, action_repeat=action_repeat, max_cycles=max_cycles, noise=noise, **keywords
    )
    if render_mode is None:
        return TeamVecEnv(env, collision_penalty)
    choice("render_mode of a batch:", render_mode, ["rgb_array"])
    mode = None if shield is None else settings_of(built, shield).mode
    return TeamVecEnv(env, collision_penalty, screens=Screens(env, mode))


def train(
    scenario: str | Scenario,
    folder: PathLike,
    shield: Mapping[str, object] | None,
    *,
    steps: int | None = None,
    seed: int = 0,
    action_repeat: int = DEFAULT_REPEAT,
    collision_penalty: float = 0.0,
    minutes: float | None = None,
    max_cycles: int | None = None,
    noise: PerAgent = 0.0,
    overwrite: bool = False,
    progress: bool = False,
    internalize: bool = False,
    **arguments: object,
) -> RunResult:
    """Train PPO, and write the run to `folder`. Ctrl-C saves a checkpoint before it is passed on.

    `resume` goes on from there, also after a kill. If learning diverges, the run is saved as it was after
    its last good update, and FloatingPointError is raised.

    Args:
        steps: Agent-steps: each agent's each action counts once. Rounded up to whole updates. By default
            400,000, or 1,500,000 with `internalize`.
        minutes: Stop after this long, even if steps are left.
        overwrite: Whether an earlier run in `folder` may be replaced.
        progress: Whether to show a progress bar.
        internalize: Also learn the shield's corrections, under a wider margin, so that the policy is
            seldom unsafe without the shield.
        scenario, shield, action_repeat, collision_penalty, max_cycles, noise, arguments: See `make_sb3_env`.

    Returns:
        What `result.json` holds: `steps`, `seconds`, `ended_by`, the `episodes` begun, and the
        `violations`, which counts those of them in which a barrier was negative. Of the control `periods`,
        `periods_taken_over` and `periods_unguarded` are the guard's counts, or None without it.
    """
    training = new_training(steps, seed, action_repeat, collision_penalty, minutes, internalize)
    return train_setup(
        make_setup(scenario, shield, max_cycles, noise, arguments),
        training,
        Path(folder),
        overwrite,
        progress,
    )


def check_trainable(scenario: Scenario) -> None:
    require("train", "Training")
    if scenario.reward is None:
        raise ValueError(
            f"Scenario {scenario.name!r} has no reward to learn from. Give it one with Scenario(reward=...)."
        )


def train_setup(setup: Setup, training: Training, folder: Path, overwrite: bool, progress: bool) -> RunResult:
    check_trainable(setup.scenario)
    with held(folder):
        runs.check_free(folder, overwrite)
        return run_ppo(setup, training, folder, progress, None, partial(runs.clear, folder))


def run_ppo(
    setup: Setup,
    training: Training,
    folder: Path,
    progress: bool,
    checkpoint: "Checkpoint | None",
    prepare_folder: Callable[[], object],
) -> RunResult:
    """`prepare_folder` is called once nothing is left that could refuse to start."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.callbacks import CallbackList
    from stable_baselines3.common.logger import Logger

    from .checkpoints import Progress
    from .methods.internalizing import Corrections, InternalizingPPO
    from .methods.lagrangian import Lagrangian
    from .monitor import Events, Monitor
    from .sb3 import TeamVecEnv

    actions = setup.episode_length / training.action_repeat
    tuning = training.ppo or default_tuning(
        len(setup.scenario.system.actuated_names), training.steps, actions
    )
    shielded, training = _with_its_margin(setup, replace(training, ppo=tuning))
    env = TeamVecEnv(
        shielded.env(tuning.copies, training.action_repeat), training.collision_penalty, lean=True
    )
    env.env.reset(seed=0)
    options = {key: value for key, value in asdict(tuning).items() if key != "copies"}
    options |= {"learning_rate": partial(decaying_rate, first=tuning.learning_rate), "device": "cpu"}
    done, earlier = (checkpoint.steps, checkpoint.progress) if checkpoint else (0, Progress())
    # A run that goes on must not meet its first layouts again.
    seed = int(np.random.default_rng([training.seed, done]).integers(MOST_SEED)) if done else training.seed
    with _one_torch_thread(), _deferred_interrupt() as interrupted:
        with warnings.catch_warnings():
            # Whole teams seldom fill whole minibatches. That does no harm, and no option would mend it.
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            method_class = InternalizingPPO if training.internalize else PPO
            model = method_class("MlpPolicy", env, seed=seed, **options)
        corrections = None
        if training.internalize and isinstance(model, InternalizingPPO):
            model.pull = training.internalize.pull
            model.corrections = corrections = Corrections(env, tuning.n_steps)
        limits = training.lagrangian
        lagrangian = Lagrangian(model, env, limits.cost_limit, limits.multiplier_rate) if limits else None
        if checkpoint is not None:
            checkpoint.restore(model, lagrangian)
        prepare_folder()
        runs.write_settings(folder, "run", {**setup.stored(), **asdict(training)})
        model.set_logger(Logger(None, [Events(folder / runs.TENSORBOARD, done)]))

        def should_stop() -> bool:
            return interrupted.is_set() or monitor.seconds_here > 60 * (training.minutes or math.inf)

        total = max(training.steps, done)
        bar = tqdm(
            desc="Training", total=total, initial=done, unit="step", unit_scale=True, disable=not progress
        )
        monitor = Monitor(env, folder, bar, should_stop, lagrangian, setup.guarded, earlier)
        method = "PPO-Lagrangian" if lagrangian else "Internalizing PPO" if corrections else "PPO"
        title = f"{method} on {setup.scenario.name}, {setup.mode or 'no'} shield"
        with bar, closing(model.logger):
            try:
                callbacks = CallbackList([each for each in (corrections, lagrangian, monitor) if each])
                model.learn(total - done, callbacks, reset_num_timesteps=False)
            except (Exception, KeyboardInterrupt) as error:
                _keep_the_last_good_update(monitor, error, folder, title, done)
                raise
            is_through = model.num_timesteps >= training.steps
            ended_by = "interrupt" if interrupted.is_set() else "steps" if is_through else "time"
            return monitor.finish(title, ended_by)


def _with_its_margin(setup: Setup, training: Training) -> tuple[Setup, Training]:
    """The setup to train in, and the settings with the margin that an internalizing run has or gets."""
    if (method := training.internalize) is None:
        return setup, training
    if setup.shield is None or not setup.scenario.system.barrier_names:
        raise ValueError(
            "To internalize is to learn a shield's corrections, so it needs a shield and barriers. Train "
            "under one, and test with --shield none."
        )
    if method.margin is None:
        method = replace(method, margin=training_margins(setup))
    return setup.with_options({"margin": method.margin}), replace(training, internalize=method)


def _keep_the_last_good_update(
    monitor: "Monitor", error: BaseException, folder: Path, title: str, steps_before: int
) -> None:
    """Save a run that `error` has ended. If that is a divergence, raise an error that says so."""
    reached, has_bad_weights = monitor.model.num_timesteps, not monitor.is_finite()
    has_diverged = has_bad_weights or isinstance(error, FloatingPointError)
    if monitor.roll_back():
        ended_by = "error" if isinstance(error, Exception) else "interrupt"
        monitor.finish(title, "diverged" if has_diverged else ended_by)
        kept = f"{folder} keeps its last good update, of {monitor.model.num_timesteps:,} agent-steps."
    elif steps_before:
        kept = f"{folder} keeps the checkpoint that it had, of {steps_before:,} agent-steps."
    else:
        kept = "No update had succeeded, so there is no checkpoint."
    if has_diverged:
        cause = _OVERFLOW if has_bad_weights else str(error)
        raise FloatingPointError(f"Training diverged by agent-step {reached:,}. {kept} {cause}") from error


def decaying_rate(share_left: float, first: float = 1e-3) -> float:
    """The learning rate. Models of earlier releases call this without `first`."""
    return first * max(share_left, 0.1)


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """So that the weights do not depend on the core count, and parallel runs do not compete for cores."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Holds a first Ctrl-C back until the block ends, so that it cannot land inside an update or a save."""
    interrupted = threading.Event()
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield interrupted
        return

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
