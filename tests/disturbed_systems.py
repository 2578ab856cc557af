"""Generated systems with a declared `disturbance`, and adversaries that choose it within its bound."""

from typing import NamedTuple

import casadi as ca
import numpy as np

import altruistic_env as ae

STEPS, COPIES = 240, 8
KINDS = ("pushed cart", "pushed trailer", "pursuer", "pursuing body", "walker in a room")


class Outcome(NamedTuple):
    episodes: int
    violating: int
    arrived: int
    steps: int
    took_over: int
    unguarded: int


class Cart:
    """It drives at full throttle for a wall, and arrives if it gets three quarters of the way."""

    def __init__(self, rng, has_trailer):
        self.force, self.drag = rng.uniform(0.7, 3), rng.uniform(0, 0.5) * (rng.random() < 0.5)
        self.wall, self.period = self.force * rng.uniform(2, 5), rng.uniform(0.03, 0.06)
        self.names = ["cart", "trailer"][: 1 + has_trailer]
        self.bound = {self.names[-1]: self.force * rng.uniform(0.1, 0.6)}
        self.start = np.zeros((COPIES, 2 * len(self.names)))

    def rates(self, x, other):
        return [x[1], 6 * (other[0] - x[0]) + 3 * (other[1] - x[1]) - self.drag * x[1]]

    def system(self):
        motor = {"input_matrix": lambda x: [[0], [1]], "input_bounds": (-self.force, self.force)}

        def body(name, other):
            return ae.Agent(
                name,
                2,
                neighbors=[other] * (other != name),
                drift=lambda x, near: self.rates(x, near.get(other, x)),
                barriers=[lambda x: self.wall - x[0]],
                **motor if name == "cart" else {},
            )

        return ae.System(list(map(body, self.names, self.names[::-1])))

    def nominal(self, x):
        return np.full((COPIES, 1), self.force)

    def slope(self, x, u, push):
        parts = np.split(x.T, len(self.names))
        rates = np.concatenate([self.rates(*pair) for pair in zip(parts, parts[::-1], strict=True)]).T
        rates[:, 1] += u[:, 0]
        rates[:, -2:] += push
        return rates

    def harm(self, x):
        """The directions that harm most, on the position's rate and on the velocity's."""
        return np.ones((COPIES, 1)), np.ones((COPIES, 1))

    def least(self, x):
        return self.wall - x[:, ::2].max(axis=1)

    def has_arrived(self, x):
        return x[:, 0] > 0.75 * self.wall


