"""Importing the package leaves the user's own Numba code alone."""

import gc

import numba
import numpy as np
import pytest
from numba.experimental import jitclass

from altruistic_env.filters._compile import pipeline, routine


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


@pytest.mark.parametrize("hooks", [pipeline._HOOKS, ["_renamed_in_a_later_numba"]])
def test_a_kernel_compiles_with_or_without_the_hooks_and_leaves_the_collector_on(hooks, monkeypatch):
    monkeypatch.setattr(pipeline, "_HOOKS", hooks)
    cube = routine(lambda x: x * x * x)
    entry = numba.njit(lambda x: cube(x[0]) + cube(x[1]), pipeline_class=pipeline.EntryPipeline)
    assert entry(np.array([2.0, 3.0])) == 35.0 and gc.isenabled()
    with pytest.raises(numba.TypingError):
        entry(1.0)
    assert gc.isenabled()
