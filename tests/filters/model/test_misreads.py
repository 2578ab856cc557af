"""What CasADi or the rows would misread is refused or warned of, and code that is right stays quiet."""

import math
import threading
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import user_systems

import altruistic_env as ae
from altruistic_env.filters._model import model_of, watching

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")
DISCS = np.array([[3.0, 0.0], [6.0, 4.0]])
ROBOT = ae.Agent("robot", 2, input_matrix=lambda x: np.eye(2), input_bounds=(-1, 1))
MASS = ae.Agent(
    "mass",
    4,
    drift=lambda x, near: [x[2:], 0, 0],
    input_matrix=lambda x: np.eye(4, 2, k=-2),
    input_bounds=(-10, 10),
)


def with_barrier(barrier, agent=ROBOT):
    parameters = {"discs": DISCS, "one": DISCS[:1], "wall": 2.0}
    return ae.System([replace(agent, barriers={"b": barrier})], parameters=parameters)


def barriers_at(system, x):
    model = model_of(system)
    return model.function(x, model.parameters.defaults)[2].full().ravel()


def into_floats(x):
    values = np.zeros(2)
    values[0] = x[0]
    return 1 - np.nanmax(values) - x[1]


@pytest.mark.parametrize(
    "barrier",
    [
        lambda x: 2 - max(0.0, math.sin(x[1])) - x[0],
        lambda x: min(1.0, math.hypot(x[0], x[1])) - x[0],
        lambda x: (1 if math.cos(ca.sin(2 * x[1])) > 0 else 2) - x[0],
        lambda x: ca.fmax(0, float(x[1])) - x[0],
        lambda x, wall: max(1.0, math.exp(wall)) - x[0],
        lambda x: math.copysign(1, x[1]) - x[0],
        lambda x: ca.fmax(0, ca.DM(x[1])) - x[0],
    ],
)
def test_a_symbol_is_never_taken_for_a_number(barrier):
    with pytest.raises(
        ValueError, match=r"(?s)Barrier 'robot/b' failed at .*test_misreads.py:\d+.*casadi.sin"
    ):
        with_barrier(barrier)


def test_nor_put_into_an_array_of_floats():
    with pytest.raises(ValueError, match=r"(?s)'robot/b' failed.*casadi.SX.zeros"):
        with_barrier(into_floats)


def test_a_write_to_the_states_stays_in_its_function():
    def observation(agent, states):
        states["robot"][0] -= 1
        return states["robot"]

    team = ae.System([ROBOT, replace(ROBOT, name="other")])
    seen = ae.parallel_env(ae.Scenario(team, [5, 0, 0, 0], observation=observation)).reset()[0]
    assert [vector.tolist() for vector in seen.values()] == [[4, 0], [4, 0]]


def test_a_number_for_a_condition_pairs_for_bounds_and_a_start_on_its_side():
    with pytest.warns(UserWarning, match="success compares nothing"):
        ae.parallel_env(ae.Scenario(ae.System([ROBOT]), [0, 0], success=lambda s: s["robot"][0] - 1))
    with pytest.warns(UserWarning, match=r"'robot'.*ranges are \[-1.0, 0.0\] and \[1.0, 2.0\]"):
        ae.System([replace(ROBOT, input_bounds=[(-1, 1), (0, 2)])])
    three = ae.System([replace(ROBOT, name=name) for name in "abc"])
    with pytest.warns(UserWarning, match="Transpose"):
        ae.parallel_env(ae.Scenario(three, np.zeros((2, 3)))).reset()
    ae.parallel_env(
        ae.Scenario(three, np.zeros((3, 2)), success=lambda s: (s["a"][0] > 1) * (s["b"][0] > 1))
    ).reset()


def test_nor_in_the_task():
    scenario = ae.Scenario(ae.System([ROBOT]), [0, 0], reward=lambda a, s, n, u: max(0, math.sin(u[0])))
    with pytest.raises(ValueError, match="reward of 'robot' failed"):
        ae.parallel_env(scenario)


@pytest.mark.parametrize(
    "barrier",
    [
        lambda x, discs: [ae.distance(x, discs[k]) - 1 for k in range(2)],
        lambda x, discs: (2 * discs)[1][0] - x[0],
        lambda x, discs: discs[:2] - x,
        lambda x, one: one[0] - x,
        lambda x: ca.DM(DISCS)[np.int64(1)] - x,
    ],
)
def test_one_index_into_a_matrix_warns_once_at_the_users_line(barrier):
    with pytest.warns(UserWarning, match=r"'robot/b' gives one index.*matrix\[k, :\].T") as told:
        with_barrier(barrier)
    assert [warning.filename for warning in told] == [__file__]


