"""Drawing a start inside the filter's safe set: every term of each high-order CBF, h to h+, is >= 0."""

import difflib
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeVar

import casadi as ca
import numpy as np

from ..filters._geometry import Clearances
from ..filters._model import Array, count, finite, model_of
from ..filters._rows import default_gains, lowest_lift
from ..scenarios import Scenario, read_options
from .plant import Hidden
from .shield import Shield, default_lifts, lift_tape, settings_of

# How many starts are drawn before giving up. Not tuned.
_DRAWS = 200

Seed = int | np.random.Generator | None
Seeds = int | Sequence[Seed] | None
Options = Mapping[str, object] | Sequence[Mapping[str, object] | None] | None
_Value = TypeVar("_Value")


def generators(seed: Seeds, present: Sequence[np.random.Generator], copies: int) -> list[np.random.Generator]:
    """A random generator for each copy, from the seeds.

    A generator that is given is used as it is, and a copy without a seed keeps its `present` one.
    """
    seeds: Sequence[Seed]
    if isinstance(seed, list | tuple):
        seeds = _one_each("seed", seed, copies)
    else:
        seeds = [None if seed is None else count("seed", seed, least=0) + k for k in range(copies)]
    rngs = []
    for k, each in enumerate(seeds):
        if each is None:
            rngs.append(present[k] if present else np.random.default_rng())
        elif isinstance(each, np.random.Generator):
            rngs.append(each)
        else:
            rngs.append(np.random.default_rng(count("seed", each, least=0)))
    return rngs


def _one_each(what: str, values: Sequence[_Value], copies: int) -> Sequence[_Value]:
    if len(values) != copies:
        raise ValueError(f"A list for {what} needs an entry for each of {copies} copies, got {len(values)}.")
    return values


