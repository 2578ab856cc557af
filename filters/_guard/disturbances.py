"""What a declared `disturbance` means for plans.

Where inputs can answer it, plans hold back the `room` that the answer takes. An agent that no input ever
moves is **free**, and plans allow for how far it can have **strayed** from its prediction. With b its bound,
and A the slope of its own drift, its state i strays by at most

    s_i(t) = b * integral from 0 to t of |row i of exp(A r)| dr

Both are derived once, from the slopes at one state. They are exact only for linear dynamics.
"""

import itertools

import casadi as ca
import numpy as np
from scipy.linalg import expm, null_space

from .._compile import Bound, Tape
from .._geometry import TURN, angle_entries, new_measure
from .._model import Array, Expression, Flags, Indices, listing, model_of
from .._rows import Calculus, entries, reached_states
from .kernels.records import AGES_PER_DOUBLING, Disturbed
from .options import DEFAULT_RESERVE, MAX_LOOKAHEAD

# A passive agent's share of the room needs dense algebra on the whole team, up to this size.
_MOST_DENSE_STATES = 1_000


class Disturbances:
    """Derives the room and the strays. `derive_near` fills in `arrays`, which the kernels read."""

    def __init__(self, calculus: Calculus, bounds: Array, period: float) -> None:
        system = self._system = calculus.system
        self._bounds = dict(zip(system.agent_names, bounds.tolist(), strict=True))
        self._period = period
        self.is_declared = self.is_due = bool(bounds.any())
        reached = calculus.agent_of_state[list(reached_states(calculus)) if self.is_due else []]
        is_free = ~np.isin(np.arange(bounds.size), reached)
        self.free = list(itertools.compress(system.agent_names, is_free & (bounds > 0)))
        self._is_reached = ~is_free[calculus.agent_of_state]
        # The room answers a push where an input or a neighbour acts, and strays cover every state.
        self._is_covered = ~self._is_reached
        if self.is_declared:
            rows, columns = entries(calculus.gradient(calculus.f))
            is_coupled = calculus.agent_of_state[rows] != calculus.agent_of_state[columns]
            self._is_covered[np.append(rows[is_coupled], entries(ca.sparsify(calculus.g))[0])] = True
        straying = np.flatnonzero((is_free & (bounds > 0))[calculus.agent_of_state])
        bodies = model_of(system).bodies
        strays = ca.SX.sym("stray", straying.size)
        barriers, values = _strayed_barriers(calculus, straying, strays)
        self.tape = Tape([calculus.x, calculus.p, strays], [ca.vertcat(values, 0.0)])
        is_free_body = np.isin(bodies.names, self.free)
        is_kept = self._is_reached[bodies.coordinates[:, 0]] & is_free_body.any()
        ages = AGES_PER_DOUBLING * (2 * MAX_LOOKAHEAD).bit_length() + 2
        self.arrays = Disturbed(
            room=np.zeros(system.input_dim),
            has_room=np.zeros(1, dtype=np.int64),
            states=straying.astype(np.int64),
            strays=np.zeros((ages, straying.size)),
            explained=np.zeros(system.state_dim),
            fickle=np.zeros(system.state_dim),
            barriers=np.array(barriers, dtype=np.int64),
            free_bodies=np.flatnonzero(is_free_body).astype(np.int64),
            body_strays=np.zeros((ages, int(is_free_body.sum()))),
            kept_bodies=np.flatnonzero(is_kept).astype(np.int64),
            radii=bodies.radii,
            dashes=_dashes(calculus) if barriers or is_kept.any() else np.zeros((0, system.input_dim)),
        )
        self.outmatched: list[str] = []  # the agents whose inputs are too weak to cancel the disturbance

    def derive_near(self, x: Array, p: Array) -> None:
        """Once, find the room and the strays from the slopes at this state and these parameters."""
        if not self.is_due:
            return
        self.is_due = False
        model = model_of(self._system)
        symbols = model.symbols()
        f, g, _, _ = model.function(*symbols)
        slopes = ca.Function("slopes", symbols, [ca.jacobian(f, symbols[0]), g])
        p = p[: model.parameters.size]
        self._find_room(*(_finite(each) for each in slopes(x, p)))
        if self.free:
            # An agent that can turn strays along whatever heading it takes.
            turn = np.isin(np.arange(x.size), angle_entries(self._system)) * TURN
            self._find_strays([_finite(slopes(x + part * turn, p)[0]) for part in {0.0, 0.25 * turn.any()}])

    def new_measure(self) -> tuple[Bound | None, Array]:
        """One thread's `measure` of clearances if a body strays, and the radii that it reads."""
        bodies = model_of(self._system).bodies
        radii = bodies.radii.copy()
        return new_measure(bodies._replace(radii=radii)) if self.arrays.kept_bodies.size else None, radii

    def complaint(self) -> str:
        """The warning for a bound that plans cannot answer."""
        if self.outmatched:
            finding = f"The inputs of {listing(self.outmatched)} are too weak to cancel it."
        elif self.arrays.dashes.size:
            finding = (
                f"No backup stays clear of all that {listing(self.free)} could do within the horizon, or "
                "holds with what the bound leaves of the inputs. "
                "The guard prefers the plan that holds longest."
            )
        else:
            finding = "No backup holds with what the bound leaves of the inputs, so the guard will take over."
        return (
            f"The declared `disturbance` is more than the inputs can answer. {finding} A barrier may be lost "
            "within that bound, even after 'clear'. Lower the bound, widen the input bounds, or give a "
            "`backup`."
        )

    def _find_room(self, slope: ca.DM, gains: ca.DM) -> None:
        """Find how much of each input it takes to cancel the disturbance."""
        system, room = self._system, self.arrays.room
        for name, inputs in system.input_slices.items():
            answer = np.linalg.pinv(gains[system.state_slices[name], inputs].full())
            room[inputs] = self._bounds[name] * np.linalg.norm(answer, axis=1)
        loads = {
            name: at
            for name, at in system.state_slices.items()
            if self._bounds[name] and name not in system.input_slices and self._is_reached[at.start]
        }
        if loads and system.state_dim <= _MOST_DENSE_STATES:
            # What no shift of the state can balance, as a push on a towed load, falls on the inputs.
            is_reached = self._is_reached
            unbalanced = null_space(slope.full()[is_reached][:, is_reached].T).T
            answer = np.zeros((room.size, system.state_dim))
            answer[:, is_reached] = _inverse(unbalanced @ gains.full()[is_reached], gains) @ unbalanced
            room += sum(
                self._bounds[name] * np.linalg.norm(answer[:, at], axis=1) for name, at in loads.items()
            )
        half = np.diff(system.input_bounds, axis=0)[0] / 2
        is_short: Flags = room >= half
        self.outmatched = [name for name, inputs in system.input_slices.items() if is_short[inputs].any()]
        # With nothing left to plan with, the team could never move.
        room[is_short] = (1 - DEFAULT_RESERVE) * half[is_short]
        self.arrays.has_room[0] = room.any()
        for name, at in system.state_slices.items():
            if name not in self.outmatched:
                self.arrays.explained[at] = self._bounds[name] * self._is_covered[at]
                self.arrays.fickle[at] = self._bounds[name] * ~self._is_covered[at]

    def _find_strays(self, slopes: list[ca.DM]) -> None:
        """Fill in how far the free agents can stray, at the worst of these slopes of the dynamics."""
        arrays, system = self.arrays, self._system
        strays = np.zeros((len(arrays.strays), system.state_dim))
        for name, slope in itertools.product(self.free, slopes):
            at = system.state_slices[name]
            own = self._bounds[name] * _unit_strays(slope[at, at].full(), self._period, len(strays))
            strays[:, at] = np.maximum(strays[:, at], own)
        arrays.strays[:] = strays[:, arrays.states]
        arrays.body_strays[:] = strays[:, model_of(system).bodies.coordinates[arrays.free_bodies]].max(axis=2)


