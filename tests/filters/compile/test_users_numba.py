"""Importing the package leaves the user's own Numba code alone."""

import numba
from numba.experimental import jitclass

import altruistic_env as ae


def test_a_generated_function_with_no_module_compiles():
    cube = eval("lambda x: x**3", {})
    assert cube.__module__ is None
    assert numba.njit(cube)(2.0) == 8.0


def test_a_jitclass_compiles():
    @jitclass([("total", numba.float64)])
    class Counter:
        def __init__(self):
            self.total = 1.5

    assert Counter().total == 1.5


def test_building_a_filter_leaves_loops_vectorised(monkeypatch):
    monkeypatch.setattr(numba.config, "LOOP_VECTORIZE", 1)
    ae.SafetyFilter(ae.make_scenario("paper_one_sided").system)([-0.3, 0.3], [0.0])
    assert numba.config.LOOP_VECTORIZE == 1