def test_what_is_warned_of_keeps_its_meaning():
    with pytest.warns(UserWarning, match="one index"):
        assert barriers_at(with_barrier(lambda x, discs: discs[1] - x[0]), [1, 0]) == 5
    with pytest.warns(UserWarning, match="default for its argument 'wall'"):
        assert barriers_at(with_barrier(lambda x, wall=9.0: wall - x[0]), [1, 0]) == 8
    with pytest.warns(UserWarning, match="points of 2 and 1 coordinates"):
        assert barriers_at(with_barrier(lambda x, wall: ae.distance(x, wall) - 1), [5, 6]) == pytest.approx(4)


def test_barriers_that_share_a_loops_variable_are_found():
    late = [lambda x: ae.distance(x, center) - 1 for center in DISCS]  # noqa: B023
    with pytest.warns(UserWarning, match="'robot/1' is the same as 'robot/0'"):
        ae.System([replace(ROBOT, barriers=late)])
    bound = [lambda x, center=center: ae.distance(x, center) - 1 for center in DISCS]
    assert barriers_at(ae.System([replace(ROBOT, barriers=bound)]), [3, 4]) == pytest.approx([3, 2])


def test_so_are_agents_and_pairs_that_share_one():
    def team(tops):
        return [replace(ROBOT, name=f"r{k}", barriers=[lambda x: top - x[0]]) for k, top in enumerate(tops)]  # noqa: B023

    with pytest.warns(UserWarning, match=r"Barrier 'r0/0' reads 'top'.*top=top") as told:
        assert barriers_at(ae.System(team([1, 3, 5])), np.zeros(6)).tolist() == [5, 5, 5]
    assert [warning.filename for warning in told] == [__file__]
    gaps = {"r1": DISCS[0], "r2": DISCS[1]}
    pairs = [ae.PairBarrier("r0", b, lambda p, q: p - q - gap) for b, gap in gaps.items()]  # noqa: B023
    with pytest.warns(UserWarning, match=r"'r0\+r1/0' reads 'gap'"):
        ae.System(team([float("2") for _ in range(3)]), pair_barriers=pairs)


def test_a_scripts_own_loop_is_found_too_but_not_a_constant_that_changes_afterwards():
    script = (
        "for name, mass in masses: team.append(replace(robot, name=name, drift=lambda x, near: -x / mass))"
    )
    names = {"replace": replace, "robot": ROBOT}
    exec(script, unlike := {**names, "team": [], "masses": [("a", 1), ("b", 2)]})
    with pytest.warns(UserWarning, match="drift of 'a' reads 'mass'"):
        ae.System(unlike["team"])
    exec(script, alike := {**names, "team": [], "masses": [("a", 1), ("b", 1)]})
    alike["mass"] = 4
    ae.System(alike["team"])


@pytest.mark.parametrize(
    ("barrier", "message"),
    [
        (lambda x: 1 - x[2:], "returns no value"),
        (lambda x: ae.distance(x, [3, 0]), "can never be negative"),
        (lambda x: [1 - x[0], 2 * ca.sumsqr(x - 3) + 0.1], "can never be negative"),
    ],
)
def test_a_barrier_that_forbids_nothing_is_warned_of(barrier, message):
    with pytest.warns(UserWarning, match=f"'robot/b' {message}"):
        with_barrier(barrier)


@pytest.mark.parametrize(
    "barrier",
    [lambda x: ca.sign(1 - x[0]), lambda x: (x[0] < 1) * (x[1] < 1), lambda x: ca.if_else(x[0] < 1, 1, -1)],
)
def test_a_barrier_without_a_slope_is_refused(barrier):
    with pytest.raises(ValueError, match="'robot/b' only jump"):
        ae.SafetyFilter(with_barrier(barrier))


@pytest.mark.parametrize(
    ("barrier", "value"),
    [
        (lambda x, discs: ae.distance(x, discs[1, :].T) - 1, 4),
        (lambda x, discs: discs[1, :][1] - discs[0, 0] * x[0], -5),
        (lambda x, one: one[0, 0] - x[0] + math.sqrt(4) + float(ca.SX(1)), 3),
        (lambda x: np.array([x[0], x[1]]) @ [1, 1] + ae.distance(x, 0), 6),
        (lambda x: np.cos(x[1]) + np.sqrt(x[0] + 1), 3),
        (lambda x, *, wall: wall - x[0], -1),
        (lambda x: (5 - x[k] for k in range(2)), [2, 5]),
        (lambda x: [x[1], map(ca.cos, [x[1]]), {"a": x[0]}.values()], [0, 1, 3]),
        (lambda x: [], []),
    ],
)
def test_code_that_is_right_is_read_in_silence(barrier, value):
    assert barriers_at(with_barrier(barrier), [3, 0]) == pytest.approx(value)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda x: np.mod(x[0], 2),
        lambda x: np.mod(x, [2.0, -3.0]),
        lambda x: np.remainder(7, x[0]),
        lambda x: np.mod(np.array([x[0], x[1]]), 2),
        lambda x: x[0] % x[1],
        lambda x: 7 % x[1],
    ],
)
def test_modulo_is_numpys(wrap):
    system = with_barrier(wrap)
    for x in np.random.default_rng(0).uniform(-9, 9, (20, 2)):
        assert barriers_at(system, x) == pytest.approx(np.ravel(wrap(x)))


