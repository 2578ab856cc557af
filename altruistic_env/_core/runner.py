"""Runs the kernel of a step under one shield, or none, and does the parts that it leaves to Python."""

from functools import partial

import numpy as np

from ..filters._compile import BatchRunner, Job, JobAddress, Programs, Tape
from ..filters._guard import Estimate
from ..filters._model import Array, model_of
from ..filters._solvers import NOTES, FilterCall
from ..scenarios import Scenario
from .nonfinite import diagnose_nonfinite
from .periods import (
    ABSENT,
    ACTING,
    FAILED,
    IN_PYTHON,
    PERIOD,
    PHASE,
    WAITING,
    Places,
    Scratch,
    Step,
    Workspace,
    run_periods,
)
from .shield import Shield
from .task import Period, task_of

_NOTHING = np.zeros((0, 0))


class Runner:
    """Runs `run_periods` for one simulation under one shield, or none, and owns its scratch arrays."""

    def __init__(
        self,
        scenario: Scenario,
        tape: Tape,
        copies: int,
        repeat: int,
        terminates_on_violation: bool,
        shield: Shield | None,
    ) -> None:
        self._scenario = scenario
        self._tape = tape
        self._copies = copies
        self._repeat = repeat
        self._terminates_on_violation = terminates_on_violation
        self._engine = engine = None if shield is None else shield.engine
        self._guard = None if shield is None else shield.guard
        sidestep = None if shield is None else shield.loop.sidestep
        self._tapes = [tape] if sidestep is None else [tape, sidestep.tape]
        nominal = np.zeros((copies, scenario.system.input_dim))
        self._scratch = Scratch(
            nominal=nominal,
            turned=nominal if sidestep is None else nominal.copy(),
            filtered=np.zeros((copies, 0 if engine is None else engine.out_size)),
            notes=np.zeros((copies, NOTES), dtype=np.int64),
            status=np.zeros((copies, 2), dtype=np.int64),
            estimate=Estimate(_NOTHING, _NOTHING)
            if self._guard is None
            else self._guard.new_estimate(copies),
            sidestep_memory=_NOTHING if sidestep is None else sidestep.memory(copies),
        )
        cost = (
            sum(each.length for each in self._tapes)
            + (engine.layout.tape.length if engine else 0)
            + (self._guard.cost if self._guard else 0)
        )
        self._new_batches = partial(BatchRunner, repeat * cost, engine.threads if engine else None)
        self._batches, self._revision = self._new_batches(), 0

    def guard_arguments(self) -> tuple[int, Array]:
        """The next `Step`'s `horizon` and `guard_memory`."""
        return (
            (0, _NOTHING) if self._guard is None else (self._guard.horizon, self._guard.memory(self._copies))
        )

    def run(self, step: Step) -> None:
        """Run a step to its end, calling the kernel again each time that it has waited for Python."""
        if self._guard is not None and self._guard.revision != self._revision:
            self._batches, self._revision = self._new_batches(), self._guard.revision
        while self._batches.run(self._new_job, self._copies, step):
            self._assist(step)
            step = step._replace(is_resumed=1)

    def _assist(self, step: Step) -> None:
        """Raise the error of a team that failed, or else finish the filter of those that wait."""
        scratch = self._scratch
        if (failed := np.flatnonzero(scratch.status[:, PHASE] == FAILED)).size:
            raise FloatingPointError(self._diagnose(step, int(failed[0])))
        if self._engine is not None:
            waiting = np.flatnonzero(scratch.status[:, PHASE] == WAITING)
            x, p = (step.reading, step.known_p) if self._guard is None else scratch.estimate
            self._engine.finish(
                waiting, FilterCall(x, p, scratch.turned, scratch.filtered, scratch.notes, step.known_p)
            )

    def _diagnose(self, step: Step, team: int) -> str:
        """Repeat a team's failed period outside the kernel, and return the error's message."""
        scratch = self._scratch
        x, p, nominal = step.x[[team]], step.p[[team]], scratch.nominal[team]
        u = nominal if self._engine is None else scratch.filtered[team, : nominal.size]
        acting = [step.actuators[team, ACTING]] if step.actuators.size else []
        drawn = [
            each[team, scratch.status[team, PERIOD]] for each in (step.misreadings, step.noise) if each.size
        ]
        out = self._tape(x, p, np.hstack([u, nominal, *acting, *drawn])[None])
        return diagnose_nonfinite(
            self._scenario, Period(*self._tape.slices), out, x, p, np.array(acting or [u])
        )

    def _new_job(self, width: int) -> Job:
        programs, engine, task = Programs(self._tapes, width), self._engine, task_of(self._scenario)
        filtering = None if engine is None else engine.method.new_job(width)
        guarding = None if self._guard is None else self._guard.new_job(width)
        (search, kept), sensor = task.paths.new_search(), task.new_sensor()
        workspace = Workspace(
            programs=programs.records,
            at=Places(*(where.start for where in self._tape.slices[1:])),
            scratch=self._scratch,
            center=task.center,
            half_width=task.half_width,
            repeat=self._repeat,
            terminates_on_violation=int(self._terminates_on_violation),
            parameters=model_of(self._scenario.system).parameters.size,
            search=search,
            sensing=sensor.address if sensor else JobAddress(ABSENT, 0),
            filtering=filtering.address if filtering else JobAddress(IN_PYTHON if engine else ABSENT, 0),
            guarding=guarding.address if guarding else JobAddress(ABSENT, 0),
        )
        return Job(run_periods, workspace, programs, filtering, guarding, kept, sensor)
