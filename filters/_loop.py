"""The one loop through which every shield steps: a bare filter, our environments and the wrappers."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._geometry import Clearances
from ._guard import Estimate, Event, Guard
from ._model import Array, Counts, count, warn
from ._sidestep import Sidestep
from ._solvers import Engine

# Teams times the numbers that the shield keeps for each: about 800 MB of floats.
MAX_KEPT_VALUES = 100_000_000

# From the state, the parameters and the filter's answer, each with a batch axis, to an input that exists.
Realise = Callable[[Array, Array, Array], Array]


class ControlLoop:
    """Runs a period's stages in order (observer, sidestep, filter, guard), and gives the shield's warnings.

    Our environments run the same stages fused in one kernel, `_core/periods.py`, and then call `attend`.

    Attributes:
        episode, way_out: What the warnings call an episode, and where they say that a backup is given.
    """

    def __init__(self, engine: Engine, guard: Guard | None, sidestep: Sidestep | None) -> None:
        self.engine = engine
        self.guard = guard
        self.sidestep = sidestep
        self.episode = "An episode"
        self.way_out = "the option `backup`, a function (agent, states) -> input."
        self._told: set[Event] = set()
        self._clearances = Clearances(engine.system) if engine.system.radii else None
        self._has_begun = False

    def check_batch(self, what: str, teams: int) -> None:
        """Refuse a batch for which the shield would keep too many numbers."""
        size = self.engine.out_size + (0 if self.guard is None else self.guard.size)
        if teams > (most := max(MAX_KEPT_VALUES // size, 1)):
            count(f"The shield keeps {size:,} numbers for each team, so {what}", teams, most=most)

    def reset(self, mask: ArrayLike | None = None) -> None:
        """Forget the episode of every team, or of those where the boolean `mask` is true."""
        self.engine.reset(mask)
        self._has_begun = False
        for part in (self.guard, self.sidestep):
            if part is not None:
                part.forget(mask)

    def begin(self, reading: Array, known_p: Array, teams: Sequence[int] | None = None) -> str:
        """Start episodes from these states, in every team or in those listed. Returns what the guard says."""
        self._check_start(*((reading, known_p) if teams is None else (reading[teams], known_p[teams])))
        if self.sidestep is not None:
            self.sidestep.forget(teams)
        if not self.engine.is_compiled:
            self.engine.reset(None if teams is None else np.isin(np.arange(len(reading)), teams))
        if self.guard is None:
            return "off"
        planless = self.guard.begin(reading, known_p, teams)
        self._warn_of_weak_inputs(self.guard)
        if not planless:
            return "clear"
        warn(self._message(self.guard, Event.NO_FIRST_PLAN, 0))
        return "unguarded"

    def step(
        self, reading: Array, known_p: Array, nominal: Array, realise: Realise | None = None
    ) -> tuple[Array, Counts]:
        """Decide one period of a batch. The results are as `Engine.solve`'s, with the input to apply."""
        if self.guard is not None or self.sidestep is not None:
            self.check_batch("the size of a batch", len(reading))
            self.engine.refuse_non_finite(reading, nominal)
        if not self._has_begun:
            self._check_start(reading, known_p)
        return self._decide(reading, known_p, nominal, realise)

    def step_unread(self, known_p: Array | None, nominal: Array) -> tuple[Array, Counts]:
        """As `step`, from the guard's prediction. Without `known_p`, the parameters are predicted too."""
        if self.guard is None:
            raise ValueError(
                "x=None stands for a lost reading, and only the guard can predict the state. Add guard=True, "
                "or give your own estimate."
            )
        self.engine.refuse_non_finite(np.zeros((len(nominal), 0)), nominal)
        predicted, known_p = self.guard.unread(len(nominal), known_p)
        return self._decide(predicted, known_p, nominal, None)

    def warm_up(self, reading: Array, known_p: Array) -> None:
        """Do now the slow work that `step` would do when it first needs it."""
        self.check_batch("the size of a batch", len(reading))
        self.engine.refuse_non_finite(reading, np.zeros((len(reading), 0)))
        estimate = Estimate(reading, known_p) if self.guard is None else self.guard.warm_up(reading, known_p)
        self.engine.warm_up(*estimate, known_p)
        if self.sidestep is not None:
            self.sidestep.tape.warm_up(len(reading))
        if self._clearances is not None:
            self._clearances.overlap(reading, known_p)

    def _decide(
        self, reading: Array, known_p: Array, nominal: Array, realise: Realise | None
    ) -> tuple[Array, Counts]:
        """Run the stages of one period on checked arguments."""
        engine, guard, sidestep, inputs = self.engine, self.guard, self.sidestep, nominal.shape[1]
        x, p = (reading, known_p) if guard is None else guard.observe(reading, known_p)
        if sidestep is not None:
            nominal = sidestep.turn(reading, known_p, nominal)
        out, notes = engine.solve(x, p, nominal, known_p)
        if realise is not None:
            out[:, :inputs] = realise(x, p, out[:, :inputs])
        if guard is not None:
            guard.decide(reading, known_p, out, notes)
            self.attend()
        if sidestep is not None:
            sidestep.note(out[:, :inputs])
        return out, notes

    def attend(self) -> None:
        """Do what the guard's kernel has left to Python, and warn once of each kind of event."""
        if (guard := self.guard) is not None:
            self._warn_of_weak_inputs(guard)
            for event, team in guard.attend():
                if self.claim(event):
                    warn(self._message(guard, event, team))
            if (doubt := guard.paths.doubt()) and self.claim(Event.UNSURE_OF_DIP):
                warn(doubt)

    def claim(self, event: Event) -> bool:
        """Whether the user is still to be told of this kind of event. If so, the caller must tell them."""
        is_new = event not in self._told
        self._told.add(event)
        return is_new

    def _warn_of_weak_inputs(self, guard: Guard) -> None:
        if guard.disturbances.outmatched and self.claim(Event.OUTMATCHED):
            warn(guard.disturbances.complaint())

    def _check_start(self, reading: Array, known_p: Array) -> None:
        self._has_begun = True
        if self._clearances is not None:
            self._clearances.warn_of_overlap(reading, known_p)

    def _message(self, guard: Guard, event: Event, team: int) -> str:
        """The warning for an event, which this team has met."""
        if event == Event.NO_FIRST_PLAN:
            return (
                f"{self.episode} starts with no plan: no backup keeps the barriers up from its first state. "
                "The guard says 'unguarded' and does the least harm until one does. Start further inside the "
                f"safe set, or give a way out with {self.way_out}"
            )
        if event == Event.OUTRAN_HORIZON:
            return (
                f"{self.episode} has outrun the guard's horizon of {guard.horizon:,} periods. A way out is "
                "checked no further than that, so a barrier may still go negative after 'clear'. Set the "
                "shield option `lookahead` to the length of the longest episode."
            )
        if event == Event.OUTMATCHED:
            return guard.disturbances.complaint()
        lost = "The guard has lost its plan. It says 'unguarded' and does the least harm until it finds one."
        if (worst := guard.worst_miss(team)) is None:
            return (
                f"{lost} The states moved as the model says, so a parameter has changed, or something has "
                "come into view that lay beyond the horizon. Change parameters by less or sooner, or "
                "raise the shield's option `lookahead`."
            )
        push = "a higher `disturbance`" if guard.disturbances.is_declared else "`disturbance`"
        return (
            f"{lost} The plant is not the model: state {worst.state} of {worst.agent!r} was most off, by "
            f"{worst.size:.3g} in one period. Correct the model, or set the shield's options: `delay` if "
            "inputs act late, a higher `reserve` if they are weak, a wider `margin` for a noisy sensor, or "
            f"{push} for a push."
        )