def test_the_watch_begins_and_ends_however_casadis_classes_were_last_used():
    for _ in range(3):
        ca.DM.ones(2) + ca.DM([1, 2])
        with watching(), pytest.raises(TypeError, match="value of a symbol"):
            ca.DM.ones(2) + ca.DM([1, 2])
            ca.DM(ca.SX.sym("y"))
        assert ca.DM.__init__ is vars(ca.DM)["__init__"] and float(ca.DM([3.0])) == 3.0


def test_casadi_is_left_as_it_was_and_other_threads_see_no_change():
    before, seen = (dict(vars(ca.SX)), dict(vars(ca.DM))), []
    with watching():
        thread = threading.Thread(target=lambda: seen.append(float(ca.SX.sym("y"))))
        thread.start()
        thread.join()
    with pytest.raises(ValueError, match="value of a symbol"):
        with_barrier(lambda x: float(x[0]))
    assert math.isnan(seen[0]) and (dict(vars(ca.SX)), dict(vars(ca.DM))) == before


@pytest.mark.parametrize(
    ("barrier", "name"),
    [
        (lambda x: ca.fmin(3 - x[0], x[1]), "fmin"),
        (lambda x: ca.mmin(x[:2]), "fmin"),
        (lambda x: 1 - ca.fabs(x[0]), "fabs"),
        (lambda x: 1 - ca.norm_inf(x[:2]), "fmax"),
        (lambda x: 1 - ca.fmax(x[0], 1) ** 2, "fmax"),
        (lambda x: 1 - x[1] * ca.fmax(x[0], 0), "fmax"),
        (lambda x: ca.if_else(x[0] > 0, 2, 1) - x[0], "a comparison"),
    ],
)
def test_a_kink_is_warned_of(barrier, name):
    with pytest.warns(UserWarning, match=f"'mass/b' has a kink, from {name}"):
        ae.SafetyFilter(with_barrier(barrier, MASS))


@pytest.mark.parametrize(
    "barrier",
    [
        lambda x: [3 - x[0], x[1]],
        lambda x, wall: ca.fmin(wall, 5) - x[0],
        lambda x: 1 - (2 * ca.fmax(x[0], 0)) ** 2 - ca.fmin(0, x[1]) ** 3,
        lambda x: 1 - x[0] * ca.fabs(x[0]) - ca.fabs(x[1]) ** 2.5,
    ],
)
def test_a_smooth_barrier_is_not(barrier):
    assert ae.SafetyFilter(with_barrier(barrier, MASS))([0, 0.5, 0, 0], [0, 0]).status == "safe"


def test_the_guard_keeps_a_kinked_barrier_that_the_filter_alone_loses():
    system = with_barrier(lambda x: ca.fmin(3 - x[0], x[1]), MASS)
    scenario = ae.Scenario(system, [0, 0.1, 1, 0], max_cycles=160, shield={"alpha": 1})

    def infos(**options):
        env = ae.SafetyShield(ae.parallel_env(scenario), **options)
        env.reset(seed=0)
        return [env.step({"mass": [0, 0]})[-1]["mass"] for _ in range(160)]

    assert min(info["min_barrier"] for info in infos()) > 0
    with pytest.warns(UserWarning, match="kink"):
        assert min(info["min_barrier"] for info in infos(guard=False)) < 0


def test_inputs_that_arrive_after_different_lifts_are_named():
    quadrotor = ae.Agent(
        "quad",
        6,
        drift=lambda x, near: [x[2], x[3], 0, -9.81, x[5], 0],
        input_matrix=lambda x: [[0, 0], [0, 0], [ca.sin(x[4]), 0], [ca.cos(x[4]), 0], [0, 0], [0, 1]],
        input_names=["thrust", "torque"],
    )
    with pytest.warns(UserWarning, match=r"torque of 'quad' reaches 'quad/b' at .* degree 4.*another at 2"):
        ae.SafetyFilter(with_barrier(lambda x: 5 - x[0], quadrotor))
    wheels = ae.Agent("car", 3, input_matrix=lambda x: [[ca.cos(x[2]), 0], [ca.sin(x[2]), 0], [0, 1]])
    with pytest.warns(UserWarning, match=r"u\[1\] of 'car' reaches 'car/b' at .* degree 2.*another at 1"):
        ae.SafetyFilter(with_barrier(lambda x: 5 - x[0], wheels))


@pytest.mark.parametrize(
    "name", [*ae.scenario_names(), "platoon", "unicycles", "slung_load", "tanks", "swarm"]
)
def test_whole_scenarios_that_are_right_are_quiet(name):
    scenario = getattr(user_systems, name)() if hasattr(user_systems, name) else ae.make_scenario(name)
    ae.SafetyFilter(scenario.system, period=scenario.period)
    assert ae.parallel_env(scenario).reset(seed=0)[0]