def _unit_strays(slope: Array, period: float, ages: int) -> Array:
    """(ages, states): s_i for a bound of 1, after 1 period and then at `AGES_PER_DOUBLING`."""
    first = 8 * AGES_PER_DOUBLING  # the integral starts at so many ages before the first period's end
    times = period * 2 ** (np.arange(-first, ages) / AGES_PER_DOUBLING)
    with np.errstate(all="ignore"):
        rates = np.linalg.norm(expm(times[:, None, None] * slope), axis=2)
        areas = np.diff(times, prepend=0)[:, None] * (rates + np.vstack([rates[:1], rates[:-1]])) / 2
        # An unstable drift overflows. What replaces that must survive being squared.
        return np.fmin(areas.cumsum(axis=0), 1e100)[first:]


def _strayed_barriers(
    calculus: Calculus, straying: Indices, strays: Expression
) -> tuple[list[int], Expression]:
    """The declared barriers that read a state which strays, and their values where the strays harm most."""
    if not straying.size:
        return [], ca.SX(0, 1)
    gradient = calculus.gradient(calculus.barriers)[:, straying.tolist()]
    rows, columns = entries(gradient)
    barriers = np.unique(rows).tolist()
    values = []
    for r in barriers:
        read = columns[rows == r].tolist()
        h, slope, states = calculus.barriers[r], gradient[r, read].T, calculus.x[straying[read].tolist(), :]
        agents = calculus.agent_of_state[straying[read]]
        losses = slope * strays[read, :]
        norms = ca.sqrt(ca.DM(np.equal.outer(agents, agents).astype(float)) @ (losses * losses))
        shift = -strays[read, :] * losses / ca.fmax(norms, np.finfo(float).tiny)
        there, slope_there = ca.substitute([h, slope], [states], [states + shift])
        # Past the barrier's lowest point, as through the middle of a disc, the tangent stands in for it.
        values.append(ca.if_else(ca.dot(slope_there, shift) > 0, h + ca.dot(slope, shift), there))
    return barriers, ca.vertcat(ca.SX(0, 1), *values)


def _dashes(calculus: Calculus) -> Array:
    """Inputs to try holding: each agent's first three at either bound or at rest, in every combination."""
    lower, upper = calculus.system.input_bounds
    rest = np.clip(0.0, lower, upper)
    values = np.where(np.isfinite([rest, lower, upper]), [rest, lower, upper], rest)
    place = np.arange(rest.size) - np.searchsorted(calculus.agent_of_input, calculus.agent_of_input)
    picks = np.array(list(itertools.product(range(3), repeat=min(place.max() + 1, 3)))[1:])
    return np.ascontiguousarray(values[picks[:, place % 3], np.arange(rest.size)])


def _inverse(matrix: Array, scale: ca.DM) -> Array:
    """The pseudo-inverse, for which entries that are rounding beside those of `scale` count as zero."""
    return np.linalg.pinv(np.where(np.abs(matrix) > 1e-9 * float(ca.norm_inf(scale)), matrix, 0.0))


def _finite(matrix: ca.DM) -> ca.DM:
    """A slope that does not exist at the state, as that of a speed's norm at rest, counts as zero."""
    return ca.DM(matrix.sparsity(), np.nan_to_num(np.array(matrix.nonzeros()), posinf=0.0, neginf=0.0))
