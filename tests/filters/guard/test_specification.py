"""The kernels decide as the guard's specification does, which runs on CasADi and ends no plan early."""

import casadi as ca
import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.filters._filter import loop_of
from altruistic_env.filters._geometry import Paths
from altruistic_env.filters._guard.backups import make_backups
from altruistic_env.filters._guard.kernels.records import FIRST_FREEZE
from altruistic_env.filters._guard.specification import PlainGuard
from altruistic_env.filters._guard.tapes import keepers_of
from altruistic_env.filters._rows import Calculus

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PERIOD, HORIZON, MARGIN = 0.1, 22, 0.1
OPTIONS = {"mode": "altruistic", "eta": {"cart": 4.0}, "margin": MARGIN, "alpha": 8, "beta": 8, "gamma": 8}


def towing(slope, motors=1):
    """A cart tows a trailer between walls. With a slope the loop is not affine."""

    def body(name, other, **actuation):
        return ae.Agent(
            name,
            2,
            neighbors=[other],
            drift=lambda x, near: [x[1], 2 * (near[other][0] - x[0]) - 0.8 * x[1] + slope * ca.sin(x[0])],
            barriers=[lambda x: [1 - x[0], 1 + x[0]]],
            **actuation,
        )

    motor = {"input_matrix": lambda x: [[0], [1]], "input_bounds": (-2, 3)}
    more = [body(f"cart {k}", f"cart {k - 1}" if k > 1 else "trailer", **motor) for k in range(1, motors)]
    return ae.System([body("cart", "trailer", **motor), body("trailer", "cart"), *more])


def plain_guard(system, horizon=HORIZON):
    calculus, u = Calculus(system, np.zeros(len(system.agent_names))), ca.SX.sym("u", system.input_dim)
    next_x, _, lowest, _ = Paths(system, PERIOD, 1).integrate(calculus.x, calculus.p, u, calculus.offsets)
    step = ca.Function("step", [calculus.x, u], [next_x, lowest])
    alone = ae.SafetyFilter(system, max_rounds=30, fallback=False, **OPTIONS)

    kept, keepers = keepers_of(loop_of(alone).engine.layout)

    def clipped(backup):
        law = ca.Function("law", [calculus.x], [backup.law])

        def apply(z, share):
            u = np.clip(law(z).full().ravel(), -2 * share, 3 * share)
            return alone(z, u).u.clip(-2 * share, 3 * share) if backup.filtered else u

        return apply

    return PlainGuard(
        step=lambda z, u: tuple(np.array(each.nonzeros()) for each in step(z, u)),
        backups=[clipped(backup) for backup in make_backups(calculus, PERIOD, {}, None)],
        floors=lambda z: np.full(len(system.barrier_names), MARGIN / 2),
        keepers=[set(keepers[kept == r].tolist()) for r in range(len(system.barrier_names))],
        agent_of_input=np.arange(system.input_dim),
        etas=loop_of(alone).engine.priorities,
        bounds=np.array(system.input_bounds),
        horizon=horizon,
        cautious_periods=3,
    )


