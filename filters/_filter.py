"""The safety filter: the input nearest the nominal one, inside the bounds, that meets the rows.

    min |u - nominal|^2    s.t.  lower <= u <= upper,  and by mode:

    independent      each actuated agent's ordinary CBF rows
    collaborative    coupled rows and own rows
    altruistic       coupled rows, own rows and Hamilton rows

`_rows.py` writes the rows out. When they conflict they give way, by the least squared slack, in the
order Hamilton, coupled, own. Bounds never give way.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, PerAgent, choice, count, floats, number
from ._distributed import DistributedSolver
from ._gradient_flow import GradientFlow
from ._hamilton import Explainer
from ._kernels.batch import NOT_FINITE, STATUS, UNSETTLED
from ._kernels.certify import judge, normalise
from ._layout import make_layout
from ._lifts import lowest_lift
from ._node import AgentNode
from ._result import FilterResult
from ._rows import build_rows
from ._settings import DEFAULTS, Controllers, make_settings
from ._symbolic import UserFunction
from ._system import System

SOLVERS = ("distributed", "centralized", "gradient_flow")


class SafetyFilter:
    """Corrects a team's nominal input so that every barrier of `system` stays non-negative.

    Options marked * take one number, or a dict by agent name in which missing agents keep the default.
    One filter serves one caller at a time; give each of your own threads its own.

    Args:
        system: The model.
        mode: `"independent"`, `"collaborative"` or `"altruistic"`.
        solver: `"distributed"` (local problems and y-updates), `"centralized"` (OSQP), or
            `"gradient_flow"` (the paper's local QPs and y-law to the letter, as a slow reference).
        virtual_controller: `"capability"` (the default for agents with bounds), `"half_sontag"` (for those
            without), `"zero"`, a function `(x, near) -> k`, or a dict of these by agent name.
        alpha: * The gain of each lift, h+ included.
        beta: * The gain of the coupled row.
        gamma: * The gain of the own row.
        eta: * How much an agent's safety matters in `altruistic` mode.
        importance: A function `(eta, h) -> weight` that replaces `eta / h`.
        margin: * Taken off every barrier, to cover what is lost while an input is held.
        disturbance: * The rows hold for any disturbance on an agent's x' up to this Euclidean norm.
        max_rounds: The most rounds in one call.
        tolerance: How closely row-mates' multipliers must agree before the rounds stop.
        fallback: Whether the central QP takes over when the rounds do not settle.
        k0: The gain of the y-law in `gradient_flow`. Each round is an Euler step of 0.001.
        threads: The most threads for a batch. None picks by the work and the cores.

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
        alpha: PerAgent = DEFAULTS["alpha"],
        beta: PerAgent = DEFAULTS["beta"],
        gamma: PerAgent = DEFAULTS["gamma"],
        eta: PerAgent = DEFAULTS["eta"],
        importance: UserFunction | None = None,
        margin: PerAgent = DEFAULTS["margin"],
        disturbance: PerAgent = DEFAULTS["disturbance"],
        max_rounds: int = 200,
        tolerance: float = 1e-3,
        fallback: bool = True,
        k0: float = 10.0,
        threads: int | None = None,
    ) -> None:
        if not isinstance(system, System):
            raise ValueError(f"SafetyFilter needs a System, got {type(system).__name__}.")
        if not isinstance(fallback, bool):
            raise ValueError(f"fallback must be True or False, got {fallback!r}.")
        self.system, self.mode, self.solver = system, mode, choice("solver", solver, SOLVERS)
        self._fallback = fallback
        limits = count("max_rounds", max_rounds, most=10**9), number("tolerance", tolerance, positive=True)
        self._tolerance = limits[1]
        k0 = number("k0", k0, positive=True)
        threads = None if threads is None else count("threads", threads)
        numbers = {"alpha": alpha, "beta": beta, "gamma": gamma, "eta": eta, "margin": margin}
        settings = make_settings(
            system, mode, virtual_controller, importance, disturbance=disturbance, **numbers
        )
        rows = build_rows(system, settings)
        self._layout = make_layout(rows)
        self._explainer = Explainer(rows)
        self._lowest_lift = lowest_lift(rows.calculus, rows.lifts)
        self._distributed = DistributedSolver(self._layout, *limits, threads)
        self._flow = (
            GradientFlow(self._layout, self._explainer, *limits, k0) if solver == "gradient_flow" else None
        )
        self._default_parameters = system._parameters.defaults[None]
        self._out_size = system.input_dim + 3 * len(system.barrier_names)
        self._warm: Array | None = None

    def __call__(
        self,
        x: ArrayLike,
        nominal: ArrayLike,
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        explain: bool = False,
    ) -> FilterResult:
        """Filter one team, or a batch along a leading axis.

        Args:
            x: The agents' states, joined in order: (states,) or (batch, states).
            nominal: The actuated agents' inputs, joined in order: (inputs,) or (batch, inputs).
            parameters: Values for this call, by name. Each may have the batch axis.
            explain: Also give `result.terms`: the rows, and the terms of Hamilton's rule.
        """
        system = self.system
        states, wishes = floats("x", x), floats("nominal", nominal)
        if states.ndim not in (1, 2) or states.shape[-1] != system.state_dim or not states.size:
            raise ValueError(
                f"x must have shape ({system.state_dim},) or (batch, {system.state_dim}), got {states.shape}."
            )
        if wishes.shape != (shape := (*states.shape[:-1], system.input_dim)):
            raise ValueError(f"nominal must have shape {shape} to go with x, got {wishes.shape}.")
        if single := states.ndim == 1:
            states, wishes = states[None], wishes[None]
        p = (
            self._default_parameters
            if parameters is None
            else system._parameters.pack(parameters, len(states))
        )
        out, notes = self._solve(states, p, wishes)
        infeasible = False if self._flow is None else self._flow.infeasible[0 if single else ...]
        if single:
            terms = self._explainer.one(states[0], p[0], out[0, : system.input_dim]) if explain else None
            return FilterResult(out[0], notes[0], system.input_dim, terms, infeasible)
        terms = self._explainer.many(states, p, out[:, : system.input_dim]) if explain else None
        return FilterResult(out, notes, system.input_dim, terms, infeasible)

    def node(self, agent: str) -> AgentNode:
        """One actuated agent's part of the `distributed` solver, to run on its own."""
        name = choice("actuated agent", agent, self.system.actuated_names)
        return AgentNode(self.system, self._layout, name, self._tolerance)

    def reset(self, mask: ArrayLike | None = None) -> None:
        """Clear the warm start: of every team, or of those where the boolean `mask` is true."""
        if mask is None:
            self._warm = None
            return
        chosen = np.asarray(mask)
        if (
            chosen.dtype != bool
            or chosen.ndim != 1
            or (self._warm is not None and len(chosen) != len(self._warm))
        ):
            raise ValueError(f"mask must hold one boolean for each team of the last batch, got {mask!r}.")
        if self._warm is not None:
            self._warm[chosen] = 0.0

    def _solve(self, x: Array, p: Array, nominal: Array) -> tuple[Array, Any]:
        """The core, on contiguous float arrays with a batch axis. See `FilterResult` for the outputs."""
        out, notes = np.empty((len(x), self._out_size)), np.zeros((len(x), 3), dtype=np.int64)
        if self.solver == "distributed":
            unsettled = self._distributed.solve(x, p, nominal, out, notes)
            if unsettled == NOT_FINITE:
                self._refuse_non_finite(x, nominal)
        else:
            self._refuse_non_finite(x, nominal)
            if self._warm is None or len(self._warm) != len(x):
                self._warm = np.zeros((len(x), (self._flow or self._central).warm_size))
            if self._flow is None:
                self._solve_centrally(np.arange(len(x)), x, p, nominal, out, notes, self._warm)
                return out, notes
            unsettled = self._flow.solve(x, p, nominal, out, notes, self._warm)
        if unsettled and self._fallback:
            self._solve_centrally(np.flatnonzero(notes[:, UNSETTLED]), x, p, nominal, out, notes, None)
        elif unsettled:
            notes[:, UNSETTLED] = 0
        return out, notes

    @cached_property
    def _central(self) -> Any:
        # Imported late: OSQP and SciPy's sparse code would slow every start, and most runs never need them.
        from ._central import CentralSolver

        return CentralSolver(self._layout)

    def _solve_centrally(
        self, teams: Any, x: Array, p: Array, nominal: Array, out: Array, notes: Any, warm: Array | None
    ) -> None:
        team = tuple(self._layout.team)
        for k, values in zip(teams, self._layout.tape(x[teams], p[teams % len(p)]), strict=True):
            normalise(team, values)
            out[k, : nominal.shape[1]] = self._central.solve(
                values, nominal[k], None if warm is None else warm[k]
            )
            notes[k, STATUS], _ = judge(team, values, True, out[k])

    def _refuse_non_finite(self, x: Array, nominal: Array) -> None:
        system = self.system
        for what, array, slices in (
            ("state", x, system.state_slices),
            ("nominal input", nominal, system.input_slices),
        ):
            if not np.isfinite(array).all():
                team, index = np.argwhere(~np.isfinite(array))[0]
                name = next(name for name, where in slices.items() if index < where.stop)
                place = f" in team {team}" if len(array) > 1 else ""
                raise ValueError(
                    f"The {what} of {name!r}{place} is {array[team, slices[name]].tolist()}. "
                    "Every entry must be finite, not NaN or infinite."
                )
