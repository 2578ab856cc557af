"""How well a scenario's RK4 steps follow its equations, and how many would."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..filters._model import Array, entry_names, model_of
from ..scenarios import MAX_SUBSTEPS, Scenario

# The error that one period may add to a state, as a share of the range over which that state moves.
# Above it, the user is warned. Not tuned.
TOLERANCE = 0.01
# For how many periods the error is measured. Not tuned.
_PROBE_PERIODS = 8
# A state past this has blown up.
HUGE = 1e30


@dataclass(frozen=True)
class Accuracy:
    """How well a scenario's RK4 steps follow its equations."""

    error: float  # the worst that one period adds to a state, as a share of that state's range
    state: str  # the name of that state
    substeps: int | None  # how many would be enough, or None if no number would
    fault: str | None  # what to tell the user, or None if there is nothing to tell

    @property
    def warning(self) -> str | None:
        """The fault and its fix, or None if there is no fault."""
        if self.substeps is not None:
            return self.fault and f"{self.fault} Use Scenario(substeps={self.substeps})."
        fix = f"Not even substeps={MAX_SUBSTEPS} would do: shorten the period, or slow the fastest dynamics."
        return self.fault and f"{self.fault} {fix}"


class Stepper:
    """Integrates a scenario by RK4 in NumPy. A point is a row of [x, p], with a row of held inputs."""

    def __init__(self, scenario: Scenario) -> None:
        model, self._period = model_of(scenario.system), scenario.period
        (x, p), u = model.symbols(), ca.SX.sym("u", scenario.system.input_dim)
        f, g, _, rates = model.function(x, p)
        self._slope = ca.Function("slope", [ca.vertcat(x, p), u], [ca.densify(ca.vertcat(f + g @ u, rates))])

    def advance(self, points: Array, u: Array, steps: int, visited: list[Array] | None = None) -> Array:
        """Return the points one period later. `visited` collects those where the equations are read."""
        # A buffer spares the conversions to and from CasADi's matrices, which would take most of the time.
        buffer, evaluate = self._slope.map(len(points)).buffer()
        at, held, out = np.empty(points.shape), np.array(u, dtype=float, order="C"), np.empty(points.shape)
        buffer.set_arg(0, at.ravel().data)
        buffer.set_arg(1, held.ravel().data)
        buffer.set_res(0, out.ravel().data)

        def slope(where: Array) -> Array:
            if visited is not None:
                visited.append(where)
            at[:] = where
            evaluate()
            return out.copy()

        dt = self._period / steps
        with np.errstate(all="ignore"):
            for _ in range(steps):
                slopes = [slope(points)]
                for share in (0.5, 0.5, 1.0):
                    slopes.append(slope(points + share * dt * slopes[-1]))
                points = points + dt / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
        return points


def integration_accuracy(scenario: Scenario, x: Array, p: Array, u: Array | None = None) -> Accuracy:
    """Compare the scenario's steps with steps of half the length, for a few periods from each row of x and p.

    Each row of `u` is held, in physical units. By default the inputs are at their lower bounds, at their
    upper ones, and at both by turns.
    """
    system, stepper = scenario.system, Stepper(scenario)
    p = p[..., : model_of(system).parameters.size]
    points = np.hstack([x, np.broadcast_to(p, (len(x), p.shape[-1]))])
    if u is None:
        lower, upper = system.input_bounds
        probes = [lower, upper, np.where(np.arange(lower.size) % 2, lower, upper)]
        points, u = np.repeat(points, len(probes), axis=0), np.tile(probes, (len(x), 1))
    held = u

    def errors(steps: int) -> Array:
        return _errors(stepper, points, held, steps)[: system.state_dim]

    by_state = errors(scenario.substeps)
    error, state = float(by_state.max()), "{1} of {0!r}".format(*entry_names(system, "x")[by_state.argmax()])
    if error <= TOLERANCE:
        return Accuracy(error, state, scenario.substeps, None)
    enough = _fewest(lambda steps: errors(steps).max(), scenario.substeps)
    if enough is None and np.isnan(error):
        return Accuracy(error, state, None, None)
    size = f"is off by {error:.0%} of its range after one period" if error < 1 else "goes astray"
    fault = (
        f"The dynamics of {scenario.name!r} are too fast for substeps={scenario.substeps} in a period of "
        f"{scenario.period:g}: state {state} {size}."
    )
    return Accuracy(error, state, enough, fault)


def _errors(stepper: Stepper, points: Array, u: Array, steps: int) -> Array:
    """The worst error of one period in each entry of [x, p], as a share of that entry's range.

    All are NaN if not one period could be followed.
    """
    path, peak = [points], np.zeros(points.shape[1])
    for _ in range(_PROBE_PERIODS):
        visited: list[Array] = []
        path.append(stepper.advance(path[-1], u, steps, visited))
        sizes = np.abs(np.concatenate(visited))
        peak = np.maximum(peak, sizes.max(axis=0, where=np.isfinite(sizes), initial=0))
    if (peak > HUGE).any():
        return np.where(peak > HUGE, np.inf, 0.0)
    before, coarse = np.concatenate(path[:-1]), np.concatenate(path[1:])
    fine = stepper.advance(before, np.tile(u, (_PROBE_PERIODS, 1)), 2 * steps)
    # Where the finer steps fail too, the equations have left their domain. A step that does so says why.
    usable = np.isfinite(fine).all(axis=1)
    if not usable.any():
        return np.full(points.shape[1], np.nan)
    with np.errstate(all="ignore"):
        seen = np.concatenate([before[usable], fine[usable]])
        scale = np.ptp(seen, axis=0) + 1e-6 * np.abs(seen).max(axis=0) + 1e-9
        return np.nan_to_num(np.abs(coarse - fine)[usable] / scale, nan=np.inf, posinf=np.inf).max(axis=0)


def _fewest(error_with: Callable[[int], float], present: int) -> int | None:
    """A number of substeps whose error is a tenth of TOLERANCE, or else within it, or else None."""
    just, steps = None, present
    while steps < MAX_SUBSTEPS:
        steps = min(steps + max(steps // 2, 1), MAX_SUBSTEPS)
        error = error_with(steps)
        if error <= TOLERANCE / 10:
            return steps
        if just is None and error <= TOLERANCE:
            just = steps
    return just
