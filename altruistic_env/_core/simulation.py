"""The batched core under every kind of environment: copies of a scenario, one control period at a time."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..filters._model import Array, PerAgent, count, model_of, per_agent
from ..scenarios import Scenario, read_options
from .accuracy import integration_accuracy
from .blame import blame
from .shield import Shield
from .starts import Options, Seeds, Starts, generators
from .task import CHECKSUM, Period, task_of

# Copies times repeats times the numbers in one period: about 400 MB of floats.
MAX_BATCH_VALUES = 50_000_000


class Simulation:
    """`x` and `p` are replaced, never written to, so a caller may keep them to go back.

    `repeat` is the number of periods whose outputs the caller keeps at once.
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
        self._center, self._half_width = task.center[None], task.half_width[None]
        self._tape, self._look = task.period(self._noise is not None), task.look
        self.at = Period(*self._tape.slices)
        self._parameters_move = self.at.parameters.stop > self.at.parameters.start
        what = "num_envs" if repeat == 1 else f"With action_repeat={repeat}, num_envs"
        self.copies = count(what, copies, most=max(MAX_BATCH_VALUES // (self._tape.size * repeat), 1))
        self._starts = Starts(scenario)
        self.rngs: list[np.random.Generator] = []
        self.x = np.zeros((copies, system.state_dim))
        self.p = np.tile(model_of(system).parameters.defaults, (copies, 1))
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
        if shield is not None:
            shield.cover(self.max_cycles)
            shield.begin(self.x, self.p)

    def restart(self, copies: Sequence[int], shield: Shield | None) -> None:
        x, p = self.x.copy(), self.p.copy()
        for k in copies:
            x[k], p[k] = self._starts.draw(self.rngs[k], {}, shield)
        self.x, self.p = x, p
        if shield is not None:
            shield.begin(x, p, copies)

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

    def advance(self, actions: Array, shield: Shield | None) -> tuple[Array, Any]:
        """Hold joined actions in [-1, 1] for one period. Returns rows as in `Period`, and the notes."""
        u = nominal = self._center + self._half_width * actions
        notes = None
        if shield is not None:
            filtered, notes = shield.solve(self.x, self.p, nominal)
            u = filtered[:, : nominal.shape[1]]
        held = (u, nominal) if self._noise is None else (u, nominal, self._draw_noise(self._noise))
        out = self._tape(self.x, self.p, np.concatenate(held, axis=1))
        if not math.isfinite(out[0, CHECKSUM] if self.copies == 1 else out[:, CHECKSUM].sum()):
            raise FloatingPointError(blame(self.scenario, self.at, out, self.x, self.p, u))
        self.move_to(out)
        return out, notes

    def move_to(self, rows: Array) -> None:
        """Put each copy where its row of an `advance` leaves it."""
        self.x = rows[:, self.at.state].copy()
        if self._parameters_move:
            self.p = rows[:, self.at.parameters].copy()

    def _draw_noise(self, bounds: Array) -> Array:
        """For each agent, a random direction at the full bound."""
        draws = np.array([rng.standard_normal(self.x.shape[1]) for rng in self.rngs])
        norms = np.sqrt(np.add.reduceat(draws * draws, self._state_starts, axis=1))
        return draws * np.repeat(bounds / norms, self._state_sizes, axis=1)
