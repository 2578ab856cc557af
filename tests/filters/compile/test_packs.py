"""Packed code against the plain code, bit for bit, and both against CasADi."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import altruistic_env as ae
from altruistic_env._core import task_of
from altruistic_env.filters._compile import Tape, tape
from altruistic_env.filters._compile.code import packs

NOTHING = np.zeros((1, 0))
OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + b**2),
    lambda a, b: ca.fmin(a, -b),
    lambda a, b: ca.sin(a) * ca.sqrt(1 + b**2),
    lambda a, b: ca.if_else(a < b, a, 2 * b),
]


def random_team(rng, agents):
    """Layers over neighbours, strangers, constants and one shared input, each of which skips some agents."""
    x = ca.SX.sym("x", agents + 1)
    layers = [x[:agents]]
    for _ in range(8):
        own, other = (layers[k] for k in rng.integers(len(layers), size=2))
        operands = [
            other,
            other[np.roll(np.arange(agents), 1).tolist()],
            other[rng.integers(agents, size=agents).tolist()],
            ca.DM(rng.normal(size=agents)),
            x[agents],
        ]
        layer = OPERATIONS[rng.integers(len(OPERATIONS))](own, operands[rng.integers(len(operands))])
        if skipped := np.flatnonzero(rng.random(agents) < rng.choice([0, 0.3])).tolist():
            layer[skipped] = own[skipped]
        layers.append(layer)
    return x, ca.vertcat(*layers[-3:], ca.sum1(layers[-1]), x[0], 3.0)


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.integers(1, 40))
def test_packing_changes_no_bit(seed, agents):
    rng = np.random.default_rng(seed)
    x, outputs = random_team(rng, agents)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tape, "MOST_COMPILED", 0)
        patch.setattr(packs, "_MOST_COST", np.inf)
        packed = Tape([x], [outputs], rng.integers(3, size=outputs.numel()))
    assert packed.code_for(1) is not packed.plain
    states = rng.normal(size=(3, agents + 1))
    alone = np.vstack([packed(state[None], NOTHING) for state in states])
    assert alone.tobytes() == Tape([x], [outputs])(states, NOTHING).tobytes()
    np.testing.assert_allclose(alone, ca.Function("f", [x], [outputs])(states.T).full().T, rtol=1e-9)


def test_a_large_team_is_packed_into_far_less_code():
    scenario = ae.make_scenario("formation", num_agents=40)
    period = task_of(scenario).period()
    assert period.code_for(1).words.size < period.plain.words.size / 2


def test_a_long_chain_stays_plain_and_may_be_compiled(monkeypatch):
    monkeypatch.setattr(tape, "MOST_COMPILED", 50)
    x = y = ca.SX.sym("x")
    for _ in range(100):
        y = ca.cos(y)
    chain = Tape([x], [y])
    assert chain.code_for(1) is chain.plain and chain.compiler(1) is not None
    assert chain(np.ones((1, 1)), NOTHING) == pytest.approx(0.7390851332)
