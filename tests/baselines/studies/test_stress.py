import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

import altruistic_env as ae
from altruistic_env.baselines import load_rollout, stress
from altruistic_env.baselines._records import make_setup
from altruistic_env.baselines._studies.attacking import replay, scripted_attempts, searched_attempts

ROOMS = f"{Path(__file__).parents[3] / 'examples' / 'own_scenario.py'}:rooms"
MASS = ae.Agent(
    "mass",
    2,
    drift=lambda x, near: [x[1], 0],
    input_matrix=lambda x: [[0], [1]],
    input_bounds=(-1, 1),
    barriers=[lambda x: 1 - x[0]],
)
CART = ae.Agent("cart", 1, input_matrix=lambda x: [[1]], input_bounds=(-9, 9), barriers=[lambda x: 1 - x**2])


BRAKING = ae.Scenario(ae.System([MASS]), [0, 0], period=0.1, max_cycles=40)
ALONE = {"guard": False}
# The fixed start is already too fast to stop.
DOOMED = replace(BRAKING, start=[0.9, 3.0], max_cycles=10)
SLOW_CART = ae.Scenario(ae.System([CART]), [0.0], period=0.2, max_cycles=40)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("scenario", "shield", "noise", "cause"),
    [
        (DOOMED, {}, 0, "a start outside h+ >= 0"),
        (BRAKING, None, 0, "no shield"),
        (BRAKING, {}, 0.5, "noise"),
        (replace(BRAKING, start=[-20.0, 0.0], max_cycles=100), ALONE, 0, "input limits"),
        (SLOW_CART, {**ALONE, "margin": 0}, 0, "margin"),
        (SLOW_CART, {**ALONE, "beta": 20}, 0, "gains too high for the period"),
        (ROOMS, {"mode": "independent"}, 0, "the independent mode"),
    ],
)
def test_the_likely_cause(scenario, shield, noise, cause):
    report = stress(scenario, shield, steps=5_000, noise=noise, adversary="scripted", advice=False)
    assert report.cause.startswith(cause) and report.advice is None
    assert report.worst.barriers.min() == report.total["min_barrier"] < 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stiff_system_gets_the_substeps_that_mend_it():
    # Exactly, |x| never passes 1. One RK4 step of 0.02 s blows up.
    lag = replace(CART, drift=lambda x, near: -140 * x, input_bounds=(-1, 1), barriers=[lambda x: 2 - x])
    scenario = ae.Scenario(ae.System([lag]), [1.0], max_cycles=60)
    report = stress(scenario, {}, steps=300)
    assert report.cause.startswith("the integration") and report.helped == [{"substeps": 4}]
    assert report.cause.endswith("What helped: Scenario(substeps=4)")


