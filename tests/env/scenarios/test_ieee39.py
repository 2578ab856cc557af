"""The New England grid against independent solutions, and under its shield."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import altruistic_env as ae
from altruistic_env._core.plant import Hidden
from altruistic_env.baselines import evaluate
from altruistic_env.filters._model import model_of
from altruistic_env.scenarios._builtin.ieee39 import data, drawing, network

GRID = ae.make_scenario("ieee39")
FREQUENCIES = [where.start + 1 for where in GRID.system.state_slices.values()]
TERMINALS = [machine.bus - 1 for machine in data.MACHINES.values()]


def frequencies(steps, power=0.0, **step):
    """(steps, machines) with no shield."""
    env, trace = ae.parallel_env(GRID, max_cycles=steps), []
    env.reset(seed=0, options=step)
    while env.agents:
        env.step({agent: [power] for agent in env.agents})
        trace.append(env.state()[FREQUENCIES])
    return np.array(trace)


def test_the_power_flow_is_that_of_tops():
    reduced = network.reduced_network()
    by_tops = {1: (1.0474, -8.44), 12: (1.0002, -6.24), 20: (0.9912, -2.01), 29: (1.0499, 0.74)}
    for bus, (size, degrees) in by_tops.items():
        assert abs(reduced.voltages[bus - 1]) == pytest.approx(size, abs=1e-4)
        assert np.angle(reduced.voltages[bus - 1], deg=True) == pytest.approx(degrees, abs=0.01)
    assert reduced.dispatch == pytest.approx(
        [1000, 520.811, 650, 632, 508, 650, 560, 540, 830, 250], abs=1e-3
    )


@settings(max_examples=20)
@given(st.integers(1, data.BUSES), st.floats(-500, 3000), st.integers(0, 1000))
def test_the_reduced_network_gives_the_powers_of_the_whole_one(bus, load, seed):
    reduced = network.reduced_network()
    angles = np.angle(reduced.emfs) + np.random.default_rng(seed).uniform(-0.5, 0.5, len(TERMINALS)) + seed
    emfs = np.abs(reduced.emfs) * np.exp(1j * angles)
    stators = np.array([machine.rating / (1j * machine.reactance) for machine in data.MACHINES.values()])
    whole, injected = network._bus_admittance(), np.zeros(data.BUSES, dtype=complex)
    for place, power in [*data.LOADS.items(), (bus, load)]:
        whole[place - 1, place - 1] += np.conj(power) / abs(reduced.voltages[place - 1]) ** 2
    whole[TERMINALS, TERMINALS] += stators
    injected[TERMINALS] = stators * emfs
    currents = stators * (emfs - np.linalg.solve(whole, injected)[TERMINALS])
    powers = reduced.powers(ca.DM(angles), ca.DM(load), ca.DM(bus)).full().ravel()
    assert powers == pytest.approx((emfs * np.conj(currents)).real, abs=1e-6)


def test_the_grid_rests_until_the_step_and_then_falls_about_as_in_tops():
    trace = frequencies(240, step_size=600, step_bus=20, step_time=2.0)
    assert np.abs(trace[:39]).max() < 1e-8
    # TOPS, with its sixth-order machines: G5's first swing, and the nadir after 10 s.
    assert trace[40:55].min() == pytest.approx(-0.25, abs=0.02) and trace[40:55].min(axis=0).argmin() == 4
    assert trace.min() == pytest.approx(-0.31, abs=0.07)


def test_governors_take_up_a_surplus_by_their_droop():
    # 100 MW against 5 % droop on 6,035 MW of turbines. The loads move a little too, with their voltages.
    assert frequencies(600, power=0.1, step_size=0)[-100:].mean() == pytest.approx(100 / 6035 * 3, rel=0.1)


def test_neither_the_shield_nor_the_agents_know_of_the_step():
    env, seen = ae.SafetyShield(ae.parallel_env(GRID)), []
    for step in ({"step_size": 0}, {"step_size": 3000, "step_bus": 23, "step_time": 1.01}):
        env.reset(seed=0, options=step)
        seen.append([env.step({agent: [-1.0] for agent in env.agents}) for _ in range(20)])
    np.testing.assert_equal(*seen)
    assert any(info["shield"]["intervened"] for *_, infos in seen[0] for info in infos.values())
    model = model_of(Hidden(GRID).known_system())
    x, p = model.symbols()
    assert not ca.depends_on(model.function(x, p)[0], p)


@pytest.mark.parametrize("policy", ["idle", "random"])
def test_the_shield_holds_the_band_that_the_bare_grid_leaves(policy):
    assert evaluate(GRID, policy, None, episodes=16)["violations"] >= 8
    shielded = evaluate(GRID, policy, {}, episodes=4)
    assert shielded["violations"] == 0 and shielded["unguarded"] == 0


def test_a_higher_eta_keeps_charging_stores_from_using_up_a_passive_machines_room():
    def after_charging(eta):
        env = ae.SafetyShield(ae.parallel_env(GRID, max_cycles=40), mode="altruistic", eta=eta)
        env.reset(seed=0, options={"step_size": 0})
        while env.agents:
            env.step({agent: [-1.0] for agent in env.agents})
        return env.state()[FREQUENCIES[4]]

    assert after_charging(1.0) < -0.1 and after_charging({"G5/under": 100.0}) > -0.05


@pytest.mark.parametrize("bus", [0, 40, 16.5, "north"])
def test_a_step_at_no_bus_is_refused(bus):
    with pytest.raises(ValueError, match="step_bus"):
        ae.parallel_env(GRID).reset(options={"step_bus": bus})


def test_every_branch_of_the_diagram_meets_its_own_two_buses_and_no_other():
    for branch in data.BRANCHES:
        top, bottom = sorted(drawing._BARS[bus] for bus in (branch.start, branch.end))
        x = (max(top.left, bottom.left) + min(top.right, bottom.right)) / 2
        met = {
            bus
            for bus, bar in drawing._BARS.items()
            if top.row <= bar.row <= bottom.row and bar.left <= x <= bar.right
        }
        assert met == {branch.start, branch.end}
