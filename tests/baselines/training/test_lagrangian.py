import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.baselines import evaluate
from altruistic_env.baselines._records import make_setup
from altruistic_env.baselines._training import Constraint, Training, train_setup
from altruistic_env.baselines._training.methods.lagrangian import Multiplier


def test_the_multiplier_follows_the_excess_and_stays_above_zero():
    multiplier = Multiplier(limit=1.0, rate=0.1)
    for _ in range(5):
        multiplier.update(3.0)
    # Under a constant slope, each of Adam's steps is as long as its rate.
    assert multiplier.value == pytest.approx(0.5, abs=1e-5)
    for _ in range(100):
        multiplier.update(0.0)
    assert multiplier.value == 0.0


def test_the_limit_decides_whether_a_paying_violation_is_learned(tmp_path):
    cart = ae.Agent(
        "cart", 1, input_matrix=lambda x: [[10]], input_bounds=(-1, 1), barriers=[lambda x: 0.3 - x]
    )
    scenario = ae.Scenario(ae.System([cart]), [0.0], reward=lambda agent, x, y, action: action, max_cycles=4)
    setup, outcome = make_setup(scenario, None, None, 0.0, {}), {}
    for limit in (0.0, 4.0):
        folder = tmp_path / str(limit)
        training = Training(12_000, action_repeat=1, lagrangian=Constraint(limit, multiplier_rate=1.0))
        train_setup(setup, training, folder, overwrite=False, progress=False)
        metrics = np.genfromtxt(folder / "metrics.csv", delimiter=",", names=True)
        outcome[limit] = metrics["multiplier"][-1] > 0, evaluate(scenario, folder, episodes=1)["violations"]
    assert outcome == {0.0: (True, 0), 4.0: (False, 1)}
