"""A solver that is added as docs/code.md says is the one that runs."""

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.filters._solvers import SOLVERS, STATUS
from altruistic_env.filters._solvers.kernels.records import UNCERTIFIED, UNSETTLED
from altruistic_env.filters._solvers.methods import Method


class Unsure(Method):
    """Answers 0.25 for every input, and asks for the fallback."""

    def __init__(self, rows, layout, options):
        pass

    def solve(self, call, warm):
        call.out[:] = 0.25
        call.notes[:, STATUS], call.notes[:, UNSETTLED] = UNCERTIFIED, 1
        return True


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(SOLVERS, "unsure", Unsure)


@pytest.mark.parametrize(("fallback", "u", "status"), [(False, 0.25, "uncertified"), (True, 0.1, "safe")])
def test_a_registered_solver_answers_and_the_fallback_stands_behind_it(fallback, u, status):
    cart = ae.Agent(
        "cart",
        1,
        drift=lambda x, near: 0.0,
        input_matrix=lambda x: [[1]],
        input_bounds=(-1, 1),
        barriers=[lambda x: 1 - x],
    )
    result = ae.SafetyFilter(ae.System([cart]), solver="unsure", fallback=fallback)([0.0], [0.1])
    assert (result.u.tolist(), result.status, result.fallback) == ([u], status, fallback)


def test_a_registered_solver_runs_in_an_environment():
    env = ae.vector_env("corridor", 2, shield={"solver": "unsure", "fallback": False, "guard": False})
    env.reset(seed=0)
    report = env.step(np.zeros((2, len(env.agents), *env.action_space.shape)))[-1]["shield"]
    assert report["status"].tolist() == ["uncertified"] * 2 and (report["applied"] > 0).all()
