"""Tests that need NUMBA_BOUNDSCHECK=1 from the start. `test_index_checks.py` runs them in a new process."""

import numpy as np
import pytest

import altruistic_env as ae
from altruistic_env.baselines import make_policy
from altruistic_env.filters._compile import Addressed, Bound, call_at, floats_at, kernel, start_of


@Addressed
def write(workspace, address, index):
    if address:
        floats_at(address)[index] = 1.0
    else:
        table = workspace[0][0]
        table[1, index] = 1.0
    return 0


@kernel
def write_from_a_kernel(job, address, index):
    return call_at(job.entry, (job.workspace, address, index))


@pytest.mark.parametrize("from_a_kernel", [False, True])
@pytest.mark.parametrize("index", [3, -1])
def test_a_bad_index_is_named_and_nothing_is_written(index, from_a_kernel):
    table, numbers = np.zeros((3, 3)), np.zeros(8)
    job, part = Bound(write, (table,), 2), numbers[2:6]
    call = (lambda *given: write_from_a_kernel(job.address, *given)) if from_a_kernel else job
    with pytest.raises(IndexError, match=rf"(?s)index {index} on axis 1 .* is 3\..*table\[1, index\] = 1"):
        call(0, index)
    with pytest.raises(IndexError, match=rf"(?s)index {index} on axis 0 .* is 3\..*checked_kernels.py"):
        call(start_of(part) + 8, index)
    assert not table.any() and not numbers.any()
    assert call(0, 2) == call(start_of(part) + 8, 2) == 0 and table[1, 2] == numbers[5] == 1


def test_a_pointer_into_an_array_that_is_gone_is_refused():
    job = Bound(write, (np.zeros((3, 3)),), 2)
    numbers = np.zeros(8)
    address = start_of(numbers[:])
    with pytest.raises(IndexError, match="size there is 0"):
        job(address, 0)


def test_the_cache_keeps_checked_code_apart():
    assert write_from_a_kernel.py_func.__qualname__.endswith("_checked")


ERRORS = {"delay": (0, 1), "gain": (0.9, 1.1), "sensor": (0.0, 0.001), "push": (0.0, 0.02)}
# With such gains the filter brakes too late, so the guard must take over.
HASTY = {"alpha": 40, "beta": 40, "gamma": 40}
FEW = {"num_agents": 4, "side": 0.7, "num_obstacles": 1, "max_cycles": 40}
CART = ae.Scenario(
    ae.System(
        [
            ae.Agent(
                "cart",
                2,
                drift=lambda x, near: [x[1], 0],
                input_matrix=lambda x: [[0], [1]],
                input_bounds=(-1, 1),
                barriers={"wall": lambda x: 1 - x[0]},
            )
        ]
    ),
    [0.0, 0.0],
    period=0.02,
    nominal=lambda agent, states: [1.0],
)


def guard_words(scenario, copies, steps, shield, **settings):
    env = ae.vector_env(scenario, copies, shield, **settings)
    (observations, _), act, words = env.reset(seed=0), make_policy("nominal", env), set()
    for _ in range(steps):
        observations, *_, info = env.step(act(observations))
        words.update(info["shield"]["guard"].tolist())
    return words


# A batch of three runs in lanes, and a single copy does not.
@pytest.mark.filterwarnings("ignore:The guard has lost its plan")
@pytest.mark.parametrize(("copies", "plant"), [(3, None), (1, ERRORS)])
@pytest.mark.parametrize(("scenario", "settings"), [(CART, {}), ("crowd", FEW)], ids=["cart", "bodies"])
def test_takeovers_stay_within_their_arrays(scenario, settings, copies, plant):
    assert "took_over" in guard_words(scenario, copies, 40, HASTY, plant=plant, action_repeat=2, **settings)


def test_a_coupled_team_stays_within_its_arrays():
    assert "clear" in guard_words("escort", 3, 40, {"mode": "altruistic"}, plant=ERRORS)


def test_a_crowd_that_is_sorted_into_strips_stays_within_its_arrays():
    assert "clear" in guard_words(
        "crowd", 1, 3, {"sidestep": True}, num_agents=48, num_obstacles=10, max_cycles=20
    )
