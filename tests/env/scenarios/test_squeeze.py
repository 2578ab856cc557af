"""When not all can be safe, eta says who is."""

from itertools import pairwise

import pytest

import altruistic_env as ae
from altruistic_env.baselines import evaluate

pytestmark = pytest.mark.filterwarnings("ignore:An episode of 'squeeze' starts with no plan")
SQUEEZE = ae.make_scenario("squeeze")


def least_barriers(shield):
    return evaluate(SQUEEZE, "nominal", shield, episodes=1)["min_barrier_by_agent"]


@pytest.fixture(scope="module")
def at_equal_etas():
    return least_barriers({"mode": "altruistic"})


def test_with_equal_etas_all_are_harmed(at_equal_etas):
    assert max(at_equal_etas.values()) < -0.03


@pytest.mark.parametrize(
    ("favored", "opposite", "etas"),
    [
        ("agent_0", "agent_1", [100]),
        ("agent_1", "agent_0", [5, 100]),
        ("load_0", "load_1", [5, 100]),
        ("load_1", "load_0", [100]),
    ],
)
def test_harm_moves_from_the_favoured_agent_to_the_one_opposite(favored, opposite, etas, at_equal_etas):
    runs = [at_equal_etas, *(least_barriers({"mode": "altruistic", "eta": {favored: eta}}) for eta in etas)]
    assert runs[-1][favored] > 0
    assert all(a[favored] < b[favored] and a[opposite] > b[opposite] for a, b in pairwise(runs))


def test_the_argument_says_whose_clearance_is_reported():
    summary = evaluate("squeeze", "nominal", episodes=1, favored="agent_1")
    assert summary["clearance"] == summary["min_barrier_by_agent"]["agent_1"] > summary["min_barrier"]
    assert summary["task_return"] == pytest.approx(3, abs=0.1)
    with pytest.raises(ValueError, match=r"favored.*'load_1'"):
        ae.make_scenario("squeeze", favored="load_2")
