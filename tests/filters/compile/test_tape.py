"""The compiled instructions against CasADi's own evaluation."""

import multiprocessing
import pickle
import subprocess
import sys
import threading

import casadi as ca
import numpy as np
import pytest

from altruistic_env.filters._compile import Tape, tape
from altruistic_env.filters._compile.code import instructions, listing
from altruistic_env.filters._compile.interpreter import interpreter
from altruistic_env.filters._compile.intervals import interval_runner
from altruistic_env.filters._compile.native import background


def every_operation():
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    a, b = x[0], x[1]
    unary = "sin cos tan asin acos atan exp sinh cosh tanh asinh atanh erf log1p expm1 floor ceil sign fabs"
    binary = "atan2 hypot fmod remainder copysign fmin fmax"
    values = ca.vertcat(
        *(getattr(ca, name)(a) for name in unary.split()),
        *(getattr(ca, name)(a, b) for name in binary.split()),
        *(
            ca.sqrt(p),
            ca.log(p),
            ca.acosh(p),
            p**a,
            p**2.5,
            1 / p,
            a / b,
            -a,
            2 * a,
            a**2,
            a * b - p,
            a,
            a,
            3.0,
        ),
        *(
            a < b,
            a <= b,
            a == b,
            a != b,
            ca.logic_not(a < 0),
            ca.logic_and(a < 0, b < 0),
            ca.logic_or(a < 0, b < 0),
        ),
        ca.if_else(a < b, a, p),
    )
    return x, p, ca.densify(ca.vertcat(values, ca.vec(ca.jacobian(values, x))))


