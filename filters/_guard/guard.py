"""A filter's guard: each team's memory, and the calls of its kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .._compile import BatchRunner, Job
from .._geometry import Paths
from .._model import Array, Counts, Flags, Indices, Records, entry_names
from .._rows import Calculus, entries
from .._solvers import GUARD, NOTES, PLAN_STEPS, Engine
from .backups import STOP, Backup, GivenBackups, make_backups, read_backups
from .balance import BALANCE, derive_balance, doubtful_groups
from .disturbances import Disturbances
from .jobs import make_menus, new_guard_job
from .kernels.memory import memory_size, recall
from .kernels.records import (
    CLEAR,
    NONE,
    STANDING,
    STANDING_SIZE,
    STEP,
    UNGUARDED,
    Event,
    GuardCall,
    Proof,
    Rules,
    Task,
)
from .options import GuardOptions
from .proofs import Proofs
from .tapes import compile_rules

# A short plan's steps, for judging whether a batch is worth a second thread.
_USUAL_STEPS = 12
_NO_INPUTS, _NO_NOTES = np.zeros((0, 0)), np.zeros((0, NOTES), dtype=np.int64)


class Estimate(NamedTuple):
    """What the filter and the guard decide from: see `observer`."""

    x: Array
    p: Array  # the parameters, offsets and paddings


class Miss(NamedTuple):
    """By how much one state differed from its prediction in one period."""

    agent: str
    state: str
    size: float


class Guard:
    """Checks that a plan exists after the filter's answer, and replaces the answer if none does.

    `revision` counts the changes after which a job from `new_job` is out of date.
    """

    _rules: Rules

    def __init__(
        self, engine: Engine, options: GuardOptions, backup: GivenBackups, disturbance: Array
    ) -> None:
        self._engine = engine
        self.options = options
        self.paths = Paths(engine.system, options.period, options.substeps)
        calculus = self._new_calculus()
        self.disturbances = Disturbances(calculus, disturbance, options.period)
        self._menus = make_menus([])
        self._is_passive = ~np.isin(calculus.agent_of_state, calculus.agent_of_input)
        self._is_indirect = ~np.isin(np.arange(calculus.x.numel()), entries(ca.sparsify(calculus.g))[0])
        given, nominal = read_backups(calculus, backup)
        backups = make_backups(calculus, options.period, given, nominal)
        self._compile(calculus, backups)
        # Whether these groups need a balancing backup shows only near a state: see `balance_near`.
        self._doubtful = [] if given else doubtful_groups(calculus)
        if self._doubtful:
            laws = [backups[self.backup_names.index(STOP)].law, ca.SX(0, 1) if nominal is None else nominal]
            self._stop_and_nominal = ca.Function("laws", [calculus.x, calculus.p], laws)
        self.balancing: tuple[str, ...] = ()  # the agents that have one
        self.balance_problems: tuple[str, ...] = ()  # why others that need one have none
        self._memory = np.zeros((0, memory_size(self._rules)))
        self.estimate = self.new_estimate(0)  # of the last `observe`
        self.cost = _USUAL_STEPS * self._tapes[STEP].length
        self.revision = 0
        self._batches = BatchRunner(self.cost, engine.threads)
        self.look_ahead(options.horizon)

    @property
    def size(self) -> int:
        """How many numbers it keeps for each team."""
        return self._memory.shape[1] + self.estimate.x.shape[1] + self.estimate.p.shape[1]

    @property
    def awaits_state(self) -> bool:
        return bool(self._doubtful) or self.disturbances.is_due

    def balance_near(self, x: Array, p: Array) -> None:
        """Once, derive what needs a typical state, which by default is the first.

        That is a backup for the agents that must balance there, and what the declared disturbance means.
        """
        self.disturbances.derive_near(x, p)
        if not self._doubtful:
            return
        calculus = self._new_calculus()
        options = self.options
        stop, nominal = self._stop_and_nominal(calculus.x, calculus.p)
        found = derive_balance(
            calculus,
            self._doubtful,
            stop,
            x,
            p[: calculus.parameters.numel()],
            options.period,
            options.substeps,
        )
        if found.law is not None:
            nominal = nominal if nominal.numel() else None
            self._compile(calculus, make_backups(calculus, options.period, {BALANCE: found.law}, nominal))
            self._proofs.restrict(self._menus.menus.size > 0)
            self.look_ahead(self.horizon)
            self._revise()
        self._doubtful = []
        self.balancing = found.agents
        self.balance_problems = found.problems

    def trust_model(self, is_trusted: bool) -> None:
        """Say whether the plant is known to be the model. If so, the reserve waits for a first difference."""
        is_trusted &= not self.disturbances.is_declared
        if is_trusted != self.options.is_trusted:
            self.options = self.options._replace(is_trusted=is_trusted)
            self._rules = self._rules._replace(is_trusted=int(is_trusted))
            self._revise()

    def look_ahead(self, periods: int) -> None:
        """Set the horizon. A plan that was made for fewer periods no longer counts."""
        self.horizon = periods
        self._proofs.cover(periods)

    def restrict(self, choices: Sequence[tuple[Indices, Array]]) -> None:
        """Let backups apply only inputs that exist. A pair is some inputs' indices, and rows of values."""
        old = self._menus
        new = make_menus(choices)
        if not (np.array_equal(old.menus, new.menus) and np.array_equal(old.indices, new.indices)):
            self._menus = new
            self._proofs.restrict(bool(choices))
            self._mark_fading()
            self._revise()
        elif np.array_equal(old.values, new.values):
            return
        else:
            old.values[:] = new.values  # the jobs read this array, so they need not be made anew
        _standings(self._memory)["steps_left"] = 0

    def memory(self, teams: int) -> Array:
        """What each team of a batch of this size remembers. Another size starts afresh."""
        if len(self._memory) != teams:
            self._memory = self._blank(teams)
        return self._memory

    def new_estimate(self, teams: int) -> Estimate:
        rules = self._rules
        size = rules.first_padding + rules.floors.size - rules.states
        return Estimate(np.zeros((teams, rules.states)), np.zeros((teams, size)))

    def observe(self, reading: Array, known_p: Array) -> Estimate:
        """Take a period's readings, and return what the filter is to decide from."""
        if self.awaits_state:
            self.balance_near(reading[0], known_p[0])
        memory = self.memory(len(reading))
        self._known_p = known_p
        if len(self.estimate.x) != len(reading):
            self.estimate = self.new_estimate(len(reading))
        x, p = self.estimate
        self._run(
            GuardCall(
                Task.OBSERVE.value, NONE, self.horizon, reading, known_p, x, p, memory, _NO_INPUTS, _NO_NOTES
            )
        )
        return self.estimate

    def unread(self, teams: int, known_p: Array | None) -> tuple[Array, Array]:
        """The arguments for a period with no reading. `observe` writes its prediction over their NaNs."""
        if len(self._memory) != teams or not _standings(self._memory)["periods"].all():
            raise ValueError(
                "x=None stands for a lost reading, so the filter must have had one for each team since its "
                "last reset. Give the first state of an episode."
            )
        rules = self._rules
        given = self._known_p if known_p is None else known_p
        p = np.repeat(given, teams // len(given), axis=0)
        if known_p is None:
            p[:, : rules.moving - rules.states] = np.nan
        return np.full((teams, rules.states), np.nan), p

    def admit(self, has_come: Flags, x: Array) -> None:
        """Take the states of agents that are seen for the first time as they are, and not as errors."""
        memory = recall.py_func(self._rules, self._memory[0])
        is_new = has_come.repeat([at.stop - at.start for at in self._engine.system.state_slices.values()])
        for kept in (memory.last_read, memory.first_state, memory.forecast):
            kept[: x.size][is_new] = x[is_new]

    def warm_up(self, x: Array, p: Array) -> Estimate:
        """Derive and compile all that a batch of this size may need. Returns a first period's estimate."""
        self.balance_near(x[0], p[0])
        self.full_length_reasons()
        self._batches.warm_up(self.new_job, len(x))
        estimate = self.new_estimate(len(x))
        memory = self._blank(len(x))
        self._run(
            GuardCall(Task.OBSERVE.value, NONE, self.horizon, x, p, *estimate, memory, _NO_INPUTS, _NO_NOTES)
        )
        return estimate

    def decide(self, reading: Array, known_p: Array, out: Array, notes: Counts) -> None:
        """After `observe`, replace the filter's answers in `out` by the inputs to apply, and note why."""
        x, p = self.estimate
        self._run(
            GuardCall(Task.DECIDE.value, NONE, self.horizon, reading, known_p, x, p, self._memory, out, notes)
        )

    def rehearse(self, x: Array, p: Array, candidates: Array) -> tuple[Flags, Array]:
        """Whether each input would be `clear`, and what would be applied. For one team, before `decide`."""
        teams = len(candidates)
        x, p, memory = (np.repeat(each, teams, axis=0) for each in (x, p, self._memory))
        out = np.array(candidates, dtype=np.float64, order="C")
        notes = np.zeros((teams, NOTES), dtype=np.int64)
        self._run(
            GuardCall(Task.DECIDE.value, NONE, self.horizon, x, self._known_p, x, p, memory, out, notes)
        )
        return notes[:, GUARD] == CLEAR, out

    def forget(self, mask: ArrayLike | None = None) -> None:
        """Clear the memory of every team, or of those where the boolean `mask` is true."""
        if mask is None:
            self._memory = self._blank(0)
        elif len(self._memory):
            if np.shape(mask) != (len(self._memory),):
                raise ValueError(f"mask must hold one boolean for each team of the last batch, got {mask!r}.")
            self._memory[np.asarray(mask)] = 0.0

    def begin(self, reading: Array, known_p: Array, teams: Sequence[int] | None = None) -> int:
        """Plan from the starts of all teams, or of those listed. Returns how many have no plan."""
        self.balance_near(reading[0], known_p[0])
        if teams is None or len(self._memory) != len(reading):
            self._memory, notes = self._start(NONE, reading, known_p)
        else:
            self._memory[teams], notes = self._start(NONE, reading[teams], known_p[teams])
        return notes[:, GUARD].tolist().count(UNGUARDED)

    def holding_backups(self, x: Array, p: Array) -> dict[str, Flags]:
        """For each backup and team, whether it keeps every barrier non-negative from there."""
        self.balance_near(x[0], p[0])
        return {name: self.try_backup(backup, x, p)[0] for backup, name in enumerate(self.backup_names)}

    def try_backup(self, backup: int, x: Array, p: Array) -> tuple[Flags, Counts]:
        """For each team, whether this backup holds from there, and how many periods were simulated."""
        notes = self._start(backup, np.ascontiguousarray(x), np.ascontiguousarray(p))[1]
        return notes[:, GUARD] == CLEAR, notes[:, PLAN_STEPS]

    def full_length_reasons(self) -> dict[str, str | None]:
        """For each backup, why its plans run to full length, or until they rest. None for an affine loop."""
        states = self._rules.backups["proof"]
        states[states == Proof.UNASKED] = Proof.WANTED
        self._make_envelopes()
        return dict(zip(self.backup_names, self._proofs.reasons(), strict=True))

    def attend(self) -> list[tuple[Event, int]]:
        """Do what the kernel has left to Python. Returns each kind of event, with a team that met it."""
        if not self._rules.needs_python[0]:
            return []
        self._rules.needs_python[0] = 0
        self._make_envelopes()
        events = _standings(self._memory)["events"]
        return [(event, int(met.argmax())) for event in Event if (met := events & event.value).any()]

    def worst_miss(self, team: int) -> Miss | None:
        """The largest difference from the model in this team's episode, if there was any beyond rounding."""
        misses = recall.py_func(self._rules, self._memory[team]).worst_miss  # type: ignore[attr-defined]
        if not misses.any():
            return None
        return Miss(*entry_names(self._engine.system, "x")[int(misses.argmax())], float(misses.max()))

    def new_job(self, width: int) -> Job:
        """One thread's guard, for tapes that run so many teams at once."""
        return new_guard_job(
            self._rules,
            self._tapes,
            self._proofs,
            self._menus,
            self._engine,
            self.paths,
            self.disturbances,
            width,
        )

    def _new_calculus(self) -> Calculus:
        system = self._engine.system
        return Calculus(system, np.zeros(len(system.agent_names)), is_observed=True)

    def _compile(self, calculus: Calculus, backups: Sequence[Backup]) -> None:
        self.backup_names = [backup.name for backup in backups]
        self._rules, self._tapes = compile_rules(
            calculus, backups, self._engine, self.paths, self.options, self.disturbances
        )
        self._proofs = Proofs(calculus, backups, self._rules, self.options.substeps)
        self._mark_fading()

    def _mark_fading(self) -> None:
        """Mark the offsets that no input can cancel at once. Carried for good, they may doom every plan.

        A car that cannot reverse cannot undo an offset on its position's rate, such as Euler's method leaves
        while it brakes. A team that balances leans against its offsets, and falls if a plan forgets them.
        """
        if BALANCE in self.backup_names:
            self._rules.may_fade[:] = self._is_passive
        else:
            self._rules.may_fade[:] = self._is_indirect | (self._menus.menus.size > 0)

    def _make_envelopes(self) -> None:
        if self._proofs.make_wanted():
            self._revise()

    def _revise(self) -> None:
        """Mark all jobs as out of date, after a change to what they point at."""
        self.revision = self.revision + 1
        self._batches = BatchRunner(self.cost, self._engine.threads)

    def _blank(self, teams: int) -> Array:
        return np.zeros((teams, self._memory.shape[1]))

    def _start(self, only: int, reading: Array, known_p: Array) -> tuple[Array, Counts]:
        """Search for first plans, with `only` one backup or NONE for all. Returns memory and notes."""
        memory = self._blank(len(reading))
        x, p = self.new_estimate(len(reading))
        notes = np.zeros((len(reading), NOTES), dtype=np.int64)
        self._run(
            GuardCall(Task.BEGIN.value, only, self.horizon, reading, known_p, x, p, memory, _NO_INPUTS, notes)
        )
        if self._rules.needs_python[0]:
            self._make_envelopes()
        return memory, notes

    def _run(self, call: GuardCall) -> None:
        self._batches.run(self.new_job, len(call.x), call)


def _standings(memory: Array) -> Records:
    return memory[:, :STANDING_SIZE].view(STANDING)[:, 0]  # type: ignore[return-value]