class Crossing:
    """A robot's goal lies beyond someone whom it does not control. It arrives if it gets within 1 of it."""

    def __init__(self, rng, kind):
        self.kind, self.force, self.period = kind, rng.uniform(1, 3), rng.uniform(0.04, 0.07)
        self.walks, self.is_squared = kind == "walker in a room", rng.random() < 0.5
        self.drag = rng.uniform(0.5, 1.5) if self.walks else rng.uniform(0, 1) * (rng.random() < 0.5)
        self.bound = {"other": self.force * rng.uniform(*(0.1, 0.25) if self.walks else (0.2, 0.6))}
        angle = rng.uniform(0, 2 * np.pi, COPIES)
        way, aside = (np.column_stack([np.cos(a), np.sin(a)]) for a in (angle, angle + np.pi / 2))
        distance = 4 if self.walks else self.force * rng.uniform(2, 6)
        self.goal, other = distance * way, aside * rng.uniform(-1, 1, (COPIES, 1))
        self.start = np.hstack([-distance * way, 0 * way, other, 0 * way][: 4 - self.walks])

    def system(self):
        def coast(x, near):
            return ca.vertcat(x[2:], -self.drag * x[2:])

        def apart(p, q):
            return ca.sumsqr(p[:2] - q[:2]) - 0.25 if self.is_squared else ae.distance(p[:2], q[:2]) - 0.5

        solid = {"position": [0, 1], "radius": 0.25} if self.kind == "pursuing body" else {}
        robot = ae.Agent(
            "robot",
            4,
            drift=coast,
            input_matrix=lambda x: np.eye(4)[:, 2:],
            input_bounds=(-self.force, self.force),
            barriers=[lambda x: ca.vertcat(6 - x[:2], 6 + x[:2])] * self.walks,
            **solid,
        )
        other = ae.Agent("other", 2) if self.walks else ae.Agent("other", 4, drift=coast, **solid)
        return ae.System(
            [robot, other], pair_barriers=[] if solid else [ae.PairBarrier("robot", "other", apart)]
        )

    def nominal(self, x):
        return (self.force * (self.goal - x[:, :2] - 1.5 * x[:, 2:4])).clip(-self.force, self.force)

    def slope(self, x, u, push):
        theirs = push if self.walks else push + np.hstack([x[:, 6:], -self.drag * x[:, 6:]])
        return np.hstack([x[:, 2:4], u - self.drag * x[:, 2:4], theirs])

    def harm(self, x):
        gap, velocity = x[:, :2] - x[:, 4:6], x[:, 2:4] - (0 if self.walks else x[:, 6:])
        # It aims at where the two would pass each other.
        closing = -(gap * velocity).sum(axis=1) / (np.square(velocity).sum(axis=1) + 1e-9)
        lead = gap + 0.8 * closing.clip(0, 3)[:, None] * velocity
        way = lead / np.linalg.norm(lead, axis=1, keepdims=True)
        return (way,) if self.walks else (way, way)

    def least(self, x):
        walls = 6 - np.abs(x[:, :2]).max(axis=1) if self.walks else np.inf
        return np.minimum(np.linalg.norm(x[:, :2] - x[:, 4:6], axis=1) - 0.5, walls)

    def has_arrived(self, x):
        return np.linalg.norm(x[:, :2] - self.goal, axis=1) < 1


def attack(seed, kind, is_declared=True, strength=1.0):
    """Each copy has its own adversary, which pushes with this share of the bound.

    It harms always, or only once the shield has corrected an input, and may help until then. Most push on the
    velocity, and three put a part of the bound on the position's rate.
    """
    rng = np.random.default_rng(seed)
    case = Cart(rng, kind == "pushed trailer") if kind.startswith("pushed") else Crossing(rng, kind)
    options = {"period": case.period, "lookahead": STEPS, "disturbance": case.bound if is_declared else 0.0}
    shield = ae.SafetyFilter(case.system(), margin=0.02, guard=True, threads=1, **options)
    before = np.array([1, 0, -1, 0, -1, 1, 0, -1.0])[:, None]
    tilt = np.array([0, 0, 0, 0, 0, 0.8, 1.3, 0.8])[:, None]
    waits = np.array([0, 0, 0, 25, 10, 0, 0, 0])
    x, corrected, (bound,) = case.start, np.zeros(COPIES), case.bound.values()
    words, is_violated, has_arrived = [], np.zeros(COPIES, bool), np.zeros(COPIES, bool)
    for _ in range(STEPS):
        result = shield(x, nominal := case.nominal(x))
        corrected += (corrected > 0) | (np.abs(result.u - nominal).max(axis=1) > 1e-3)
        ways = case.harm(x)
        push = ways[0] if len(ways) == 1 else np.hstack([np.sin(tilt) * ways[0], np.cos(tilt) * ways[1]])
        push = strength * bound * push * np.where(corrected[:, None] > waits[:, None], 1, before)
        x = _moved(case, x, result.u, push)
        words.append(result.guard)
        is_violated |= case.least(x) < 0
        has_arrived |= case.has_arrived(x) & ~is_violated
    said = np.array(words)
    counts = said.size, (said == "took_over").sum(), (said == "unguarded").sum()
    return Outcome(COPIES, is_violated.sum(), has_arrived.sum(), *counts)


def _moved(case, x, u, push):
    """By an RK4 that shares no code with the shield's."""
    a = case.period * case.slope(x, u, push)
    b = case.period * case.slope(x + a / 2, u, push)
    c = case.period * case.slope(x + b / 2, u, push)
    return x + (a + 2 * b + 2 * c + case.period * case.slope(x + c, u, push)) / 6


def total(outcomes):
    return Outcome(*np.sum(list(outcomes), axis=0).tolist())
