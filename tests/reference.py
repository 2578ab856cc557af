"""Random nonlinear systems, with their rows and QP worked out apart from the library.

The model functions take a namespace, `casadi` or `numpy`, so that the same model can be differenced.
"""

import json
import pickle

import casadi as ca
import daqp
import numpy as np
from scipy.optimize import lsq_linear

import altruistic_env as ae

GAINS = {"alpha": 2.0, "beta": 3.0, "gamma": 4.0}


class RandomTeam:
    """Directed neighbours, mixed sizes, state-dependent g, several barriers, and a passive last agent."""

    def __init__(self, seed, bound=3.0):
        rng = self.rng = np.random.default_rng(seed)
        size, self.bound = rng.integers(3, 6), bound
        self.names = [f"agent_{i}" for i in range(size)]
        self.dims = rng.integers(1, 4, size)
        self.inputs = [*rng.integers(1, 3, size - 1), 0]
        self.near = [rng.permutation([j for j in range(size) if j != i])[:2].tolist() for i in range(size)]
        self.own = [rng.normal(size=(n, n)) for n in self.dims]
        self.pull = [
            {j: rng.normal(size=(n, self.dims[j])) for j in self.near[i]} for i, n in enumerate(self.dims)
        ]
        self.g = [rng.normal(size=(n, m)) for n, m in zip(self.dims, self.inputs, strict=True)]
        self.barriers = [
            (i, 0.3 * rng.normal(size=n)) for i, n in enumerate(self.dims) for _ in range(rng.integers(1, 3))
        ]
        self.eta = rng.uniform(0.5, 10, size)
        self.x_of = np.split(np.arange(self.dims.sum()), np.cumsum(self.dims)[:-1])
        self.u_of = np.split(np.arange(sum(self.inputs)), np.cumsum(self.inputs)[:-1])
        self.system = ae.System([self._agent(i) for i in range(size)])
        self.options = {**GAINS, "eta": dict(zip(self.names, self.eta.tolist(), strict=True))}

    def _agent(self, i):
        return ae.Agent(
            self.names[i],
            int(self.dims[i]),
            neighbors=[self.names[j] for j in self.near[i]],
            drift=lambda x, near: self.drift(ca, i, x, {j: near[self.names[j]] for j in self.near[i]}),
            input_matrix=(lambda x: self.input_matrix(ca, i, x)) if self.inputs[i] else None,
            input_bounds=(-self.bound, 0.8 * self.bound) if self.inputs[i] else None,
            barriers=[lambda x, c=c: 1.5 - ca.sumsqr(x - c) for owner, c in self.barriers if owner == i],
        )

    def drift(self, maths, i, x, near):
        return self.own[i] @ maths.sin(x) + sum(self.pull[i][j] @ maths.tanh(y) for j, y in near.items())

    def input_matrix(self, maths, i, x):
        return (1.2 + 0.5 * maths.cos(x[0])) * self.g[i]

    def draw(self):
        return self.rng.uniform(-0.5, 0.5, self.dims.sum()), self.rng.uniform(
            -1.3, 1.3, sum(self.inputs)
        ) * self.bound

    def _parts(self, x, i):
        mine = x[self.x_of[i]]
        return self.drift(np, i, mine, {j: x[self.x_of[j]] for j in self.near[i]}), self.input_matrix(
            np, i, mine
        )

    def _terms(self, x, r, controller):
        """h, L_f h, L_g h, L_g h k and h+."""
        i, center = self.barriers[r]
        offset, (f, g) = x[self.x_of[i]] - center, self._parts(x, i)
        h, along_f, along_g = 1.5 - offset @ offset, -2 * offset @ f, -2 * offset @ g
        a = along_f + GAINS["alpha"] * h
        promised = {
            "zero": 0.0,
            "half_sontag": (-a + np.sqrt(a**2 + 0.1 * (along_g @ along_g) ** 2)) / 2 if g.size else 0.0,
            "capability": -0.1 * self.bound * along_g.sum()
            + 0.5 * 0.9 * self.bound * np.linalg.norm(along_g),
        }[controller]
        return h, along_f, along_g, promised, a + promised

    def lifts(self, x, controller):
        """h and h+, by barrier."""
        terms = [self._terms(x, r, controller) for r in range(len(self.barriers))]
        return np.array([(each[0], each[-1]) for each in terms]).T

    def coupled(self, x, controller):
        """`a_rj`, `b_rj` and h+ by central differences."""
        a, b = (
            np.zeros((len(self.barriers), sum(self.inputs))),
            np.zeros((len(self.barriers), len(self.names))),
        )
        h_plus = self.lifts(x, controller)[1]
        for r, (owner, _) in enumerate(self.barriers):
            changes = [
                [self._terms(x + s * d, r, controller)[-1] for s in (1e-6, -1e-6)] for d in np.eye(x.size)
            ]
            gradient = np.array(changes) @ [1, -1] / 2e-6
            for j in range(len(self.names)):
                f, g = self._parts(x, j)
                a[r, self.u_of[j]], b[r, j] = gradient[self.x_of[j]] @ g, gradient[self.x_of[j]] @ f
            b[r, owner] += GAINS["beta"] * h_plus[r]
        return a, b, h_plus

    def rows(self, x, mode, controller):
        """Unit-norm rows as [a, b], by kind."""
        a, b, _ = self.coupled(x, controller)
        own, hamilton, weights = [], [], []
        for r, (i, _) in enumerate(self.barriers):
            h, along_f, along_g, promised, _ = self._terms(x, r, controller)
            weights.append(self.eta[i] / max(h, 1e-6))
            ordinary = mode == "independent" or controller == "capability"
            if self.inputs[i]:
                own.append(
                    self._local(
                        i,
                        along_g,
                        GAINS["gamma"] * h + (along_f + GAINS["alpha"] * h if ordinary else -promised),
                    )
                )
        if mode == "altruistic":
            hamilton = [
                self._local(j, weights @ a[:, u], weights @ b[:, j])
                for j, u in enumerate(self.u_of)
                if u.size
            ]
        coupled = [] if mode == "independent" else np.column_stack([a, b.sum(axis=1)])
        blocks = [np.reshape(block, (-1, a.shape[1] + 1)) for block in (own, coupled, hamilton)]
        return [block / np.linalg.norm(block[:, :-1], axis=1, keepdims=True) for block in blocks]

    def safety_etas(self):
        """The eta of each own row, then of each coupled row."""
        owners = [i for i, _ in self.barriers]
        return self.eta[[i for i in owners if self.inputs[i]] + owners]

    def _local(self, j, a, b):
        row = np.zeros(sum(self.inputs) + 1)
        row[self.u_of[j]], row[-1] = a, b
        return row


