"""The batched core under every kind of environment: copies of a scenario, one step at a time."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..filters._model import Array, PerAgent, count, model_of, per_agent
from ..scenarios import Scenario, read_options
from .accuracy import integration_accuracy
from .periods import LOWEST, PERIODS
from .runner import Runner
from .shield import Shield
from .starts import Options, Seeds, Starts, generators
from .task import Period, task_of

# Copies times the numbers in one step: about 400 MB of floats.
MAX_BATCH_VALUES = 50_000_000
_NO_NOISE = np.zeros((0, 0, 0))


class Simulation:
    """`x` and `p` are replaced, never written to, so a caller may keep them to go back.

    A step is `repeat` periods, or fewer if the episode ends. `tally` is laid out in `periods`.
    """

    def __init__(
        self, scenario: Scenario, copies: int, max_cycles: int | None, noise: PerAgent, repeat: int = 1
    ) -> None:
        self.scenario, system = scenario, scenario.system
        self.max_cycles = count("max_cycles", scenario.max_cycles if max_cycles is None else max_cycles)
        bounds = per_agent("noise", noise, system.agent_names, 0.0)
        self._noise = bounds if bounds.any() else None
        self._state_starts = np.array([where.start for where in system.state_slices.values()])
        self._state_sizes = np.diff(self._state_starts, append=system.state_dim)

        task = task_of(scenario)
        self._tape, self._look = task.period(self._noise is not None), task.look
        self.at = Period(*self._tape.slices)
        # Only the noise is kept for each period of a step.
        drawn = 0 if self._noise is None else repeat * system.state_dim
        what = f"With action_repeat={repeat} and noise, num_envs" if drawn and repeat > 1 else "num_envs"
        self.copies = count(what, copies, most=max(MAX_BATCH_VALUES // (self._tape.size + drawn), 1))
        self._repeat, self._runners = repeat, dict[Shield | None, Runner]()
        self._row_shape = (copies, self.at.observations.start + len(task.agents))
        self._observation_shape = (copies, *task.observation_shape)
        self.tally = np.zeros((copies, LOWEST + len(system.barrier_names) + system.state_dim))
        self._starts = Starts(scenario)
        self.rngs: list[np.random.Generator] = []
        self.x = np.zeros((copies, system.state_dim))
        self.p = np.tile(model_of(system).parameters.defaults, (copies, 1))
        self.first_x = np.zeros_like(self.x)  # where each episode began
        self.final_p = self.p  # as a batch's last step left them, before any reset

    @property
    def started(self) -> bool:
        return bool(self.rngs)

    def reset(self, seed: Seeds, options: Options, shield: Shield | None) -> None:
        """Start every copy anew. Copy k is seeded with `seed + k`. Either may be a list, by copy."""
        fixed = self._starts.read_options(options, self.copies)
        rngs = generators(seed, self.rngs, self.copies)
        drawn = [self._starts.draw(rng, given, shield) for rng, given in zip(rngs, fixed, strict=True)]
        x, p = (np.array(part) for part in zip(*drawn, strict=True))
        if not self.started and (warning := integration_accuracy(self.scenario, x[:1], p[:1]).warning):
            warnings.warn(warning, stacklevel=4)
        self.x, self.p = x, p
        self.rngs = rngs
        self._begin_tallies(slice(None))
        if shield is not None:
            shield.cover(self.max_cycles)
            shield.begin(self.x, self.p)

    def restart(self, copies: Sequence[int], shield: Shield | None) -> None:
        x, p = self.x.copy(), self.p.copy()
        for k in copies:
            x[k], p[k] = self._starts.draw(self.rngs[k], {}, shield)
        self.x, self.p = x, p
        for k in copies:
            self._begin_tallies(k)
        if shield is not None:
            shield.begin(x, p, copies)

    def _begin_tallies(self, copies: Any) -> None:
        tally, late = self.tally, self.tally.shape[1] - self.x.shape[1]
        tally[copies, :LOWEST], tally[copies, LOWEST:late], tally[copies, late:] = 0.0, np.inf, self.x[copies]
        self.first_x[copies] = self.x[copies]

    def set_parameters(self, values: Mapping[str, Any], copies: Sequence[int] | None = None) -> None:
        """Of all copies, or of those listed. A value is one for them all, or has an axis over them."""
        chosen = range(self.copies) if copies is None else copies
        rows = [count("The index of a copy", k, least=0, most=self.copies - 1) for k in chosen]
        scenario, p = self.scenario, self.p.copy()
        p[rows] = model_of(scenario.system).parameters.pack(
            read_options(scenario, values), len(rows), p[rows]
        )
        self.p = p

    def look(self, copies: Any = slice(None)) -> tuple[Array, Array]:
        """The true barriers and the flat observations of `copies`, now."""
        out = self._look(self.x[copies], self.p[copies])
        return out[:, self._look.slices[0]], out[:, self._look.slices[1]]

    def advance(self, actions: Array, shield: Shield | None) -> tuple[Array, Any, Any]:
        """Hold joined actions for one step, after clipping them to [-1, 1] in place.

        Returns its rows, observations and notes, as `periods` lays them out. A failure moves no copy.
        """
        if (runner := self._runners.get(shield)) is None:
            runner = Runner(self.scenario, self._tape, self.copies, self._repeat, shield)
            self._runners[shield] = runner
        noise = _NO_NOISE if self._noise is None else self._draw_noise(self._noise)
        x, p, tally = self.x.copy(), self.p.copy(), self.tally.copy()
        rows, observations = np.empty(self._row_shape), np.empty(self._observation_shape, np.float32)
        notes = np.empty((self.copies, PERIODS + 1), np.int64)
        runner.run(self.max_cycles, noise, (actions, x, p, tally, rows, observations, notes))
        self.x, self.p, self.tally = x, p, tally
        return rows, observations, notes

    def _draw_noise(self, bounds: Array) -> Array:
        """For each copy, period and agent, a random direction at the full bound."""
        draws = np.array([rng.standard_normal((self._repeat, self.x.shape[1])) for rng in self.rngs])
        norms = np.sqrt(np.add.reduceat(draws * draws, self._state_starts, axis=2))
        return draws * np.repeat(bounds / norms, self._state_sizes, axis=2)
