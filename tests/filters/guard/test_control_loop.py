"""What a control loop relies on: `warm_up`, a period with no reading, and several backups."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.filters._filter import loop_of

PERIOD = 0.05


def guarded(**options):
    cart = ae.Agent(
        "cart",
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [1]],
        input_bounds=(-1, 1),
        barriers=[lambda x, t: 3 + 0.1 * t - x[0]],
    )
    system = ae.System([cart], parameters={"t": 0.0}, parameter_rates={"t": lambda: 1.0})
    return ae.SafetyFilter(system, margin=0.02, guard=True, period=PERIOD, lookahead=120, **options)


def drive(shield, is_lost=lambda k: False, push=0.0, delay=0, before=lambda k: None):
    """Two carts at full throttle. Gives the room that each has left, by period."""
    x, rooms, queue = np.array([[0.0, 0.0], [1.0, 0.0]]), [], [np.zeros(2)] * delay
    for k in range(120):
        before(k)
        result = (
            shield(None, np.ones((2, 1))) if is_lost(k) else shield(x, np.ones((2, 1)), {"t": k * PERIOD})
        )
        assert "unguarded" not in result.guard
        queue.append(result.u[:, 0])
        a = queue.pop(0) + push
        x = x + PERIOD * np.column_stack([x[:, 1] + PERIOD * a / 2, a])
        rooms.append(3 + 0.1 * (k + 1) * PERIOD - x[:, 0])
    return np.array(rooms)


@pytest.mark.parametrize("delay", [0, 2])
def test_an_exact_plant_needs_only_its_first_reading(delay):
    blind = drive(guarded(delay=delay), lambda k: k > 0, delay=delay)
    assert blind == pytest.approx(drive(guarded(delay=delay), delay=delay), abs=1e-2) and blind.min() > 0


def test_the_observer_finds_a_push_from_every_third_reading():
    shield = guarded()
    assert 0 < drive(shield, lambda k: k % 3, push=0.3).min() < 0.3
    assert loop_of(shield).guard.estimate.p[:, 2] == pytest.approx([0.3, 0.3], abs=0.01)


def test_no_reading_needs_the_guard_and_an_earlier_reading():
    shield = guarded()
    with pytest.raises(ValueError, match="Add guard=True"):
        ae.SafetyFilter(shield.system)(None, [1.0])
    with pytest.raises(ValueError, match="first state"):
        shield(None, [1.0])
    shield(np.zeros((2, 2)), np.ones((2, 1)))
    with pytest.raises(ValueError, match="must be finite"):
        shield(None, [[np.nan], [0.0]])
    with pytest.raises(ValueError, match="nominal must have shape"):
        shield(None, np.ones((2, 3)))
    shield.reset(np.array([False, True]))
    with pytest.raises(ValueError, match="first state"):
        shield(None, np.ones((2, 1)))


@pytest.mark.parametrize("solver", ["distributed", "centralized"])
def test_warming_up_leaves_no_trace(solver):
    cold, warm = guarded(solver=solver), guarded(solver=solver)
    rooms = drive(warm, push=0.1, before=lambda k: k % 50 or warm.warm_up([[2.9, 5.0]] * (2 + k // 100)))
    assert rooms.tolist() == drive(cold, push=0.1).tolist()


LOOP = """
import sys, warnings
import numba.core.event, numpy as np
import altruistic_env as ae
from altruistic_env.filters._compile.native import background

warnings.simplefilter("ignore")
cart = ae.Agent("cart", 2, drift=lambda x, near: [x[1], 0], input_matrix=lambda x: [[0], [1]],
                input_bounds=(-1, 1), barriers=[lambda x: 1 - x[0] ** 2])
shield = ae.SafetyFilter(ae.System([cart]), guard=True, period=0.05, lookahead=100, max_rounds=1)
shield.warm_up([0, 0])
modules, states, seen = set(sys.modules), np.random.default_rng(0).normal(size=(700, 2)), set()
background.begin = None
with numba.core.event.install_recorder("numba:compiler_lock") as compiled:
    for x in states:
        result = shield(x, [1.0], explain=True)
        seen |= {result.fallback, result.status}
assert {True, "outside"} <= seen, seen
assert set(sys.modules) == modules and not compiled.buffer, set(sys.modules) - modules
"""


def test_nothing_is_imported_or_compiled_after_warming_up():
    done = subprocess.run([sys.executable, "-c", LOOP], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_a_wrapper_takes_several_backups():
    car = ae.Agent(
        "car",
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [0.0015]],
        input_bounds=(-1, 1),
        barriers=[lambda x: x[0] + 1.15],
    )

    def shielded(backup):
        env = gymnasium.make("MountainCarContinuous-v0")
        return ae.GymnasiumShield(env, ae.System([car]), lambda e: [-1.1, -0.01], 1.0, backup=backup)

    env = shielded([lambda agent, states: -1.0, lambda agent, states: 0.9])
    env.reset(seed=0)
    assert env.step(np.float32([-1]))[-1]["shield"]["guard"] in ("clear", "took_over")
    assert env._shadow._shield.guard.backup_names[:2] == ["backup 0", "backup 1"]
    with pytest.raises(ValueError, match="or a list of them"):
        shielded([lambda agent, states: 1.0, 3])
