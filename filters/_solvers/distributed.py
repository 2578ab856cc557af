"""One thread's arrays for the compiled rounds."""

from typing import Any

import numpy as np

from .._compile import Job, Programs
from .kernels.batch import filter_teams, filter_values
from .layout import Layout


def new_solver(layout: Layout, tolerance: float) -> tuple[Any, ...]:
    """The address of `filter_values`, and the arrays for it."""
    values, wish = np.zeros(layout.tape.size), np.zeros(layout.units.shape[1])
    arrays = (values, layout.team.private_copy(), layout.team.new_work(), tolerance, layout.units, wish)
    return filter_values.address((0, *arrays), values, values, 0), *arrays


def new_filter_job(layout: Layout, max_rounds: int, tolerance: float, width: int) -> Job:
    programs = Programs([layout.tape], width)
    return Job(filter_teams, (programs.records, new_solver(layout, tolerance), max_rounds), programs)
