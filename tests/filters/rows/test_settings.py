"""Gains and margins by barrier, and defaults that suit the period."""

import numpy as np
import pytest

import altruistic_env as ae

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def carts():
    barriers = {"wall": lambda x: [1 - x, 1 + x], "door": lambda x: 9 - x}
    agents = [
        ae.Agent(name, 1, input_matrix=lambda x: [[1]], input_bounds=(-50, 50), barriers=barriers)
        for name in "ab"
    ]
    return ae.System(agents)


def fastest(shield):
    """Both carts' top speed from zero, which is (alpha + gamma) * (1 - margin) at the nearer wall."""
    return pytest.approx(shield([0, 0], [50, 50]).u.tolist())


@pytest.mark.parametrize(
    ("options", "speeds"),
    [
        ({"alpha": {"a/wall": 1}}, [6, 10]),
        ({"alpha": {"*/wall": 1, "b/wall[0]": 2, "a": 3}}, [6, 7]),
        ({"alpha": {"a/wall[1]": 1, "b": 2}}, [10, 7]),
        ({"margin": {"b/wall": 0.5, "a/door": 8.75}}, [2.5, 5]),
        ({"period": 0.02}, [10, 10]),
        ({"period": 1.0}, [0.5, 0.5]),
        ({"period": 1.0, "alpha": {"a": 0.5}}, [0.75, 0.5]),
    ],
)
def test_each_barrier_gets_its_own(options, speeds):
    assert speeds == fastest(ae.SafetyFilter(carts(), "independent", **options))


def test_a_misspelt_barrier_is_refused():
    with pytest.raises(ValueError, match=r"'a/wal'.*Did you mean 'a/wall'"):
        ae.SafetyFilter(carts(), margin={"a/wal": 0.1})


def test_an_environment_with_a_long_period_holds_its_barriers_by_default():
    scenario = ae.Scenario(carts(), [0, 0], period=1.0, max_cycles=30)
    env = ae.SafetyShield(ae.parallel_env(scenario), "independent")
    env.reset(seed=0)
    least = [env.step({"a": [1], "b": [-1]})[-1]["a"]["min_barrier"] for _ in range(30)]
    assert least == pytest.approx(0.02 + 0.98 * 0.5 ** np.arange(1, 31), abs=1e-5)
    with pytest.warns(UserWarning, match="gains too high for a period of 1.*below 1"):
        ae.SafetyShield(ae.parallel_env(scenario), "independent", alpha=5)


def test_starts_that_only_a_short_periods_gains_allow_still_run():
    mass = ae.Agent(
        "mass",
        2,
        drift=lambda x, near: [x[1], 0],
        input_matrix=lambda x: [[0], [1]],
        input_bounds=(-9, 9),
        barriers=[lambda x: 1 - x[0]],
    )
    env = ae.parallel_env(ae.Scenario(ae.System([mass]), lambda rng: [0, rng.uniform(2, 3)], period=0.2))
    with pytest.warns(UserWarning, match="gains that suit a period of 0.2"):
        env.reset(seed=0)
    assert 2 <= env.state()[1] <= 3
