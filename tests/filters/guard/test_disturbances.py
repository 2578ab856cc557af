"""A declared `disturbance` reaches the guard's plans, and offsets that pass do not cost it its plan."""

import warnings

import disturbed_systems
import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.filters._filter import loop_of
from altruistic_env.filters._guard.kernels.records import AGES_PER_DOUBLING

PERIOD = 0.05


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", disturbed_systems.KINDS)
def test_an_adversary_within_its_bound_does_no_harm(kind):
    total = disturbed_systems.attack(1, kind)
    assert total.violating == total.unguarded == 0 and total.arrived > total.episodes / 2
    assert total.took_over < 0.4 * total.steps


def coast(x, near):
    return [x[2], x[3], 0, 0]


def chase(bound, is_solid, walls=(), **options):
    solid = {"position": [0, 1], "radius": 0.25} if is_solid else {}
    motor = {"input_matrix": lambda x: np.eye(4)[:, 2:], "input_bounds": (-1, 1), "barriers": walls}
    agents = [ae.Agent("robot", 4, drift=coast, **motor, **solid), ae.Agent("human", 4, drift=coast, **solid)]
    apart = ae.PairBarrier("robot", "human", lambda p, q: ae.distance(p[:2], q[:2]) - 0.5)
    system = ae.System(agents, pair_barriers=[] if is_solid else [apart])
    options |= {"period": PERIOD, "lookahead": 200, "disturbance": {"human": bound}}
    return ae.SafetyFilter(system, margin=0.02, guard=True, **options)


@pytest.mark.filterwarnings("ignore:The guard has lost")
@pytest.mark.parametrize("is_solid", [False, True])
def test_a_pursuer_that_waits_until_we_brake_needs_its_bound_declared(is_solid):
    def least_gap(shield):
        x, chases, gaps = np.array([[0.0, 0, 0, 0], [9, 9, 0, 0]]), False, []
        for _ in range(200):
            gaps.append(np.linalg.norm(gap := x[1, :2] - x[0, :2]))
            u = shield(x.ravel(), gap / gaps[-1]).u
            chases |= u @ gap < 0
            pushes = np.array([u, -0.7 * chases * gap / gaps[-1]])
            x = x + PERIOD * np.hstack([x[:, 2:] + PERIOD * pushes / 2, pushes])
        return min(gaps)

    assert least_gap(chase(0.0, is_solid)) < 0.5 < least_gap(chase(0.7, is_solid))


def test_a_point_mass_strays_as_far_as_its_bound_can_take_it():
    shield = chase(0.3, False)
    shield([0, 0, 0, 0, 9, 0, 0, 0], [0, 0])
    for doublings in (0, 3, 8):
        t = PERIOD * 2**doublings
        place = (t * np.hypot(1, t) + np.arcsinh(t)) / 2
        strays = loop_of(shield).guard.disturbances.arrays.strays[doublings * AGES_PER_DOUBLING]
        assert strays == pytest.approx(0.3 * np.array([place, place, t, t]), rel=1e-2)


def told(shield, x):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        shield(x, np.zeros(shield.system.input_dim))
    return " ".join(str(each.message) for each in said)


def test_a_bound_that_no_input_can_answer_is_told_at_the_start():
    def drone(bound, weight):
        body = ae.Agent(
            "drone",
            2,
            drift=lambda x, near: [x[1], -weight],
            input_matrix=lambda x: [[0], [0.5]],
            input_bounds=(-2, 2),
            barriers=[lambda x: x[0]],
        )
        return ae.SafetyFilter(ae.System([body]), guard=True, period=PERIOD, lookahead=200, disturbance=bound)

    assert told(drone(0.9, 0.0), [5, 0]) == told(drone(0.3, 0.6), [5, 0]) == ""
    assert "inputs of 'drone' are too weak" in told(drone(1.1, 0.0), [5, 0])
    assert "what the bound leaves of the inputs" in told(drone(0.5, 0.6), [5, 0])
    start = [0, 0, 0, 0, 4, 0, 0, 0]
    assert told(chase(0.5, False), start) == ""
    for shield in (chase(2.0, True), chase(0.5, False, [lambda x: 5 - x[:2], lambda x: 5 + x[:2]])):
        assert "all that 'human' could do" in told(shield, start)


@pytest.mark.filterwarnings("ignore:The declared")
def test_a_team_gets_in_a_batch_what_it_gets_alone():
    batch, alone = (chase(0.5, True, [lambda x: 4 - x[:2], lambda x: 4 + x[:2]]) for _ in range(2))
    x = np.zeros((5, 2, 4))
    x[:, 1, :2] = np.linspace([1.5, 0], [3, 2], 5)
    for _ in range(40):
        result = batch(x.reshape(5, 8), np.ones((5, 2)))
        assert alone(x[3].ravel(), [1, 1]).u.tolist() == result.u[3].tolist()
        pushes = np.stack([result.u, np.full((5, 2), -0.3)], axis=1)
        x = x + PERIOD * np.concatenate([x[..., 2:] + PERIOD * pushes / 2, pushes], axis=2)


@pytest.mark.filterwarnings("ignore:The guard has lost")
def test_a_drift_is_an_alarm_only_once_it_has_lasted():
    def words(periods):
        """A buoy that nobody can stop drifts at a boat which can hardly move."""
        boat = ae.Agent("boat", 1, input_matrix=lambda x: [[0.01]], input_bounds=(-1, 1))
        apart = ae.PairBarrier("boat", "buoy", lambda p, q: q - p)
        system = ae.System([boat, ae.Agent("buoy", 1)], pair_barriers=[apart])
        shield, x = ae.SafetyFilter(system, guard=True, period=PERIOD, lookahead=400), np.array([0, 2.0])
        for k in range(100):
            result = shield(x, [0.0])
            x = x + PERIOD * np.array([0.01 * result.u[0], -0.39 * (k < periods)])
            assert x[1] > x[0]
            yield result.guard

    assert "unguarded" not in words(15) and "unguarded" in words(100)
