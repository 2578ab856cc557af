"""The batched core under every kind of environment: copies of a scenario, one step at a time."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ..filters._model import Array, Counts, PerAgent, Singles, count, flag, model_of, per_agent, warn
from ..scenarios import Scenario, read_options
from .accuracy import integration_accuracy
from .periods import LOWEST, PERIODS, Step
from .plant import Errors, Plant, PlantOptions
from .runner import Runner
from .shield import Shield
from .starts import Options, Seeds, Starts, generators
from .task import Extras, Look, Period, task_of

# Copies times the numbers in one step: about 400 MB of floats.
MAX_BATCH_VALUES = 50_000_000
_NO_NOISE = np.zeros((0, 0, 0))


class Simulation:
    """Copies of a scenario that step together: their states, parameters, generators and tallies.

    A step is `repeat` control periods, or fewer if the episode ends. It replaces `x`, `p` and `errors` with
    new arrays, so a caller may keep the old ones to go back to.

    Attributes:
        x, p: The true states and packed parameters, with a row for each copy. A shield or a controller gets
            `reading` and `known_p` instead.
        errors: How each copy's plant differs from the model in this episode.
        tally: (copy, entry): each episode's running totals, see `periods.STEPS`.
        at, greatest_corrections, applied_sum: Where each part lies in a step's outcome.
    """

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        max_cycles: int | None,
        noise: PerAgent,
        repeat: int = 1,
        plant: PlantOptions | None = None,
        terminate_on_violation: bool = False,
    ) -> None:
        self.scenario, system = scenario, scenario.system
        self.max_cycles = count("max_cycles", scenario.max_cycles if max_cycles is None else max_cycles)
        self.terminates_on_violation = flag("terminate_on_violation", terminate_on_violation)
        bounds = per_agent("noise", noise, system.agent_names, 0.0)
        self._noise = bounds if bounds.any() else None
        self._state_starts = np.array([where.start for where in system.state_slices.values()])
        self._state_sizes = np.diff(self._state_starts, append=system.state_dim)

        task, self._plant = task_of(scenario), Plant(scenario, plant)
        extras = Extras(self._plant.has_actuator_errors, self._plant.has_sensor_errors)
        self._paths = task.paths
        self._was_unsure = False  # whether an unfinished search for dips has been warned of
        self._tape = task.period(extras)
        self._look = Look(scenario)
        self._hidden = task.hidden
        # Only the noise is kept for each period of a step.
        drawn = ((self._noise is not None) + extras.misreading) * repeat * system.state_dim
        what = f"With action_repeat={repeat} and noise, num_envs" if drawn and repeat > 1 else "num_envs"
        most = MAX_BATCH_VALUES // (self._tape.slices[-1].start + drawn + self._plant.size)
        self.copies = count(what, copies, most=max(most, 1))
        self._repeat = repeat
        self._runners: dict[Shield | None, Runner] = {}
        self.at = Period(*self._tape.slices)
        tail = self.at.observations.start
        self.greatest_corrections = slice(tail, tail + len(task.agents))
        self.applied_sum = slice(tail + len(task.agents), tail + len(task.agents) + system.input_dim)
        self._observation_shape = (copies, *task.observation_shape)
        minima = len(system.barrier_names) + self.at.away.stop - self.at.away.start
        self.tally = np.zeros((copies, LOWEST + minima + system.state_dim))
        self._starts = Starts(scenario)
        self.rngs: list[np.random.Generator] = []
        self.x = np.zeros((copies, system.state_dim))
        self._parameters = model_of(system).parameters
        self.p = np.tile(self._parameters.packed_defaults, (copies, 1))
        self.errors = self._plant.blank(copies)
        self.final_p = self.p  # as a batch's last step left them, before any reset
        self._covered = self.max_cycles  # the length that the shield was last told
        self.guard_at_start = "off"  # what the guard said of the last reset

    @property
    def reading(self) -> Array:
        """The state as the sensors give it. With exact ones, it is `x` itself."""
        return self.x + self.errors.misreading if self._plant.has_sensor_errors else self.x

    @property
    def known_p(self) -> Array:
        """The parameters, with the hidden ones at their defaults."""
        return self._hidden.known(self.p)

    @property
    def started(self) -> bool:
        return bool(self.rngs)

    def reset(self, seed: Seeds, options: Options, shield: Shield | None) -> None:
        """Start every copy anew. Copy k is seeded with `seed + k`. Either may be a list, by copy."""
        fixed = self._starts.read_options(options, self.copies)
        rngs = generators(seed, self.rngs, self.copies)
        drawn = [self._starts.draw(rng, given, shield) for rng, given in zip(rngs, fixed, strict=True)]
        x, p = np.array([x for x, _ in drawn]), self._parameters.stack([p for _, p in drawn])
        if shield is None:
            self._starts.clearances.warn_of_overlap(x, p)
        if not self.started and (warning := integration_accuracy(self.scenario, x[:1], p[:1]).warning):
            warnings.warn(warning, stacklevel=4)
        self.x, self.p = x, p
        self.rngs = rngs
        self.errors = self._plant.redraw(self.errors, range(self.copies), rngs)
        self._begin_tallies(slice(None))
        if shield is not None:
            if shield.guard is not None and shield.guard.awaits_state:
                typical_x, typical_p = self._starts.typical()
                shield.guard.balance_near(typical_x, self._hidden.known(typical_p))
            if shield.guard is not None:
                shield.guard.trust_model(self._noise is None and not self._plant.size)
            self._cover(shield)
            self.guard_at_start = shield.loop.begin(self.reading, self.known_p)

    def restart(self, copies: Sequence[int], shield: Shield | None) -> None:
        """Begin new episodes in the listed copies, from their own generators."""
        x, drawn = self.x.copy(), [self._starts.draw(self.rngs[k], {}, shield) for k in copies]
        x[copies] = [state for state, _ in drawn]
        self.x, self.p = x, self._parameters.replaced(self.p, copies, [p for _, p in drawn])
        self.errors = self._plant.redraw(self.errors, copies, self.rngs)
        for k in copies:
            self._begin_tallies(k)
        if shield is not None:
            shield.loop.begin(self.reading, self.known_p, copies)

    def _begin_tallies(self, copies: int | slice) -> None:
        tally, end = self.tally, self.tally.shape[1] - self.x.shape[1]
        tally[copies, :LOWEST] = 0.0
        tally[copies, LOWEST:end] = np.inf
        tally[copies, end:] = self.x[copies]

    def set_parameters(self, values: Mapping[str, object], copies: Sequence[int] | None = None) -> None:
        """Change parameters in all copies, or in those listed.

        Each value serves all those copies, or has a leading axis with an entry for each.
        """
        chosen = range(self.copies) if copies is None else copies
        rows = [count("The index of a copy", k, least=0, most=self.copies - 1) for k in chosen]
        new = self._parameters.pack(read_options(self.scenario, values), len(rows), self.p[rows])
        self.p = self._parameters.replaced(self.p, rows, new) if rows else self.p

    def look(self, copies: slice | list[int] = slice(None)) -> tuple[Array, Array]:
        """The true barriers and the flat observations of `copies`, now."""
        return self._look(self.x[copies], self.p[copies], self.reading[copies])

    def advance(self, actions: Array, shield: Shield | None) -> tuple[Array, Singles, Counts]:
        """Hold joined actions for one step, after clipping them to [-1, 1] in place.

        Returns the `outcomes`, `observations` and `notes` of its `Step`. If it raises, no copy has moved.
        """
        if (runner := self._runners.get(shield)) is None:
            runner = self._runners[shield] = Runner(
                self.scenario, self._tape, self.copies, self._repeat, self.terminates_on_violation, shield
            )
        if shield is not None and self._covered != self.max_cycles:
            self._cover(shield)
        plant, errors, x, p = self._plant, self.errors, self.x.copy(), self.p.copy()
        # By position, since keywords would cost time in every step.
        step = Step(
            self.max_cycles,
            _NO_NOISE if self._noise is None else self._draw_noise(self._noise),
            plant.misreadings(errors, self._repeat, self.rngs) if plant.has_sensor_errors else _NO_NOISE,
            actions,
            x,
            p,
            self.reading if plant.has_sensor_errors else x,
            self._hidden.known(p),
            errors.actuators.copy() if plant.has_actuator_errors else errors.actuators,
            self.tally.copy(),
            np.empty((self.copies, self.applied_sum.stop)),
            np.empty(self._observation_shape, np.float32),
            np.empty((self.copies, PERIODS + 1), np.int64),
            *runner.guard_arguments(),
        )
        runner.run(step)
        self.x, self.p, self.tally = x, p, step.tally
        if plant.size:
            self.errors = Errors(step.actuators, errors.noise_width, self._last_misreading(step))
        if shield is not None:
            shield.loop.attend()
        if (doubt := self._paths.doubt()) and not self._was_unsure:
            self._was_unsure = True
            warn(doubt)
        return step.outcomes, step.observations, step.notes

    def _last_misreading(self, step: Step) -> Array:
        """The sensors' error at the end of each copy's last period in this step."""
        if not self._plant.has_sensor_errors:
            return self.errors.misreading
        if self._repeat == 1:
            return step.misreadings[:, 0]
        return step.misreadings[np.arange(self.copies), step.notes[:, PERIODS] - 1]

    def _cover(self, shield: Shield) -> None:
        """Tell the shield how long an episode is, so that the guard's horizon covers it."""
        self._covered = self.max_cycles
        shield.cover(self.max_cycles)

    def _draw_noise(self, bounds: Array) -> Array:
        """Draw the noise on x', as (copy, period, state). Each agent's part has the norm of its bound."""
        draws = np.array([rng.standard_normal((self._repeat, self.x.shape[1])) for rng in self.rngs])
        norms = np.sqrt(np.add.reduceat(draws * draws, self._state_starts, axis=2))
        return draws * np.repeat(bounds / norms, self._state_sizes, axis=2)
