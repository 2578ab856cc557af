"""How long a guarded filter's calls take in a control loop, after `warm_up`.

A two-link arm keeps its tip above a table and clear of a post, under random full torques. Its plant is 5 %
heavier than the model, and the horizon is two seconds.
"""

import argparse
import time
import warnings

import casadi as ca
import numpy as np

import altruistic_env as ae
from altruistic_env.baselines._studies import percent, table

TORQUE, LOAD, HORIZON_SECONDS, TURN_SECONDS = 200.0, 1.05, 2.0, 0.3


def tip(x: ca.SX) -> ca.SX:
    links = ((0.1, x[0]), (0.11, x[0] + x[1]))
    return sum(length * ca.vertcat(ca.cos(angle), ca.sin(angle)) for length, angle in links)


ARM = ae.Agent(
    "arm",
    4,
    drift=lambda x, near: [x[2], x[3], -x[2], -x[3]],
    input_matrix=lambda x: TORQUE * np.eye(4)[:, 2:],
    input_bounds=(-1, 1),
    barriers=[lambda x: tip(x)[1] + 0.1, lambda x: ae.distance(tip(x), ca.DM([0, 0.17])) - 0.05],
)


def row(rate: int, calls: int) -> dict[str, object]:
    period, x, rng = 1 / rate, np.zeros(4), np.random.default_rng(0)
    horizon = round(HORIZON_SECONDS * rate)
    shield = ae.SafetyFilter(ae.System([ARM]), margin=0.02, guard=True, period=period, lookahead=horizon)
    start = time.perf_counter()
    shield.warm_up(x)
    warming, seconds, took_over, least = time.perf_counter() - start, np.zeros(calls), 0, np.inf
    for k in range(calls):
        if k % round(TURN_SECONDS * rate) == 0:
            nominal = rng.choice([-1.0, 1.0], 2)
        # The thread's own time leaves out what other processes take from it.
        start = time.thread_time()
        result = shield(x, nominal)
        seconds[k] = time.thread_time() - start
        took_over, least = took_over + (result.guard == "took_over"), min(least, result.h.min())
        acceleration = TORQUE * result.u / LOAD - x[2:]
        x = x + period * np.r_[x[2:] + period * acceleration / 2, acceleration]
    times = np.percentile(1e3 * seconds, [50, 99.9, 100])
    return {
        "rate": f"{rate:,} Hz",
        "warm_up, s": f"{warming:.1f}",
        **{
            f"{name}, ms": f"{ms:.2f}"
            for name, ms in zip(("median", "99.9 %", "slowest"), times, strict=True)
        },
        "over the period": percent(float(np.mean(seconds > period)), 2),
        "taken over": percent(took_over / calls),
        "least barrier": f"{least:.3f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=20_000)
    calls = parser.parse_args().calls
    warnings.filterwarnings("ignore", "An episode has outrun")
    print(table([row(rate, calls) for rate in (100, 1_000)]))
