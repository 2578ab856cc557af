"""The guard on plants that are not its model: the reserve, the observer, delays, and the warning."""

import warnings

import more_systems
import numpy as np
import pytest
import user_systems

import altruistic_env as ae
from altruistic_env.baselines import stress
from altruistic_env.filters._filter import loop_of
from altruistic_env.scenarios import with_euler_plant

PERIOD, WALL = 0.02, 3.0
ERRORS = [{"gain": 0.9}, {"delay": 1}, {"sensor": 0.005}, {"push": 0.1}]


def cart_system(weight=0.0, bounds=(-1, 1), barrier=lambda x: WALL - x[0]):
    cart = ae.Agent(
        "cart",
        2,
        drift=lambda x, near: [x[1], -weight],
        input_matrix=lambda x: [[0], [1]],
        input_bounds=bounds,
        barriers=[barrier],
        state_names=["position", "speed"],
    )
    return ae.System([cart])


def guarded(system=None, **options):
    return ae.SafetyFilter(
        system or cart_system(), guard=True, period=PERIOD, lookahead=300, margin=0.02, **options
    )


def drive(
    shield, *, nominal=lambda x: 1.0, force=lambda u, k: u, read=lambda x, k: x, delay=0, start=0.0, steps=400
):
    """A cart that shares no code with the shield. Gives its positions, and the guard's words."""
    x, queue, positions, words = np.array([start, 0.0]), [0.0] * delay, [], []
    for k in range(steps):
        result = shield(read(x, k), [nominal(x)])
        queue.append(result.u[0])
        push = force(queue.pop(0), k)
        x = x + PERIOD * np.array([x[1] + PERIOD * push / 2, push])
        positions.append(x[0])
        words.append(result.guard)
    return np.array(positions), words


def offsets(shield):
    return loop_of(shield).guard.estimate.p[0, :2]


@pytest.mark.parametrize(
    "plant",
    [
        {"force": lambda u, k: 0.8 * u},
        {"force": lambda u, k: u + 0.4},
        {"delay": 1},
        {"read": lambda x, k: x + np.random.default_rng(k).uniform(-0.03, 0.03, 2)},
    ],
    ids=["weak", "pushed", "late", "noisy"],
)
def test_a_cart_at_full_throttle_stops_near_the_wall(plant):
    assert WALL - 0.3 < drive(guarded(), **plant)[0].max() < WALL
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert drive(guarded(reserve=0, observer=False), **plant)[0].max() > WALL - 0.01


def test_the_reserve_is_kept_from_the_first_step_unless_the_plant_is_known_to_be_the_model():
    def first_takeover(shield=(), **errors):
        scenario = ae.Scenario(cart_system(), [0, 0], period=PERIOD, max_cycles=300)
        env = ae.SafetyShield(ae.parallel_env(scenario, **errors), **dict(shield))
        env.reset(seed=0)
        return next(
            k for k in range(300) if env.step({"cart": [1]})[-1]["cart"]["shield"]["guard"] != "clear"
        )

    wary, bold = (
        drive(guarded(**options), steps=200)[1].index("took_over") for options in ({}, {"reserve": 0})
    )
    assert wary < bold - 5 and first_takeover() == bold
    assert first_takeover(noise=1e-12) == wary == first_takeover({"disturbance": 1e-9})


def test_a_weak_brake_is_met_though_nothing_shows_before_it_is_needed():
    weak_brake = {"force": lambda u, k: u if u > 0 else 0.8 * u, "steps": 300}
    assert drive(guarded(), **weak_brake)[0].max() < WALL
    with pytest.warns(UserWarning, match="lost its plan"):
        assert drive(guarded(reserve=0), **weak_brake)[0].max() > WALL


@pytest.mark.parametrize("delay", [1, 12])
def test_a_known_delay_is_as_good_as_none(delay):
    prompt, (late, words) = drive(guarded())[0], drive(guarded(delay=delay), delay=delay)
    assert late[delay:] == pytest.approx(prompt[:-delay], abs=1e-9) and "unguarded" not in words


def test_inputs_on_their_way_to_a_violation_are_not_called_clear():
    shield = guarded(cart_system(barrier=lambda x: (x[0] - 0.1) ** 2 - 0.05**2), delay=20)
    assert shield([0.0, 1.0], [0.0]).guard == "unguarded"


def test_the_observer_finds_a_load_and_forgets_it_at_a_reset():
    shield = guarded()
    drive(shield, nominal=lambda x: 0.0, force=lambda u, k: u - 0.3 * (k > 20), steps=40)
    assert offsets(shield) == pytest.approx([0, -0.3], abs=0.01)
    shield.reset()
    shield([0.0, 0.0], [0.0])
    assert not loop_of(shield).guard.estimate.p.any()


def test_a_single_jump_does_not_poison_the_observer():
    shield, largest = guarded(), []

    def read(x, k):
        largest.append(np.abs(loop_of(shield).guard.estimate.p).max(initial=0))
        return x - [2 * np.pi * (k >= 10), 0]

    words = drive(shield, nominal=lambda x: 0.1, read=read, steps=30)[1]
    assert max(largest) < 1e-9 and set(words) == {"clear"}


def test_the_constraints_allow_for_a_load():
    """Against a steady push the filter settles at its margin, and not at margin - push / (alpha * gamma)."""
    positions, words = drive(guarded(), force=lambda u, k: u + 0.4, start=WALL - 0.1, steps=600)
    assert WALL - positions[-1] == pytest.approx(0.02, abs=1e-3) and set(words[-50:]) == {"clear"}


