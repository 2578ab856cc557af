"""The safety filter: the input nearest the nominal one that meets the CBF constraints.

    min sum_i w_i (u_i - nominal_i)^2    s.t.  lower <= u <= upper,  and by mode:

    independent      each actuated agent's ordinary CBF constraints
    collaborative    coupled and own constraints
    altruistic       coupled, own and Hamilton constraints

`_rows/rows.py` gives the formula of each. If no input meets them all, they are relaxed by the least squared
slack: first Hamilton's, then the coupled ones, then the agents' own. The bounds are never relaxed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ._guard import DEFAULT_RESERVE, Guard, check_plant_options, guard_options
from ._loop import ControlLoop
from ._model import (
    Array,
    PerAgent,
    System,
    Thawing,
    UserFunction,
    choice,
    count,
    flag,
    floats,
    listing,
    model_of,
    number,
    warn,
)
from ._result import FilterResult
from ._rows import DEFAULTS, Calculus, Controllers, build_rows, lift, make_settings, weaknesses
from ._sidestep import Sidestep
from ._solvers import SOLVERS, AgentNode, Engine, InputWeights, SolverOptions, input_scales


class SafetyFilter(Thawing):
    """Corrects a team's nominal input so that every barrier of `system` stays non-negative.

    Options marked * take one number, or a dict by agent name in which missing agents keep the default.
    The gains, `eta` and `margin` also take barriers' names: `"cart/wall"`, or `"*/wall"` for every agent's.
    The gains are 5 by default, or 0.25 / `period` if that is less.
    One filter serves one caller at a time; give each of your own threads its own.

    Args:
        system: The model.
        mode: `"independent"`, `"collaborative"` or `"altruistic"`.
        solver: `"distributed"` (local problems and y-updates), `"centralized"` (OSQP), or
            `"gradient_flow"` (the paper's local QPs and y-law to the letter, as a slow reference).
        virtual_controller: `"capability"` (the default for agents with bounds), `"half_sontag"` (for those
            without), `"zero"`, a function `(x, near) -> k`, or a dict of these by agent name.
        alpha: * The gain of each step `h <- L_f h + alpha h` of the high-order CBF, up to its last term h+.
            A lower gain makes an agent slow down earlier.
        beta: * The gain of the coupled constraint.
        gamma: * The gain of the agent's own constraint.
        eta: * How much an agent's safety matters in `altruistic` mode.
        importance: A function `(eta, h) -> weight` that replaces `eta / h` as a barrier's weight in
            Hamilton's rule.
        margin: * The filter keeps `h - margin` non-negative. This covers the fall of a barrier between two
            calls, while the input is held.
        disturbance: * The constraints hold for any disturbance on an agent's x' up to this Euclidean norm.
            The guard's plans allow for it too.
        input_weights: The cost `w` of each input's squared correction. It is 1 by default, so the inputs'
            units decide which one is corrected most. `"bounds"` measures each correction against its input's
            range. A dict by agent name takes one weight, or one for each of the agent's inputs.
        max_rounds: The most rounds of the distributed solver in one call. In a round every agent solves its
            own QP, and exchanges messages with the agents with which it shares a constraint.
        tolerance: How closely the multipliers of a constraint's members must agree before the rounds stop.
        fallback: Whether to solve the whole team's QP centrally when the rounds do not converge.
        k0: The gain of the y-law in `gradient_flow`. Each round is an Euler step of 0.001.
        threads: The most threads for a batch. None picks by the work and the cores.
        period: How long each answer is held, in seconds.
        guard: Whether to check each answer by simulation. An answer passes if a backup controller can keep
            the team safe after it, and is otherwise replaced by the backup's input. It needs `period` and
            `lookahead`, and exactly one call in each period.
        lookahead: For how many periods a backup must keep the team safe. Use an episode's length.
        substeps: The guard's RK4 steps in each period.
        backup: Your own backup controller `(agent, states) -> input`, or a list of them. The guard tries
            these before the ones that it derives from the system.
        full_plans: Simulate every backup for all of `lookahead`. By default a simulation ends as soon as the
            rest of it is proved safe.
        reserve: The share of each input's range that the guard's plans leave unused, so that it can correct
            for a plant that differs from the model.
        observer: Whether the guard estimates the model's error from its past predictions, and plans for it.
            A number up to 1 fixes the estimate's gain, which otherwise adapts.
        delay: The periods by which your plant is known to apply each input late.
        sidestep: Whether an agent that is held up turns its nominal input aside, to get past a deadlock.
            It changes inputs that were safe, and needs one call for each period.

    >>> from altruistic_env import Agent, System
    >>> cart = Agent("cart", 1, input_matrix=lambda x: [[1]], barriers=[lambda x: 1 - x])
    >>> result = SafetyFilter(System([cart]), "independent")([0.9], [2.0])
    >>> result.u.round(3).tolist(), result.status == "safe"
    ([1.0], True)
    """

    def __init__(
        self,
        system: System,
        mode: str = "collaborative",
        *,
        solver: str = "distributed",
        virtual_controller: Controllers = None,
        alpha: PerAgent | None = None,
        beta: PerAgent | None = None,
        gamma: PerAgent | None = None,
        eta: PerAgent = DEFAULTS["eta"],
        importance: UserFunction | None = None,
        margin: PerAgent = DEFAULTS["margin"],
        disturbance: PerAgent = DEFAULTS["disturbance"],
        input_weights: InputWeights = None,
        max_rounds: int = 200,
        tolerance: float = 1e-3,
        fallback: bool = True,
        k0: float = 10.0,
        threads: int | None = None,
        period: float | None = None,
        guard: bool = False,
        lookahead: int | None = None,
        substeps: int = 1,
        backup: UserFunction | Sequence[UserFunction] | None = None,
        full_plans: bool = False,
        reserve: float = DEFAULT_RESERVE,
        observer: bool | float = True,
        delay: int = 0,
        sidestep: bool = False,
    ) -> None:
        if not isinstance(system, System):
            raise ValueError(f"SafetyFilter needs a System, got {type(system).__name__}.")
        fallback = flag("fallback", fallback)
        options = None
        if not flag("guard", guard):
            check_plant_options(reserve, observer, delay)
            given = lookahead, substeps, backup, full_plans, reserve, observer, delay
            if given != (None, 1, None, False, DEFAULT_RESERVE, True, 0):
                raise ValueError(
                    "lookahead, substeps, backup, full_plans, reserve, observer and delay belong to the "
                    "guard. Add guard=True."
                )
        elif period is None or lookahead is None:
            raise ValueError(
                "guard=True needs period, the seconds for which you hold each input, and lookahead, the "
                "number of periods for which a way out must hold, such as an episode's length."
            )
        else:
            options = guard_options(period, substeps, lookahead, full_plans, reserve, observer, delay)
        self.system, self.mode, self.solver = system, mode, choice("solver", solver, SOLVERS)
        solver_options = SolverOptions(
            max_rounds=count("max_rounds", max_rounds, most=10**9),
            tolerance=number("tolerance", tolerance, positive=True),
            k0=number("k0", k0, positive=True),
            threads=None if threads is None else count("threads", threads),
        )
        numbers = {"alpha": alpha, "beta": beta, "gamma": gamma, "eta": eta, "margin": margin}
        settings = make_settings(
            system, mode, virtual_controller, importance, period, disturbance=disturbance, **numbers
        )
        scales = input_scales(system, input_weights)
        rows = build_rows(system, settings, is_observed=options is not None)
        for weakness in () if guard else weaknesses(rows.calculus, rows.lifts, settings, period):
            warn(weakness)
        engine = Engine(rows, scales, solver, solver_options, fallback)
        del rows  # most of a large team's memory, which the guard can now reuse
        self._loop = ControlLoop(
            engine,
            None if options is None else Guard(engine, options, backup, settings.disturbance),
            Sidestep(system, period) if flag("sidestep", sidestep) else None,
        )
        # Kept for `_weaknesses`. The user's functions are left out, since they may not pickle.
        self._plain_settings = replace(
            settings, controllers=dict.fromkeys(settings.controllers, "zero"), importance=None
        )
        self._period = period
        self._parameters = model_of(system).parameters
        self._default_parameters = self._parameters.packed_defaults[None]

    def __call__(
        self,
        x: ArrayLike | None,
        nominal: ArrayLike,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        explain: bool = False,
    ) -> FilterResult:
        """Filter one team, or a batch along a leading axis.

        Args:
            x: The agents' states, joined in order: (states,) or (batch, states). With the guard, None says
                that this period has no reading. The filter then decides from the guard's prediction, also of
                the parameters unless they are given.
            nominal: The actuated agents' inputs, joined in order: (inputs,) or (batch, inputs).
            parameters: Values for this call, by name. Each may have the batch axis.
            explain: Also give `result.terms`: the constraints, and the terms of Hamilton's rule. They
                cover the barriers that you declared, and not the bodies' clearances.
        """
        system, engine, guard = self.system, self._loop.engine, self._loop.guard
        nominals = floats("nominal", nominal)
        # With no reading, the nominal input alone gives the size of the batch.
        states = np.zeros((*nominals.shape[:-1][:1], 0)) if x is None else self._states(x)
        if nominals.shape != (shape := (*states.shape[:-1], system.input_dim)):
            raise ValueError(f"nominal must have shape {shape} to go with x, got {nominals.shape}.")
        if single := states.ndim == 1:
            states, nominals = states[None], nominals[None]
        p = self._pack(parameters, len(states))
        if x is None:
            out, notes = self._loop.step_unread(None if parameters is None else p, nominals)
        else:
            out, notes = self._loop.step(states, p, nominals)
        if explain:
            states, p = (states, p[:, : self._parameters.size]) if guard is None else guard.estimate
        infeasible = False if (by_team := engine.method.infeasible) is None else by_team[0 if single else ...]
        symbols, u = engine.layout.symbols, slice(system.input_dim)
        if single:
            terms = symbols.explainer.one(states[0], p[0], out[0, u]) if explain else None
            return FilterResult(out[0], notes[0], system.input_dim, terms, infeasible)
        terms = symbols.explainer.many(states, p, out[:, u]) if explain else None
        return FilterResult(out, notes, system.input_dim, terms, infeasible)

    def warm_up(self, x: ArrayLike, parameters: Mapping[str, ArrayLike] | None = None) -> None:
        """Do now all the importing, deriving and compiling that a later call might.

        Call it before a real-time loop. It changes nothing in the running episode, and gives no warnings.

        Args:
            x: A typical state, or a batch of the size that later calls will have. The guard derives
                its backup for balancing near this state, in place of the first call's.
            parameters: As for a call.
        """
        states = np.atleast_2d(self._states(x))
        p = self._pack(parameters, len(states))
        self._loop.warm_up(states, p)
        _ = self._loop.engine.layout.symbols.explainer  # for `explain=True`

    def _states(self, x: ArrayLike) -> Array:
        """A copy of `x` as floats, with its shape checked."""
        states, size = floats("x", x), self.system.state_dim
        if states.ndim not in (1, 2) or states.shape[-1] != size or not states.size:
            raise ValueError(f"x must have shape ({size},) or (batch, {size}), got {states.shape}.")
        return states

    def _pack(self, parameters: Mapping[str, ArrayLike] | None, teams: int) -> Array:
        """The packed parameters: a row for each team, or one row of defaults for all."""
        return self._default_parameters if parameters is None else self._parameters.pack(parameters, teams)

    def node(self, agent: str) -> AgentNode:
        """One actuated agent's part of the `distributed` solver, to run on its own.

        A node has no guard and no sidestep, and warns if this filter has either.
        """
        name, loop = choice("actuated agent", agent, self.system.actuated_names), self._loop
        if self.system.radii:
            raise ValueError(
                "A node has a fixed list of peers, and a body's change as it moves. Call the filter itself, "
                "or declare the pairs as PairBarriers."
            )
        dropped = ["sidestep"] * (loop.sidestep is not None)
        if loop.guard is not None:
            dropped += ["guard", *["delay"] * (loop.guard.options.delay > 0)]
        if self.solver != "distributed":
            dropped.append("solver")
        if dropped:
            warn(
                f"A node runs only the rounds of the distributed filter, so it drops {listing(dropped)} of "
                "this filter's options. Call the filter itself if you need them."
            )
        for weakness in () if loop.guard is None else self._weaknesses:
            warn(weakness)
        return AgentNode(self.system, loop.engine.layout, name, loop.engine.tolerance)

    @cached_property
    def _weaknesses(self) -> list[str]:
        """The warnings that this filter would have given without its guard, which a node lacks."""
        settings = self._plain_settings
        calculus = Calculus(self.system, settings.disturbance)
        return weaknesses(calculus, lift(calculus, settings), settings, self._period)

    def reset(self, mask: ArrayLike | None = None) -> None:
        """Begin a new episode: for every team, or for those where the boolean `mask` is true.

        It clears the solver's warm start, the guard's plan and its estimate of the model's error, and the
        sidestep's memory.
        """
        self._loop.reset(mask)


def loop_of(safety: SafetyFilter) -> ControlLoop:
    """A filter's `ControlLoop`. Environments step it directly, and so skip the checks of `__call__`."""
    return safety._loop  # noqa: SLF001
