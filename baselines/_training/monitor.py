"""Watches PPO: metrics, TensorBoard, the progress bar and checkpoints."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import TensorBoardOutputFormat
from torch import nn
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from ..._core import Episode
from ..._envs import parts_of
from .._files import write_csv, write_json, writing
from .._policies import POLICY_FILE, TrainedPolicy
from .._records import RunResult, plot_learning, runs, summarise
from .checkpoints import Metrics, Progress, save_checkpoint
from .locks import write_despite_lock
from .methods.lagrangian import Lagrangian
from .sb3 import TeamVecEnv

_CHECKPOINT_SECONDS = 30.0
_TASK = ("task_return", "success", "stalled")
_SHIELD = ("min_barrier", "clearance", "corrected", "altruism_relaxed", "relaxed", "fallback", "rounds")
_GUARD = ("took_over", "unguarded")
# Running totals of control periods, and the count in an `Episode` that each adds up.
_PERIODS: dict[str, Literal["steps", "took_over", "unguarded"]] = {
    "periods": "steps",
    "periods_taken_over": "took_over",
    "periods_unguarded": "unguarded",
}
_COLUMNS = (
    "steps",
    "seconds",
    "episodes",
    "violations",
    *_TASK,
    *_SHIELD,
    *_GUARD,
    *_PERIODS,
    "safe_success",
)


class Events(TensorBoardOutputFormat):
    """TensorBoard's log. It drops what a killed run had logged after the `steps` that it goes on from."""

    def __init__(self, folder: Path, steps: int) -> None:
        self._folder, self._is_closed = folder, False
        with writing(folder):
            self.writer = SummaryWriter(str(folder), purge_step=steps + 1 if steps else None)

    def write(
        self, key_values: dict[str, object], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        with writing(self._folder):
            super().write(key_values, key_excluded, step)

    def close(self) -> None:
        with writing(self._folder):
            super().close()


class _Update(NamedTuple):
    """A copy of all that a checkpoint holds, taken after a good update."""

    steps: int
    epochs: int
    weights: dict[str, object]
    optimizer: dict[str, object]
    lagrangian: dict[str, object] | None
    progress: Progress


class Monitor(BaseCallback):
    """Writes one row of metrics for each PPO update, from the episodes that ended since the last."""

    def __init__(
        self,
        env: TeamVecEnv,
        folder: Path,
        bar: tqdm,
        should_stop: Callable[[], bool],
        lagrangian: Lagrangian | None,
        guarded: bool,
        earlier: Progress,
    ) -> None:
        super().__init__()
        self._env, self._folder, self._bar, self._should_stop = env, folder, bar, should_stop
        self._lagrangian, self._guarded, self._earlier = lagrangian, guarded, earlier
        self._more: Callable[[], Metrics] = lagrangian.figures if lagrangian else dict
        self._recent: list[Episode] = []
        self._curve = list(earlier.curve)
        self._violating = np.zeros(env.env.num_envs, dtype=bool)
        self._started = time.monotonic()
        self._saved = -math.inf
        self._episodes, self._violations = earlier.episodes, earlier.violations
        self._periods_ended = earlier.periods
        self._last_good: _Update | None = None
        self._rolled_back: Progress | None = None

    @property
    def seconds_here(self) -> float:
        """Since training began, or was resumed."""
        return time.monotonic() - self._started

    def progress(self) -> Progress:
        """Episodes under way count too, so that no takeover is missed. With no guard, its counts are None."""
        if self._rolled_back is not None:
            return self._rolled_back
        running = parts_of(self._env.env).episodes
        totals = self._plus([running.totals(copy, False) for copy in range(self._env.env.num_envs)])
        return Progress(
            round(self._earlier.seconds + self.seconds_here, 2),
            self._episodes,
            self._earlier.unfinished + int(np.count_nonzero(running.steps)),
            self._violations,
            {key: total if self._guarded or key == "periods" else None for key, total in totals.items()},
            self._curve,
        )

    def _plus(self, episodes: Sequence[Episode]) -> dict[str, int | None]:
        return {
            key: None if total is None else total + sum(episode[_PERIODS[key]] for episode in episodes)
            for key, total in self._periods_ended.items()
        }

    def _on_rollout_start(self) -> None:
        # Here the last rollout has been learnt from.
        if len(self._curve) == len(self._earlier.curve):
            return
        self._check_finite()
        policy = self.model.policy
        self._last_good = _Update(
            steps=self.model.num_timesteps,
            epochs=vars(self.model)["_n_updates"],
            weights=deepcopy(policy.state_dict()),
            optimizer=deepcopy(policy.optimizer.state_dict()),
            lagrangian=deepcopy(self._lagrangian.state()) if self._lagrangian else None,
            progress=replace(self.progress(), curve=list(self._curve)),
        )
        if time.monotonic() - self._saved > _CHECKPOINT_SECONDS:
            self.checkpoint()

    def _on_training_end(self) -> None:
        self._check_finite()

    def is_finite(self) -> bool:
        """Whether all weights are finite, and the critic's loss, whose overflow would stop learning."""
        networks = [self.model.policy, *([self._lagrangian.critic] if self._lagrangian else [])]
        return math.isfinite(self.logger.name_to_value.get("train/value_loss", 0.0)) and all(
            weights.isfinite().all() for network in networks for weights in network.parameters()
        )

    def _check_finite(self) -> None:
        if not self.is_finite():
            raise FloatingPointError("PPO's loss or weights are not finite.")

    def roll_back(self) -> bool:
        """Go back to the last good update since training began or was resumed. False if there was none."""
        if (good := self._last_good) is None:
            return False
        self.model.num_timesteps, vars(self.model)["_n_updates"] = good.steps, good.epochs
        self.model.policy.load_state_dict(good.weights)
        self.model.policy.optimizer.load_state_dict(good.optimizer)
        if self._lagrangian is not None and good.lagrangian is not None:
            self._lagrangian.restore(good.lagrangian)
        self._curve, self._rolled_back = good.progress.curve, good.progress
        return True

    def _on_step(self) -> bool:
        info = self._env.last_info
        # Counted when they happen, so that an episode that never ends cannot hide one.
        violated = info["cost"] > 0
        self._violations += int((violated & ~self._violating).sum())
        self._violating |= violated
        for copy, episode in info["episodes"].items():
            self._violating[copy] = False
            self._recent.append(episode)
            self._episodes += 1
            self._periods_ended = self._plus([episode])
        return not self._should_stop()

    def _on_rollout_end(self) -> None:
        summary = dict(summarise(self._recent, self._env.env.scenario)) if self._recent else {}
        self._recent = []
        progress, more = self.progress(), self._more()
        figures: dict[str, Any] = {**summary, **vars(progress), **progress.periods, **more}
        figures |= {"steps": self.model.num_timesteps} | dict.fromkeys(() if self._guarded else _GUARD)
        self._curve.append(metrics := {key: figures.get(key) for key in (*_COLUMNS, *more)})
        for group, keys in (
            ("task", (*_TASK, "safe_success")),
            ("shield", ("violations", *_SHIELD, *_GUARD, "periods_taken_over", "periods_unguarded")),
            ("lagrangian", more),
        ):
            for key in keys:
                if metrics[key] is not None:
                    self.logger.record(f"{group}/{key}", metrics[key])
        if summary:
            self._bar.set_postfix(
                {"return": f"{metrics['task_return']:.2f}", "violations": self._violations}, False
            )
        self._bar.update(min(self.model.num_timesteps, self._bar.total) - self._bar.n)

    def checkpoint(self) -> None:
        """The model comes first: the other files can be made again from it."""
        save = partial(
            save_checkpoint, model=self.model, progress=self.progress(), lagrangian=self._lagrangian
        )
        write_despite_lock(self._folder / runs.MODEL, save)
        # They describe a policy that this run has left behind.
        for name in (runs.RESULT, runs.EVALUATION):
            with suppress(PermissionError):
                (self._folder / name).unlink(missing_ok=True)
        env, policy = self._env.env, self.model.policy
        linear = [
            layer
            for layer in (*policy.mlp_extractor.policy_net, policy.action_net)
            if isinstance(layer, nn.Linear)
        ]
        layers = [(layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in linear]
        trained = TrainedPolicy(layers, env.action_repeat, env.scenario.name, guarded=self._guarded)
        write_despite_lock(self._folder / POLICY_FILE, trained.save)
        columns = self._columns()
        write_despite_lock(
            self._folder / runs.METRICS,
            lambda path: write_csv(path, columns, zip(*columns.values(), strict=True)),
        )
        self._saved = time.monotonic()

    def _columns(self) -> dict[str, list[float | None]]:
        return {key: [metrics.get(key) for metrics in self._curve] for key in (*_COLUMNS, *self._more())}

    def finish(self, title: str, ended_by: str) -> RunResult:
        """Write the last checkpoint, the learning curve and the result."""
        if not self._curve or self._curve[-1]["steps"] != self.model.num_timesteps:
            self._on_rollout_end()
            self.logger.dump(self.model.num_timesteps)
        self.checkpoint()
        metrics = {key: np.array(values, dtype=float) for key, values in self._columns().items()}
        write_despite_lock(self._folder / runs.CURVE, lambda path: plot_learning(metrics, title, path))
        totals = self.progress()
        result = RunResult(
            steps=self.model.num_timesteps,
            seconds=round(totals.seconds, 1),
            episodes=totals.episodes + totals.unfinished,
            violations=totals.violations,
            ended_by=ended_by,
            periods=totals.periods["periods"],
            periods_taken_over=totals.periods["periods_taken_over"],
            periods_unguarded=totals.periods["periods_unguarded"],
        )
        write_despite_lock(self._folder / runs.RESULT, lambda path: write_json(path, result))
        return result
