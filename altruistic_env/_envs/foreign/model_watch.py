"""Telling the user when an environment does not move as its model says."""

import warnings

import casadi as ca
import numpy as np

from ...filters._compile import Tape
from ...filters._guard import MOVE_ROUNDING, Event, precision_of
from ...filters._loop import ControlLoop
from ...filters._model import Array, Flags, PerAgent, entry_names, model_of, per_agent
from ...scenarios import Scenario

# These two set when a warning is given, and are not tuned.
# A state disagrees in a step if the model misses this share of its move.
_MISSED_SHARE = 0.2
# The weight of the newest step in the running share of such steps. The warning comes when that passes a half.
_RECENT = 0.05
# The `stacklevel` at which a warning points at the user's call of `step`.
_USERS_CALL = 4


class ModelWatch:
    """Compares an environment's steps with the model, and warns once of each kind of difference.

    States and parameters have a batch axis of one.
    """

    def __init__(self, scenario: Scenario, disturbance: PerAgent, loop: ControlLoop) -> None:
        system = self._system = scenario.system
        (x, p), u = model_of(system).symbols(), ca.SX.sym("u", system.input_dim)
        f, g, _, _ = model_of(system).function(x, p)
        self._euler_move = Tape([x, p, u], [scenario.period * (f + g @ u)])
        self._reach = Tape([x, p], [scenario.period * ca.fabs(g) @ np.abs(system.input_bounds).max(axis=0)])
        self._greatest_move = np.zeros(system.state_dim)
        self._sizes = [where.stop - where.start for where in system.state_slices.values()]
        bounds = per_agent("disturbance", disturbance, system.agent_names, 0.0)
        self._allowed = scenario.period * np.repeat(bounds, self._sizes)
        self._share, self._loop = np.zeros(system.state_dim), loop
        self._has_disagreed = False

    def compare(
        self, x: Array, p: Array, u: Array, predicted: Array, real: Array, real_p: Array, is_absent: Flags
    ) -> None:
        """Take one step's outcome, and warn if most recent steps have disagreed with the model."""
        if self._has_disagreed:
            return
        # Simulators differ in how they integrate. Whatever lies between these moves fits the equations.
        moves = np.concatenate([predicted - x, self._euler_move(x, p, u), self._euler_move(real, real_p, u)])
        moved = (real - x)[0]
        missed = np.maximum(moves.min(axis=0) - moved, moved - moves.max(axis=0))
        size = np.maximum(np.abs(moved), np.abs(moves[0]))
        disagrees = missed > _MISSED_SHARE * size + self._allowed
        self._greatest_move = np.maximum(self._greatest_move, np.abs(moves[0]))
        if disagrees.any():
            digits = np.array([precision_of.py_func(value) for value in x[0]]) * 2 * np.abs(x[0])
            rounding = digits + MOVE_ROUNDING * np.maximum(self._greatest_move, self._reach(x, p)[0])
            disagrees &= missed > _MISSED_SHARE * size + self._allowed + rounding
        self._share += _RECENT * ((disagrees & ~is_absent.repeat(self._sizes)) - self._share)
        worst = int(self._share.argmax())
        if self._share[worst] > 0.5:
            self._has_disagreed = True
            agent, name = entry_names(self._system, "x")[worst]
            warnings.warn(
                f"The environment keeps disagreeing with the system: state {name} of {agent!r} last moved by "
                f"{moved[worst]:.3g} where the system says {moves[0, worst]:.3g}. The shield is only as good "
                "as its model. Check the equations, the period, the order of the states and the units of "
                "the actions. Set `delay` if they act late, and `disturbance` for noise in the motion. If "
                "`state` reads a noisy sensor, give `true_state` too.",
                stacklevel=_USERS_CALL,
            )

    def surprised(self, barrier: int, value: float, misses: Array) -> None:
        """Warn that a barrier went negative in a step that the model found safe.

        The guard would tell of the same event a step later, so only one of the two warns.
        """
        if not self._loop.claim(Event.LOST_PLAN):
            return
        lost = "" if self._loop.guard is None else " The guard has lost its plan."
        worst = int(np.abs(misses).argmax())
        agent, name = entry_names(self._system, "x")[worst]
        warnings.warn(
            f"Barrier {self._system.barrier_names[barrier]!r} fell to {value:.3g} in a step that was safe by "
            f"the system's equations: state {name} of {agent!r} was most off, by {abs(misses[worst]):.3g}."
            f"{lost} Correct the model, set `delay` if actions act late, or raise `margin` to cover the "
            "error.",
            stacklevel=_USERS_CALL,
        )
