"""Three systems of kinds that the guard was not designed on, with default gains."""

from itertools import combinations

import casadi as ca
import numpy as np

import altruistic_env as ae

NAMES = ("arms", "reactors", "satellites")


def arms():
    """Two arms of two links reach over one table, under gravity. Their hands keep apart and above it."""
    bases, targets = {"left": -1.0, "right": 1.0}, {"left": [0.9, -1.2], "right": [1.9, 0.9]}

    def inertia(x):
        shared = 0.64 + 0.64 * ca.cos(x[1])
        return ca.blockcat([[1.92 + 1.28 * ca.cos(x[1]), shared], [shared, 0.64]])

    def weight(x):
        outer = 0.8 * 9.81 * ca.cos(x[0] + x[1])
        return ca.vertcat(1.6 * 9.81 * ca.cos(x[0]) + outer, outer)

    def drift(x, near):
        swirl = 0.64 * ca.sin(x[1]) * ca.vertcat(-x[3] * (2 * x[2] + x[3]), x[2] ** 2)
        return ca.vertcat(x[2:], -ca.solve(inertia(x), swirl + weight(x) + 0.1 * x[2:]))

    def hand(name, x):
        angles = ca.vertcat(x[0], x[0] + x[1])
        return ca.vertcat(bases[name] + 0.8 * ca.sum1(ca.cos(angles)), 0.8 * ca.sum1(ca.sin(angles)))

    def arm(name):
        return ae.Agent(
            name,
            4,
            drift=drift,
            input_matrix=lambda x: ca.vertcat(ca.SX(2, 2), ca.inv(inertia(x))),
            input_bounds=([-40.0, -15.0], [40.0, 15.0]),
            barriers={"table": lambda x: hand(name, x)[1], "elbow": lambda x: [2.5 - x[1], 2.5 + x[1]]},
            state_names=["shoulder", "elbow", "shoulder_rate", "elbow_rate"],
        )

    def nominal(agent, states):
        x = states[agent]
        return weight(x) + inertia(x) @ (4 * (np.array(targets[agent]) - x[:2]) - 4 * x[2:])

    apart = ae.PairBarrier("left", "right", lambda a, b: ae.distance(hand("left", a), hand("right", b)) - 0.3)
    return ae.Scenario(
        ae.System([arm(name) for name in bases], pair_barriers=[apart]),
        lambda rng: (
            np.array([2, -0.5, 0, 0, 1, 0.5, 0, 0]) + rng.uniform(-0.2, 0.2, 8) * np.tile([1, 1, 0, 0], 2)
        ),
        name="arms",
        nominal=nominal,
        success=lambda states: (
            ca.mmax(ca.vertcat(*(ae.distance(states[n][:2], targets[n]) for n in bases))) < 0.05
        ),
    )


def reactors():
    """Three stirred tanks in a row, in mol/l, K and minutes. Heat can run away, and one has no cooler."""

    def tank(i):
        def drift(x, near):
            feed = near[f"tank{i - 1}"] if i else [1.0, 350.0]
            reacting = 7.2e10 * ca.exp(-8750 / x[1]) * x[0]
            coolant = 300.0 if i == 2 else 0.0
            return [feed[0] - x[0] - reacting, feed[1] - x[1] + 209 * reacting + 2.09 * (coolant - x[1])]

        cooled = {"input_matrix": lambda x: [[0], [2.09]], "input_bounds": (280.0, 320.0)} if i < 2 else {}
        return ae.Agent(
            f"tank{i}",
            2,
            neighbors=[f"tank{i - 1}"] if i else [],
            drift=drift,
            barriers={"heat": lambda x: (365 if i < 2 else 325) - x[1]},
            state_names=["concentration", "temperature"],
            **cooled,
        )

    return ae.Scenario(
        ae.System([tank(i) for i in range(3)]),
        lambda rng: np.c_[rng.uniform(0.8, 0.9, 3), rng.uniform([318, 305, 300], [325, 312, 308])].ravel(),
        name="reactors",
        nominal=lambda agent, states: 300 + 6 * (350 - states[agent][1]),
        success=lambda states: states["tank2"][0] < 0.45,
    )


def satellites():
    """Three inspectors cross to the far side of a station in low orbit, in m and s, with weak thrusters."""
    rate, angles = 0.00113, np.array([0.0, 2.1, 4.2])
    ring = np.c_[np.cos(angles), np.sin(angles), [0.2, -0.2, 0.0]]
    goals = {f"sat{i}": -40 * place for i, place in enumerate(ring)}

    def orbit(x):
        return ca.vertcat(3 * rate**2 * x[0] + 2 * rate * x[4], -2 * rate * x[3], -(rate**2) * x[2])

    def nominal(agent, states):
        x = states[agent]
        return 0.05 * (0.3 * ca.tanh((goals[agent] - x[:3]) / 25) - x[3:]) - orbit(x)

    team = [
        ae.Agent(
            name,
            6,
            drift=lambda x, near: ca.vertcat(x[3:], orbit(x)),
            input_matrix=lambda x: np.eye(6, 3, k=-3),
            input_bounds=(-0.01, 0.01),
            barriers={
                "station": lambda x: ae.distance(x[:3], [0, 0, 0]) - 15,
                "radio": lambda x: 120 - ae.distance(x[:3], [0, 0, 0]),
            },
            position=[0, 1, 2],
        )
        for name in goals
    ]
    apart = [
        ae.PairBarrier(a, b, lambda p, q: ae.distance(p[:3], q[:3]) - 5) for a, b in combinations(goals, 2)
    ]
    return ae.Scenario(
        ae.System(team, pair_barriers=apart),
        lambda rng: np.c_[50 * ring + rng.normal(0, 6, (3, 3)), np.zeros((3, 3))].ravel(),
        name="satellites",
        period=2.0,
        max_cycles=600,
        nominal=nominal,
        success=lambda states: (
            ca.mmax(ca.vertcat(*(ae.distance(states[n][:3], goals[n]) for n in goals))) < 2
        ),
    )