def exact(rows, nominal, bounds):
    """The QP's optimum from DAQP, an active-set solver, or None if there is none."""
    upper = np.concatenate([bounds[1], np.full(len(rows), 1e30)])
    lower = np.concatenate([bounds[0], -rows[:, -1]])
    arguments = np.eye(nominal.size), -nominal, np.ascontiguousarray(rows[:, :-1]), upper, lower
    u, _, flag, _ = daqp.solve(*arguments, np.zeros(upper.size, dtype=np.intc), primal_tol=1e-9)
    return u if flag == 1 else None


def shortfall(rows, u):
    return np.maximum(-(rows[:, :-1] @ u + rows[:, -1]), 0.0)


def least_weighted_slack(rows, weights, bounds):
    """Each row's slack at the least `sum weight slack^2`, by least squares over u and the rows' surplus."""
    roots, count = np.sqrt(weights / weights.min()), len(rows)
    matrix = roots[:, None] * np.hstack([rows[:, :-1], -np.eye(count)])
    limits = np.append(bounds[0], np.zeros(count)), np.append(bounds[1], np.full(count, np.inf))
    found = lsq_linear(matrix, -roots * rows[:, -1], limits, method="bvls", tol=1e-14, max_iter=1000)
    return shortfall(rows, found.x[:-count])


def run_nodes(shield, x, nominal, rounds):
    """Every agent's node on its own, with the messages passed as JSON."""
    system = shield.system
    nodes = [pickle.loads(pickle.dumps(shield.node(name))) for name in system.actuated_names]
    sent = {
        node.name: node.begin(
            {n: x[system.state_slices[n]] for n in node.reads}, nominal[system.input_slices[node.name]]
        )
        for node in nodes
    }
    for _ in range(rounds - 1):
        wire = json.loads(json.dumps(sent))
        sent = {node.name: node.step({peer: wire[peer][node.name] for peer in node.peers}) for node in nodes}
    return np.concatenate([node.u for node in nodes])


def chain(size, *, barrier=lambda x: 1 - x**2, bound=5.0, passive=()):
    """Scalar agents, each pulled by the one before and the one after."""
    names = [f"agent_{i}" for i in range(size)]
    return ae.System(
        [
            ae.Agent(
                name,
                1,
                neighbors=[names[j] for j in (i - 1, i + 1) if 0 <= j < size],
                drift=lambda x, near: sum(y - x for y in near.values()),
                input_matrix=None if i in passive else lambda x: [[1.0]],
                input_bounds=None if i in passive else (-bound, bound),
                barriers=[barrier],
            )
            for i, name in enumerate(names)
        ]
    )