def test_the_flags_that_helped_hold_under_another_attack(command):
    Path("cart.py").write_text(
        "import altruistic_env as ae\n"
        "cart = ae.Agent('cart', 1, input_matrix=lambda x: [[1]], input_bounds=(-9, 9),"
        " barriers=[lambda x: 1 - x])\n"
        "cart = ae.Scenario(ae.System([cart]), [0], period=0.2, max_cycles=20,"
        " shield={'beta': 9, 'alpha': 9, 'gamma': 9, 'guard': False})"
    )
    code, out, err = command("stress", "cart.py:cart", "--steps", 400)
    advice = out.rpartition("What helped: ")[2].strip().split(", or ")
    assert code == 1 and len(advice) == 2 and err.count("gains too high") == 1
    for flags in advice:
        assert (
            command(
                "stress", "cart.py:cart", "--steps", 1_000, "--seed", 99, "--no-advice", *shlex.split(flags)
            )[0]
            == 0
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_says_so_when_no_option_helps():
    report = stress(DOOMED, {}, steps=60, adversary="scripted")
    assert report.helped == [] and "No option helped" in report.cause and "Mended them: 0" in report.advice


def test_a_guard_that_takes_over_often_gets_options_that_calm_it():
    hasty = {"alpha": 40, "beta": 40, "gamma": 40}
    one_wall = replace(SLOW_CART, system=ae.System([replace(CART, barriers=[lambda x: 1 - x])]))
    report = stress(one_wall, hasty, steps=500)
    assert report.cause is None and report.total["took_over"] > 0.1 and "What helped" in report.advice
    calmer = stress(one_wall, hasty | report.helped[0], steps=500, seed=99, advice=False)
    assert calmer.total["took_over"] < report.total["took_over"] / 2 and calmer.cause is None


def test_it_says_so_when_no_option_calms_the_guard():
    # The barrier is flat at the start, so no row sees that one step can cross it.
    report = stress(replace(SLOW_CART, max_cycles=5), {}, steps=30, adversary="scripted")
    assert report.cause is None and report.helped == [] and "No option helped" in report.advice


def test_a_replay_of_attempts_gives_their_episodes():
    setup = make_setup("escort", {}, 60, 0.05, {})
    attempts = [*scripted_attempts(setup, 400, 0), *searched_attempts(setup, 400, 0)]
    for attempt, again in zip(attempts, replay(setup, attempts, give_up=True), strict=True):
        # The search adds its rewards up slot by slot.
        assert again == {**attempt.episode, "task_return": pytest.approx(attempt.episode["task_return"])}


def test_a_users_scenario_that_holds_exits_with_zero(command):
    code, out, _ = command("stress", ROOMS, "--steps", 4_000, "--no-advice")
    assert code == 0 and "No violation" in out and not Path("runs").exists()


def test_a_violation_exits_with_one_and_can_be_replayed(command):
    flags = "--steps 2000 --shield independent --max-cycles 300 --no-advice"
    code, out, _ = command("stress", ROOMS, *flags.split())
    assert code == 1 and "no guard" in out and re.search("by agent: cellar: [1-9]", out)
    words = re.search("altruistic-env (rollout .*) --video", out)[1].split()
    assert load_rollout(words[1]).barriers.min() < 0
    code, out, _ = command(*words, "--plot", "worst.png")
    assert code == 0 and "VIOLATED" in out and Path("worst.png").is_file()


def test_the_search_finds_what_the_scripted_policies_miss():
    # Only pushes in time with the swing get this far. Perfect timing would reach about 0.75.
    swing = replace(MASS, drift=lambda x, near: [x[1], -25 * x[0]], barriers=[lambda x: 0.55 - x[0]])
    scenario = ae.Scenario(ae.System([swing]), [0, 0], period=0.05, max_cycles=120)
    report = stress(scenario, None, steps=60_000, advice=False)
    assert report.by_policy["search"]["violations"] == report.total["violations"] > 0
    assert 60_000 <= report.by_policy["search"]["steps"] <= report.total["steps"] - 60_000


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_the_episode_that_the_search_found_replays_from_its_actions(noise, tmp_path):
    report = stress("escort", {}, steps=3_000, max_cycles=130, noise=noise, adversary="search", advice=False)
    assert list(report.by_policy) == ["search"]
    report.worst.save(tmp_path / "found.npz")
    found = load_rollout(tmp_path / "found.npz")
    env = ae.GymnasiumEnv("escort", {}, max_cycles=130, noise=noise)
    env.reset(seed=found.meta["seed"])
    assert min(env.step(action)[-1]["min_barrier"] for action in found.nominal) == report.total["min_barrier"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("adversary", ["scripted", "search"])
def test_a_state_that_diverges_is_a_finding_and_the_other_episodes_are_judged(adversary, tmp_path):
    # Past x = 1 nothing holds the growth back, and no barrier looks that way.
    fire = replace(CART, drift=lambda x, near: x**3, input_bounds=(-1, 1), barriers=[lambda x: 0.5 + x**2])
    scenario = ae.Scenario(ae.System([fire]), [0.0], period=0.1, max_cycles=25, substeps=4)
    report = stress(scenario, None, steps=600, adversary=adversary, advice=False)
    assert 0 < report.diverged == report.total["violations"] < report.total["episodes"]
    assert "diverged in step" in report.cause and report.total["min_barrier"] >= 0.5
    report.worst.save(tmp_path / "worst.npz")
    assert "NaN or infinite" in load_rollout(tmp_path / "worst.npz").meta["diverged"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_first_step_that_is_not_finite_exits_with_one(command):
    Path("root.py").write_text(
        "import altruistic_env as ae\n"
        "a = ae.Agent('a', 1, drift=lambda x, near: (x - 1) ** 0.5, input_matrix=lambda x: [[1]],"
        " input_bounds=(-1, 1), barriers=[lambda x: 1 - x])\n"
        "root = ae.Scenario(ae.System([a]), [0], max_cycles=5)"
    )
    code, out, _ = command("stress", "root.py:root", "--shield", "none", "--steps", 5, "--save", "w.npz")
    assert code == 1 and "Episodes that diverged" in out and "the drift of 'a'" in out
    assert "DIVERGED after 0 steps" in command("rollout", "w.npz", "--plot", "w.png")[1]


def test_timid_gains_get_bolder_ones_that_correct_less_and_hold():
    timid = {"alpha": 1, "beta": 1, "gamma": 1}
    one_wall = replace(SLOW_CART, system=ae.System([replace(CART, barriers=[lambda x: 9 - x])]), period=0.1)
    report = stress(one_wall, timid, steps=500)
    assert report.advice is None and report.bolder.gains["alpha"] > 2 and "boldest" in report.bolder.text
    before, after = (
        stress(one_wall, gains, steps=1_000, seed=99, adversary="scripted", advice=False).total
        for gains in (timid, report.bolder.gains)
    )
    assert after["corrected"] < before["corrected"] and after["took_over"] <= 0.05 and not after["violations"]
    assert stress(one_wall, report.bolder.gains, steps=40).bolder.gains == {}