@pytest.mark.filterwarnings("ignore:The guard has lost its plan")
@pytest.mark.parametrize(("margin", "padding"), [(0.0, 0.25), (0.3, 0.1), (0.6, 0.0)])
def test_paddings_take_at_most_half_of_the_room_between_two_margins(margin, padding):
    system = cart_system(barrier=lambda x: [0.5 - x[0], 0.5 + x[0]])
    shield = ae.SafetyFilter(system, guard=True, period=PERIOD, lookahead=20, margin=margin)
    for speed in np.random.default_rng(0).normal(0, 1, 60):
        shield([0.0, speed], [0.0])
    assert loop_of(shield).guard.estimate.p[0, 2:] == pytest.approx([padding] * 2, abs=0.025)


def test_an_error_in_the_force_pads_a_barrier_on_the_place():
    shield, gusts = guarded(), np.random.default_rng(0).normal(0, 1, 400)
    drive(shield, nominal=lambda x: -x[1], force=lambda u, k: u + gusts[k])
    # After n periods of unit gusts, the place has a variance of about n^3 / 3 times the period^4.
    deviation = PERIOD**2 * np.sqrt(np.mean(np.arange(1, 11) ** 3 / 3))
    assert loop_of(shield).guard.estimate.p[0, 2] == pytest.approx(5 * deviation, rel=0.5)


@pytest.mark.parametrize("weight", [0.8, 0.9])
def test_a_drone_that_needs_most_of_its_thrust_still_comes_down(weight):
    system = cart_system(weight * 10, (0, 10), lambda x: x[0])
    heights, _ = drive(
        guarded(system),
        nominal=lambda x: 0.0,
        force=lambda u, k: 0.99 * u - 10 * weight,
        start=2.0,
        steps=600,
    )
    assert 0 < heights.min() < 0.1


def test_a_lost_plan_is_reported_once_and_the_brake_stays_on():
    shield = guarded()
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for _ in range(2):
            shield.reset()
            brakes = []
            _, words = drive(
                shield, force=lambda u, k, brakes=brakes: brakes.append(u) or u + 0.7 * (k > 100), steps=170
            )
    (message,) = (str(each.message) for each in told)
    assert "state speed of 'cart' was most off, by 0.014" in message and "Scenario" not in message
    assert {u for u, word in zip(brakes, words, strict=True) if word == "unguarded"} == {-1.0}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"reserve": 1}, "reserve .* below 1"),
        ({"reserve": -0.1}, "reserve .* at least 0"),
        ({"reserve": "a quarter"}, "reserve"),
        ({"observer": 2}, "observer must be True, False or a gain"),
        ({"observer": float("nan")}, "observer"),
        ({"delay": -1}, "delay, in periods, must be a whole number from 0"),
        ({"delay": 0.02}, "delay, in periods"),
    ],
)
def test_bad_options_are_refused_with_or_without_the_guard(options, complaint):
    for guard in (True, False):
        with pytest.raises(ValueError, match=complaint):
            ae.vector_env("escort", 1, {"guard": guard, **options})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_team_that_differs_gets_in_a_batch_what_it_gets_alone():
    scenario = ae.Scenario(cart_system(), lambda rng: [rng.uniform(1.5, 2.5), 0.0], max_cycles=150)
    plant = {"gain": (0.5, 1.0), "delay": (0, 2), "push": (0.0, 0.3), "sensor": (0.0, 0.01)}
    batch, alone = (ae.vector_env(scenario, copies, {"threads": 2}, plant=plant) for copies in (19, 1))
    batch.reset(seed=0)
    ends = [batch.step(np.ones((19, 1, 1)))[-1] for _ in range(150)][-1]
    for k in (0, 9, 18):
        alone.reset(seed=k)
        end = [alone.step(np.ones((1, 1, 1)))[-1] for _ in range(150)][-1]
        assert end["final_state"][0].tolist() == ends["final_state"][k].tolist()
        assert end["episodes"][0] == ends["episodes"][k]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "build", [user_systems.tanks, more_systems.reactors, lambda: ae.make_scenario("epidemic")]
)
def test_users_systems_hold_under_each_small_error(build):
    scenario = build()
    for plant, simulated in [(None, with_euler_plant(scenario)), *((error, scenario) for error in ERRORS)]:
        total = stress(simulated, {}, steps=800, max_cycles=100, plant=plant, advice=False).total
        assert total["violations"] == 0 and total["took_over"] < 0.3, plant


def test_an_offset_on_the_place_of_a_car_that_cannot_reverse_raises_no_alarm():
    """Euler's method overshoots while the car brakes. Carried for good, that would creep through the wall."""
    car = cart_system(bounds=(-5, 2), barrier=lambda x: [30 - x[0], x[1]])
    shield = ae.SafetyFilter(car, guard=True, period=0.05, lookahead=600, margin=0.02)
    x, words, least = np.array([0.0, 10.0]), set(), np.inf
    for _ in range(300):
        result = shield(x, [2.0])
        x = x + 0.05 * np.array([x[1], result.u[0]])
        words.add(result.guard)
        least = min(least, 30 - x[0], x[1])
    assert "unguarded" not in words and least >= 0 and x[0] > 29