@pytest.mark.parametrize("batch", [1, 3, 45])
def test_every_operation_and_its_derivative(batch):
    x, p, outputs = every_operation()
    rng = np.random.default_rng(0)
    states, parameters = rng.uniform(-0.9, 0.9, (batch, 2)), rng.uniform(1.1, 3, (batch, 1))
    expected = ca.Function("f", [x, p], [outputs])(states.T, parameters.T).full().T
    np.testing.assert_allclose(Tape([x, p], [outputs])(states, parameters), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("letters", [100, 10**6])
def test_the_listing_says_what_casadi_says_and_another_is_not_trusted(letters, monkeypatch):
    monkeypatch.setattr(listing, "_LETTERS_AT_ONCE", letters)
    x, p, outputs = every_operation()
    function = ca.Function("f", [ca.vertcat(x, p)], [ca.vertcat(outputs, -1e-7, np.inf, 1e300 * p)])
    asked = listing.ask(function, np.arange(function.n_instructions()))
    kinds, slots = listing.read_listing(function)
    np.testing.assert_equal(
        (instructions._OPCODES[kinds], slots), (instructions._OPCODES[asked[0]], asked[1])
    )
    text, steps = function.str(True), instructions.read_instructions([function]).steps
    for other in (text.replace("@", "w"), text.replace(";", ""), text + "@1 = 2;"):
        monkeypatch.setattr(ca.Function, "str", lambda *_, other=other: other)
        assert listing.read_listing(function) is None
        np.testing.assert_equal(instructions.read_instructions([function]).steps, steps)


def is_interpreted(compiled):
    return {each.records["entry"][0] == interpreter().address for each in compiled._programs.values()}


def test_the_back_end_and_the_batch_change_no_bit(monkeypatch):
    x, p, outputs = every_operation()
    special = [0.0, -0.0, np.nan, np.inf, -np.inf, 1.0, -0.3, 1e-310]
    pairs = [[a, b] for a in special for b in special]
    states = np.vstack([pairs, np.random.default_rng(0).uniform(-2, 2, (99, 2))])
    parameters = np.array([[1.7]])

    def bits(compiled):
        together = compiled(states, parameters)
        alone = np.vstack([compiled(state[None], parameters) for state in states])
        return [np.where(np.isnan(each), np.nan, each).tobytes() for each in (together, alone)]

    monkeypatch.setattr(tape, "RUNS_BEFORE_COMPILING", 10**9)
    interpreted = Tape([x, p], [outputs])
    expected = bits(interpreted)
    assert is_interpreted(interpreted) == {True}
    assert expected[0] == expected[1]

    monkeypatch.setattr(tape, "RUNS_BEFORE_COMPILING", 1)
    for compiled in (interpreted, Tape([x, p], [outputs])):
        compiled = pickle.loads(pickle.dumps(compiled))
        assert bits(compiled) == expected
        background.finish()
        assert bits(compiled) == expected
        assert is_interpreted(compiled) == {False}
        assert bits(compiled) == expected


@pytest.mark.parametrize("batch", [1, 9])
def test_values_reach_later_parts_of_the_machine_code(batch, monkeypatch):
    x = ca.SX.sym("x", 20)
    layers = [x]
    for k in range(60):
        layers.append(0.6 * ca.sin(ca.vertcat(layers[-1][1:], layers[-1][0])) + 0.3 * layers[k // 2])
    monkeypatch.setattr(tape, "RUNS_BEFORE_COMPILING", 1)
    parted = Tape([x], [layers[5], layers[-1]])
    arguments = np.random.default_rng(0).normal(size=(batch, 20)), np.zeros((1, 0))
    interpreted = parted(*arguments)
    assert parted.length > 4000 and parted.compiler(1)[1]().spares > 20
    background.finish()
    parted(*arguments)
    assert is_interpreted(parted) == {False}
    assert parted(*arguments).tobytes() == interpreted.tobytes()


def triple():
    x = ca.SX.sym("x")
    return Tape([x], [3 * x]), (np.ones((1, 1)), np.zeros((1, 0)))


@pytest.fixture
def gate(monkeypatch):
    """Holds every compilation back until it is set."""
    gate, make = threading.Event(), tape.machine_code
    monkeypatch.setattr(tape, "RUNS_BEFORE_COMPILING", 1)
    monkeypatch.setattr(tape, "machine_code", lambda *arguments: gate.wait(60) and make(*arguments))
    yield gate
    gate.set()


def test_a_tape_runs_while_it_is_compiled(gate):
    tripled, arguments = triple()
    assert tripled(*arguments) == tripled(*arguments) == 3 and is_interpreted(tripled) == {True}
    gate.set()
    background.finish()
    assert tripled(*arguments) == tripled(*arguments) == 3 and is_interpreted(tripled) == {False}


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_child_forked_during_a_compilation_gets_the_code_and_compiles_more(gate):
    def child():
        other, _ = triple()
        other(*arguments)
        background.finish()
        assert all(each(*arguments) == 3 and is_interpreted(each) == {False} for each in (tripled, other))

    tripled, arguments = triple()
    tripled(*arguments)
    threading.Timer(0.2, gate.set).start()
    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


def test_a_thread_that_outlives_the_main_one_still_steps():
    program = """
import threading, numpy as np, altruistic_env as ae
env = ae.vector_env("escort", 16, {"threads": 2})
env.reset(seed=0)
def run():
    threading.main_thread().join()
    print(sum(env.step(np.ones((16, 4, 2)))[-1]["cost"].sum() for _ in range(600)))
threading.Thread(target=run).start()
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "0.0\n"


def test_a_tape_too_long_to_compile_is_still_right():
    x = ca.SX.sym("x", 50)
    y = x
    for k in range(120):
        y = ca.tanh(y + 0.1 * ca.vertcat(y[1:], y[0]) + 0.01 * k)
    long = Tape([x], [y])
    states = np.random.default_rng(0).normal(size=(9, 50))
    assert long.compiler(1) is None
    expected = ca.Function("f", [x], [y])(states.T).full().T
    np.testing.assert_allclose(long(states, np.zeros((1, 0))), expected, rtol=1e-12)


@pytest.mark.parametrize("radius", [0.01, 0.4])
def test_intervals_hold_every_value_in_their_box(radius):
    x, p, outputs = every_operation()
    compiled, exact = Tape([x, p], [outputs]), ca.Function("f", [ca.vertcat(x, p)], [outputs])
    rng, known = np.random.default_rng(0), []
    for center in rng.uniform([-0.5, -0.5, 1.5], [0.5, 0.5, 3], (40, 3)):
        low, high = (compiled.new_registers(compiled.plain, 1) for _ in range(2))
        low[:3], high[:3] = center - radius, center + radius
        interval_runner().ctypes(*(each.ctypes.data for each in (compiled.plain.words, low, high)))
        low, high = (each[3 : 3 + compiled.size, None] for each in (low, high))
        values = exact((center + radius * rng.uniform(-1.5, 1.5, (200, 3)).clip(-1, 1)).T).full()
        assert not ((values < low - 1e-12) | (values > high + 1e-12)).any()
        known.append(np.isfinite(high - low).mean())
    assert np.mean(known) > 0.85
