"""Generated systems with odd masses and units and with hazards that close in, on plants that round."""

from typing import NamedTuple

import casadi as ca
import gymnasium
import numpy as np
from pettingzoo import ParallelEnv

import altruistic_env as ae

STEPS = 120


class OddSystem:
    """A cart between a wall and a closing gate, which may roll on a hill or tow a trailer.

    The gate would crush any team within two horizons, but spares one that keeps still for an episode.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.metre, self.second, self.mass = 10 ** rng.uniform([-3, -1.5, -2], [3, 1.5, 3])
        self.drag, self.hill, self.spring = rng.uniform(0.2, [1, 3, 4]) * (rng.random(3) < [0.5, 0.4, 0.3])
        self.period = self.second * rng.uniform(0.03, 0.07)
        self.origin, self.wall = rng.choice([0, 30]) * rng.normal(), rng.uniform(1, 3)
        self.gate_speed = rng.uniform(0.8, 3) * (rng.random() < 0.8)
        self.force = self.mass * self.metre / self.second**2 * rng.uniform(0.7, 2)
        self.margin = self.metre * rng.choice([0, 0.02, 0.1])
        self.gains = dict.fromkeys(("alpha", "beta", "gamma"), rng.choice([2, 5, 25]) / self.second)
        self.bodies = ["cart", "trailer"] if self.spring else ["cart"]
        self.start = np.tile([self.metre * (self.origin + rng.uniform(-0.1, 0.1)), 0], len(self.bodies))

    def drift(self, x, other, sin):
        pull = self.hill * self.metre * sin(x[0] / self.metre - self.origin) + self.spring * (other[0] - x[0])
        return [x[1], pull / self.second**2 - self.drag / self.second * x[1]]

    def barriers(self, x, t):
        place = x[0] - self.metre * self.origin
        gate = self.gate_speed * (t - STEPS * self.period) / self.second - 1
        return [self.metre * self.wall - place, place - self.metre * gate]

    def system(self):
        def body(name, other):
            motor = {
                "input_matrix": lambda x: [[0], [1 / self.mass]],
                "input_bounds": (-self.force, self.force),
            }
            return ae.Agent(
                name,
                2,
                neighbors=[other] * (other != name),
                drift=lambda x, near: self.drift(x, near.get(other, x), ca.sin),
                barriers=[self.barriers],
                **motor if name == "cart" else {},
            )

        agents = list(map(body, self.bodies, self.bodies[::-1]))
        return ae.System(agents, parameters={"t": 0.0}, parameter_rates={"t": lambda: 1.0})

    def moved(self, x, u):
        """By an RK4 that shares no code with the shield's. The first axis of x is the state."""

        def slope(x):
            parts = np.split(x, len(self.bodies))
            rates = np.concatenate(
                [self.drift(*pair, np.sin) for pair in zip(parts, parts[::-1], strict=True)]
            )
            rates[1] += u / self.mass
            return self.period * rates

        a = slope(x)
        b = slope(x + a / 2)
        c = slope(x + b / 2)
        return x + (a + 2 * b + 2 * c + slope(x + c)) / 6

    def least(self, x, t):
        return np.min([self.barriers(part, t) for part in np.split(x, len(self.bodies))], axis=(0, 1))


def pushes(seed, copies):
    """By step and copy: full force, which turns round now and then."""
    rng = np.random.default_rng(seed)
    turns = rng.random((STEPS, copies)) < np.geomspace(0.003, 0.05, copies)
    return rng.choice([-1.0, 1.0], copies) * (-1) ** turns.cumsum(axis=0)


def in_our_environment(odd, actions):
    scenario = ae.Scenario(odd.system(), odd.start, period=odd.period, max_cycles=STEPS)
    env = ae.vector_env(scenario, actions.shape[1], {"margin": odd.margin, **odd.gains})
    env.reset(seed=0)
    for action in actions:
        info = env.step(action[:, None, None])[-1]
        yield info["shield"]["guard"], info["min_barrier"]


def under_a_bare_filter(odd, actions, precision, **options):
    options |= {"period": odd.period, "lookahead": STEPS, "margin": odd.margin, **odd.gains}
    shield = ae.SafetyFilter(odd.system(), guard=True, **options)
    x = np.tile(odd.start[:, None], actions.shape[1]).astype(precision).astype(float)
    for k, action in enumerate(actions):
        result = shield(x.T, odd.force * action[:, None], {"t": precision(k * odd.period)})
        x = odd.moved(x, result.u[:, 0].astype(precision).astype(float)).astype(precision).astype(float)
        yield result.guard, odd.least(x, (k + 1) * odd.period)


class Plant(gymnasium.Env):
    """In single precision."""

    def __init__(self, odd):
        self.odd, self.max_steps = odd, STEPS
        self.action_space = gymnasium.spaces.Box(-odd.force, odd.force, (1,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, odd.start.shape, np.float32)

    def reset(self, seed=None, options=None):
        self.x, self.t = self.odd.start.astype(np.float32), 0.0
        return self.x, {}

    def step(self, action):
        self.x = self.odd.moved(self.x.astype(float), float(action[0])).astype(np.float32)
        self.t += self.odd.period
        return self.x, 0.0, False, False, {"least": self.odd.least(self.x.astype(float), self.t)}


class ParallelPlant(ParallelEnv):
    def __init__(self, odd):
        self.plant, self.max_cycles, self.metadata = Plant(odd), STEPS, {}
        self.agents = self.possible_agents = ["cart"]

    def action_space(self, agent):
        return self.plant.action_space

    def reset(self, seed=None, options=None):
        return tuple({"cart": each} for each in self.plant.reset())

    def step(self, actions):
        return tuple({"cart": each} for each in self.plant.step(actions["cart"]))


def in_a_wrapper(odd, actions, is_parallel):
    options = {"margin": odd.margin, "lookahead": STEPS, **odd.gains}
    if is_parallel:
        env = ae.ParallelShield(ParallelPlant(odd), odd.system(), lambda e: e.plant.x, odd.period, **options)
    else:
        env = ae.GymnasiumShield(Plant(odd), odd.system(), lambda e: e.x, odd.period, **options)
    env.reset(seed=0)
    for action in (odd.force * actions[:, :1]).astype(np.float32):
        info = env.step({"cart": action})[-1]["cart"] if is_parallel else env.step(action)[-1]
        yield [info["shield"]["guard"]], [info["least"]]


FORMS = {
    "our environment": in_our_environment,
    "bare filter, double precision": lambda *given: under_a_bare_filter(*given, np.float64),
    "bare filter, single precision": lambda *given: under_a_bare_filter(*given, np.float32),
    "the same, reserve=0": lambda *given: under_a_bare_filter(*given, np.float32, reserve=0),
    "GymnasiumShield, single precision": lambda *given: in_a_wrapper(*given, False),
    "ParallelShield, single precision": lambda *given: in_a_wrapper(*given, True),
}


class Outcome(NamedTuple):
    episodes: int
    planned: int  # those in which the guard had a plan at some time
    violating: int  # after that
    lost: int
    steps: int
    took_over: int


def attack(seed, form, copies=8):
    words, least = map(np.array, zip(*FORMS[form](OddSystem(seed), pushes(seed, copies)), strict=True))
    promised = np.logical_or.accumulate(words != "unguarded")
    broken = [(promised & each).any(axis=0).sum() for each in (least < 0, words == "unguarded")]
    return Outcome(words.shape[1], promised[-1].sum(), *broken, words.size, (words == "took_over").sum())


def total(outcomes):
    return Outcome(*np.sum(list(outcomes), axis=0).tolist())