class Starts:
    """Draws and checks the first state and parameters of a scenario's episodes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._hidden = scenario, Hidden(scenario)
        self._lowest_lift = lift_tape(lowest_lift(*default_lifts(scenario)))
        self.clearances = Clearances(scenario.system)
        self._body_margins = settings_of(scenario, {}).margin[model_of(scenario.system).declared :]

    def read_options(self, options: Options, batch: int) -> list[dict[str, Array]]:
        """What `options` fixes for each copy, checked. Unknown keys pass, as PettingZoo requires."""
        if options is None:
            return [{}] * batch
        if isinstance(options, list | tuple) and all(isinstance(each, Mapping | None) for each in options):
            return [self.read_options(each, 1)[0] for each in _one_each("options", options, batch)]
        if not isinstance(options, Mapping):
            raise ValueError(f"options must be a dict, such as {{'state': x}}; got {options!r}.")
        options = read_options(self._scenario, options)
        system = self._scenario.system
        known = ["state", *model_of(system).parameters.names]
        for key in options.keys() - known:
            if close := difflib.get_close_matches(str(key), known, n=1):
                warnings.warn(f"reset ignores the option {key!r}. Did you mean {close[0]!r}?", stacklevel=4)
        given = {name: options[name] for name in known[1:] if name in options}
        fixed = model_of(system).parameters.unpack(model_of(system).parameters.pack(given, batch))
        if "state" in options:
            state = finite("options['state']", options["state"])
            if state.shape not in ((system.state_dim,), (batch, system.state_dim)):
                raise ValueError(
                    f"options['state'] must hold the {system.state_dim} states of the team, joined in "
                    f"order; got shape {state.shape}."
                )
            fixed["state"] = np.broadcast_to(state, (batch, system.state_dim))
        return [{name: fixed[name][k] for name in known if name in options} for k in range(batch)]

    def draw(
        self, rng: np.random.Generator, fixed: Mapping[str, Array], shield: Shield | None
    ) -> tuple[Array, Array]:
        """Draw a state and packed parameters, again and again until they lie in the filter's safe set.

        What the user has `fixed` is never refused, even outside the set.
        """
        scenario = self._scenario
        if not callable(scenario.start):
            return self._candidate(scenario.start, fixed)
        usable = None
        for _ in range(_DRAWS):
            start = self._candidate(scenario.start(rng), fixed)
            x, p = start[0][None], start[1][None]
            lifts = self._lowest_lift(x, p)[0]
            if lifts[-1] >= 0 and self._is_clear(*start):
                if shield is None or shield.least_lift(x, self._hidden.known(p)) >= 0:
                    return start
                usable = start
        if fixed:
            return usable or start
        if usable is None and (bolder := self._bolder_start(rng)) is not None:
            warnings.warn(
                f"No start of {scenario.name!r} had h+ >= 0 under the gains that suit a period of "
                f"{scenario.period:g}, so episodes begin outside the filter's guarantee. Shorten the period, "
                "or draw starts further inside the safe set.",
                stacklevel=2,
            )
            return bolder
        if usable is None and not self._is_clear(*start):
            fault = self.clearances.overlap(x, p) or "a body had less clearance than its margin"
            raise ValueError(
                f"None of {_DRAWS} starts of {scenario.name!r} was usable. In the last, {fault}. Draw the "
                "bodies at least their radii and the shield's margin away from each other and from obstacles."
            )
        if usable is None:
            raise ValueError(
                f"None of {_DRAWS} starts of {scenario.name!r} had every high-order CBF term, h to h+, >= 0; "
                f"the last failed on {self._why(*start, int(np.argmin(lifts[:-1])))}"
            )
        warnings.warn(
            f"None of {_DRAWS} starts had h+ >= 0 under this shield's options, so this episode begins "
            "outside its guarantee. Raise alpha, or lower margin or disturbance.",
            stacklevel=2,
        )
        return usable

    def typical(self) -> tuple[Array, Array]:
        """A start that is the same whatever the seed."""
        start = self._scenario.start
        return self._candidate(start(np.random.default_rng(0)) if callable(start) else start, {})

    def _is_clear(self, x: Array, p: Array) -> bool:
        """Whether every body keeps its margin."""
        return not self._body_margins.size or bool(
            (self.clearances(x[None], p[None]) >= self._body_margins).all()
        )

    def _why(self, x: Array, p: Array, barrier: int) -> str:
        """Say why a start fails on this barrier, and what to change."""
        system = self._scenario.system
        h = float(model_of(system).function(x, p[: model_of(system).parameters.size])[2][barrier])
        name = system.barrier_names[barrier]
        margin = settings_of(self._scenario, {}).margin[barrier]
        if h >= margin:
            fix = "It is approached too fast. Start further from it, or raise alpha in Scenario(shield=...)."
        elif h >= 0:
            fix = f"That is below its margin of {margin:g}. Lower margin in Scenario(shield=...)."
        else:
            fix = "A barrier must be at least zero where it is safe: check its sign, and the starts."
        return f"barrier {name!r}, which was {h:.3g}. {fix}"

    def _bolder_start(self, rng: np.random.Generator) -> tuple[Array, Array] | None:
        """A start that is safe under the gains for continuous time, or None.

        A long period lowers the default gains. That alone must not leave a scenario without a start.
        """
        scenario = self._scenario
        if default_gains(scenario.period) == default_gains(None) or not callable(scenario.start):
            return None
        drawn = (self._candidate(scenario.start(rng), {}) for _ in range(_DRAWS))
        size = model_of(scenario.system).parameters.size
        fitting = ((x, p) for x, p in drawn if (self._bolder_lift(x, p[:size]).full() >= 0).all())
        return next((start for start in fitting if self._is_clear(*start)), None)

    @cached_property
    def _bolder_lift(self) -> ca.Function:
        """Each barrier's lowest lift under the gains for continuous time."""
        alpha, given = default_gains(None)["alpha"], self._scenario.shield.get("alpha") or {}
        if isinstance(given, Mapping):
            given = {**dict.fromkeys(self._scenario.system.agent_names, alpha), **given}
        return lowest_lift(*default_lifts(self._scenario, {"alpha": given}))

    def _candidate(self, drawn: object, fixed: Mapping[str, Array]) -> tuple[Array, Array]:
        """The checked state and packed parameters from what a scenario's `start` gave, and `fixed`."""
        system = self._scenario.system
        if isinstance(drawn, tuple) and len(drawn) == 2 and isinstance(drawn[1], Mapping):
            values = {"state": drawn[0], **drawn[1], **fixed}
        else:
            values = {"state": drawn, **fixed}
        if isinstance(values["state"], Mapping):
            raise ValueError("The scenario's start must be one array: the agents' states, joined in order.")
        x = finite("The scenario's start", values.pop("state"))
        agents = len(system.agent_names)
        if x.ndim == 2 and x.shape[1] == agents != x.shape[0] and min(x.shape) > 1:
            warnings.warn(
                "The scenario's start has a column for each agent, but it is read row by row. Transpose it.",
                stacklevel=2,
            )
        if x.size != system.state_dim:
            raise ValueError(f"The scenario's start must hold {system.state_dim} states, got {x.size}.")
        return x.ravel(), model_of(system).parameters.pack(values, 1)[0]
