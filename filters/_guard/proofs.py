"""Which backups' plans can end early, and their proofs. Each is made when it is first wanted."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from .._compile import nonlinear_input
from .._model import Counts, Records, entry_names, is_read, model_of, new_records
from .._rows import Calculus, entries
from .backups import Backup
from .envelope import LinearLoop, NoEnvelopeError, NonlinearLoopError, make_envelope
from .kernels.records import INTERVAL, Envelopes, Proof, Rules
from .rest_proofs import RestTapes
from .tapes import velocity_of


class Proofs:
    """Makes and keeps the proofs with which each backup's plans may end before their horizon."""

    def __init__(self, calculus: Calculus, backups: Sequence[Backup], rules: Rules, substeps: int) -> None:
        system = calculus.system
        self._rules = rules
        self._substeps = substeps
        z = ca.vertcat(calculus.x, calculus.p)
        u = ca.SX.sym("u", system.input_dim)
        z_and_u = ca.vertcat(z, u)
        parameters = model_of(system).parameters
        self._velocity = ca.Function("velocity", [z_and_u], [velocity_of(calculus, u)[: rules.moving]])
        self._laws = [ca.Function("law", [z_and_u], [ca.densify(backup.law)]) for backup in backups]
        self._defaults = np.zeros(z_and_u.numel())
        self._defaults[system.state_dim : rules.first_offset] = parameters.defaults
        self._is_variable = np.ones(z_and_u.numel(), dtype=bool)
        self._is_variable[system.state_dim : z.numel()] = False
        self._is_variable[system.state_dim + entries(ca.sparsify(calculus.rates))[0]] = True
        self._names = {k: f"{name} of {agent!r}" for k, (agent, name) in enumerate(entry_names(system, "x"))}
        for name, where in parameters.slices.items():
            self._names |= {
                system.state_dim + k: f"the moving parameter {name!r}" for k in range(where.start, where.stop)
            }
        self._horizon = 0
        self._made: dict[int, tuple[Counts, Records]] = {}
        self._by_law: dict[str, tuple[Counts, Records]] = {}
        self.resting: dict[int, RestTapes] = {}  # by backup. They serve any horizon.
        self._reasons: dict[int, str] = {}
        self._assumed = np.full((len(backups), z.numel()), np.nan)
        self._is_restricted = False
        self.envelopes = self._table()

    def cover(self, horizon: int) -> None:
        """Drop the envelopes if they are too short for this horizon."""
        if horizon > self._horizon:
            self._horizon = horizon
            self._forget()

    def restrict(self, is_restricted: bool) -> None:
        self._is_restricted = is_restricted
        self._forget()

    def make_wanted(self) -> bool:
        """Make the proofs that kernels have asked for. Returns whether any is new."""
        states = self._rules.backups["proof"]
        before = len(self._made) + len(self.resting)
        for backup in np.flatnonzero(states == Proof.WANTED).tolist():
            states[backup] = self._make(backup)
        if len(self._made) + len(self.resting) == before:
            return False
        self.envelopes = self._table()
        return True

    def reasons(self) -> list[str | None]:
        """For each backup, why its plans run to full length, or None. All must have been wanted and made."""
        return [self._reasons.get(backup) for backup in range(len(self._laws))]

    def _forget(self) -> None:
        self._made = {}
        self._reasons = {}
        self._by_law = {}
        self._rules.backups["proof"] = Proof.UNASKED

    def _make(self, backup: int) -> Proof:
        """Try to make a backup's proof, and say which kind it got."""
        rules = self._rules
        try:
            loop = self._linear_loop(backup)
            # Laws that differ by a constant, such as idle and the bounds, have one envelope.
            if (key := loop.law.serialize()) not in self._by_law:
                self._by_law[key] = make_envelope(
                    loop, rules.watched, rules.period, self._substeps, self._horizon
                )
            self._made[backup] = self._by_law[key]
        except NoEnvelopeError as error:
            self._reasons[backup] = str(error)
            if not isinstance(error, NonlinearLoopError) or rules.backups[backup]["is_filtered"]:
                return Proof.IMPOSSIBLE
            self._reasons[backup] += ", so a plan ends only once it comes to rest"
            if backup not in self.resting:
                self.resting[backup] = RestTapes(self._velocity, self._laws[backup], rules.period)
            return Proof.AT_REST
        return Proof.ENVELOPE

    def _linear_loop(self, backup: int) -> LinearLoop:
        """The Jacobians of a backup's closed loop. Raises `NoEnvelopeError` unless it is affine."""
        rules = self._rules
        if not rules.may_end_early:
            raise NoEnvelopeError("full_plans is set")
        if self._is_restricted:
            raise NoEnvelopeError("the actions are discrete")
        for what, function in (("the dynamics are", self._velocity), ("it is", self._laws[backup])):
            if (entry := nonlinear_input(function, self._is_variable)) is not None:
                raise NonlinearLoopError(f"{what} not linear in {self._names.get(entry, 'an input')}")
        if rules.backups[backup]["is_filtered"]:
            raise NoEnvelopeError("it goes through the filter, which is not linear, until it keeps one input")

        z_and_u = self._velocity.sx_in(0)
        size = self._assumed.shape[1]
        variables = np.flatnonzero(self._is_variable)
        # Constant entries of z among the moving ones get columns of zeros.
        spread = ca.DM.triplet(
            list(range(variables.size)),
            variables.tolist(),
            ca.DM.ones(variables.size),
            variables.size,
            z_and_u.numel(),
        )
        jacobians = [
            ca.jacobian(function(z_and_u), z_and_u[variables.tolist()])
            for function in (self._velocity, self._laws[backup])
        ]
        reads = is_read(z_and_u, ca.vertcat(*(ca.vec(each.nz[:]) for each in jacobians)))
        self._assumed[backup] = np.where(reads & ~self._is_variable, self._defaults, np.nan)[:size]
        velocity, law = (
            ca.sparsify(each @ spread) for each in ca.Function("slopes", [z_and_u], jacobians)(self._defaults)
        )
        return LinearLoop(velocity[:, : rules.moving], velocity[:, size:], law[:, : rules.moving])

    def _table(self) -> Envelopes:
        """Join the envelopes into one table, and tell each backup where its rows are."""
        row_starts = [np.zeros(0, dtype=np.int64)]
        parts = [new_records(0, INTERVAL)]
        for backup, (starts, intervals) in self._made.items():
            self._rules.backups["first_row"][backup] = sum(map(len, row_starts))
            self._rules.backups["covers"][backup] = self._horizon
            row_starts.append(starts + sum(map(len, parts)))
            parts.append(intervals)
        table = new_records(sum(map(len, parts)), INTERVAL)
        np.concatenate(parts, out=table)
        return Envelopes(np.concatenate(row_starts), table, self._assumed)