@pytest.mark.parametrize(("slope", "is_trusted"), [(0.0, True), (0.5, True), (0.0, False)])
@pytest.mark.parametrize(
    ("start", "gain", "words"),
    [
        ([0, 0, 0, 0], 1.0, {"clear", "took_over"}),
        ([0.97, 0, 0.97, -0.1], 1.0, {"clear", "took_over"}),
        ([0.5, 2.0, 0.6, 1.5], 1.0, {"clear", "unguarded"}),
        ([0, 0, 0, 0], 0.9, {"clear", "took_over"}),
        ([0.3, 1.2, 0.3, 1.0], 0.3, {"unguarded"}),
    ],
    ids=["inside", "below the floor", "lost", "weak motor", "motor too weak"],
)
def test_the_kernels_decide_as_the_specification(slope, is_trusted, start, gain, words):
    system = towing(slope)
    loop = loop_of(
        ae.SafetyFilter(system, guard=True, period=PERIOD, lookahead=HORIZON, observer=False, **OPTIONS)
    )
    loop.guard.trust_model(is_trusted)
    plain, x, seen, answers = plain_guard(system), np.array(start, dtype=float), set(), []

    def choose(x, p, answer):
        answers.append(answer[0].copy())
        return answer

    for period in range(45):
        nominal = np.array([[3.0 if period % 30 < 18 else -2.0]])
        out, notes = loop.step(x[None], np.zeros((1, 0)), nominal, choose)
        u, word = plain.decide(
            x, answers[-1], *(0.75, True) if (gain < 1 and period) or not is_trusted else ()
        )
        assert word == ae.filters.FilterResult(out[0], notes[0], 1, None, False).guard, period
        assert out[0, :1] == pytest.approx(u, abs=1e-9), period
        seen.add(word)
        x = plain.step(x, gain * u)[0]
    assert seen >= words


@pytest.mark.parametrize("gain", [1.0, 0.9])
def test_the_kernels_spare_the_agents_that_the_specification_does(gain):
    system, rng = towing(0.5, motors=4), np.random.default_rng(0)
    loop = loop_of(
        ae.SafetyFilter(system, guard=True, period=PERIOD, lookahead=HORIZON, observer=False, **OPTIONS)
    )
    loop.guard.trust_model(True)
    plain, x, spared = plain_guard(system), np.zeros(10), set()
    for period in range(40):
        answer = rng.choice([-2.0, 0.0, 3.0], 4) if period % 8 == 0 else answer  # noqa: F821
        out, notes = loop.step(x[None], np.zeros((1, 0)), np.zeros((1, 4)), lambda *_, u=answer: u)
        u, word = plain.decide(x, answer, *(0.75, True) if gain < 1 and period else ())
        assert word == ae.filters.FilterResult(out[0], notes[0], 4, None, False).guard, period
        assert out[0, :4] == pytest.approx(u, abs=1e-7), period
        spared.add((word, int((u == answer).sum())))
        plain.expected = x = plain.step(x, gain * out[0, :4])[0]
    assert spared & {("took_over", 1), ("took_over", 2), ("took_over", 3)}


@pytest.mark.parametrize("rounding", [0.0, 1e-9])
@pytest.mark.parametrize(
    ("slope", "start", "freezes"),
    [
        (0.0, [0.2, 2, 0.9, -0.2], True),
        (0.5, [-0.8, 0.6, -0.5, 0.8], True),
        (0.5, [0, 1.6, 0.9, -0.6], False),
    ],
)
def test_a_long_takeover_follows_the_filtered_stop_that_was_checked(slope, start, freezes, rounding):
    """No other backup holds from these starts, and the policy's answers are never usable."""
    system, answer = towing(slope), np.array([1e7])
    loop = loop_of(
        ae.SafetyFilter(system, guard=True, period=PERIOD, lookahead=100, observer=False, **OPTIONS)
    )
    loop.guard.trust_model(True)
    plain, x, applied = plain_guard(system, 100), np.array(start, dtype=float), []
    for period in range(90):
        out, _ = loop.step(x[None], np.zeros((1, 0)), np.zeros((1, 1)), lambda *_: answer)
        u, word = plain.decide(x, answer, only_rounds=bool(rounding and period))
        assert word == "took_over" and out[0, :1] == pytest.approx(u, abs=1e-9 + 1e3 * rounding), period
        applied.append(out[0, 0])
        x, barriers = plain.step(x, out[0, :1])
        plain.expected, x = x, x * (1 + rounding)
        assert barriers.min() > 0
    if rounding:
        return
    assert len(set(applied[FIRST_FREEZE - 1 :])) == (1 if freezes else 90 - FIRST_FREEZE + 1)
    assert applied[FIRST_FREEZE - 2] != applied[FIRST_FREEZE - 1]
