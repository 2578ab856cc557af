"""Whether motion can grow under the closed loop's Jacobian.

A team that creeps up to an unstable balance looks as if it had come to rest, and an adversary finds just
those states. So a fixed direction is carried along `d' = J d` for the plan's length. No entry may be much
larger in the second half than it was in the first.
"""

import math
from typing import Any

import numpy as np
from numba import uint64

from .._compile import inlined, inputs_of, routine, run, take
from .records import STEP

_GROWTH = 1.4


@inlined
def is_stable(rules: Any, work: Any, backup: int, lane: int, last: int, lookahead: float) -> bool:
    step, program = work.programs[STEP], work.programs[rules.backups[backup].jacobian]
    given, z, width = inputs_of(program), inputs_of(step), step.width
    size = step.inputs - rules.bounds.shape[1]
    for i in range(size):
        given[i * width + lane] = work.history[last, i, lane] if i < rules.moving else z[i * width + lane]
    for i in range(rules.bounds.shape[1]):
        given[(size + i) * width + lane] = work.history[last, rules.moving + i, lane]
    run(program)
    jacobian = work.jacobian[: program.outputs]
    take(program, 0, lane, jacobian)

    # A linear system has one Jacobian for each set of saturated inputs, so most verdicts are at hand.
    key = uint64(lookahead) * uint64(64) + uint64(backup)
    for bits in jacobian.view(np.uint64):
        key = (key ^ bits) * uint64(0x9E3779B97F4A7C15)
        key ^= key >> uint64(29)
    slot, key = key % uint64(work.verdicts.size), key | uint64(1)
    if work.verdicts[slot] | uint64(1) != key:
        grows = _grows(rules, work.flow, jacobian, rules.backups[backup].first_entry, lookahead)
        work.verdicts[slot] = key - uint64(grows)
    return work.verdicts[slot] == key


@routine
def _grows(rules: Any, flow: Any, jacobian: Any, first: int, lookahead: float) -> bool:
    rows, columns = rules.entries[0, first:], rules.entries[1, first:]
    d, term, product, greatest = flow[0], flow[1], flow[2], flow[3]
    for i in range(d.size):
        d[i], greatest[i], product[i] = rules.probe[i], abs(rules.probe[i]), 0.0
    norm = 0.0
    for k in range(jacobian.size):
        if not math.isfinite(jacobian[k]):
            return True
        product[rows[k]] += abs(jacobian[k])
        norm = max(norm, product[rows[k]])
    duration = lookahead * rules.period
    steps = 2 + int(min(duration * norm, lookahead * rules.substeps))
    for step in range(steps):
        for i in range(d.size):
            term[i] = d[i]
        # For a linear system RK4 is the exponential's series, up to the fourth power.
        for power in range(1, 5):
            for i in range(d.size):
                product[i] = 0.0
            for k in range(jacobian.size):
                product[rows[k]] += jacobian[k] * term[columns[k]]
            scale = duration / (steps * power)
            for i in range(d.size):
                term[i] = scale * product[i]
                d[i] += term[i]
        for i in range(d.size):
            if 2 * step < steps:
                greatest[i] = max(greatest[i], abs(d[i]))
            elif not abs(d[i]) <= _GROWTH * greatest[i]:
                return True
    return False
