"""The filter's rows for bodies, against the same barriers declared pair by pair."""

from itertools import combinations

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import altruistic_env as ae

RADII = {"car": 0.2, "mass": 0.3, "load": 0.15, "walker": 0.1}
OPTIONS = {"alpha": 3.0, "beta": 4.0, "margin": 0.03}


def team(names, is_solid, post=False):
    """The walker has a relative degree of one, the car and the mass of two, and the load of three."""
    kinds = {
        "car": {
            "drift": lambda x, near: [x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), 0, 0],
            "input_matrix": lambda x: [[0, 0], [0, 0], [2, 0], [0, 1]],
        },
        "mass": {
            "drift": lambda x, near: [x[2:], -0.5 * x[2:]],
            "input_matrix": lambda x: np.eye(4, 2, k=-2),
        },
        "walker": {"drift": lambda x, near: [0.1, 0, 0, 0], "input_matrix": lambda x: np.eye(4, 2)},
        "load": {"neighbors": ["mass"], "drift": lambda x, near: [x[2:], 2 * (near["mass"][2:] - x[2:])]},
    }

    def from_post(name):
        return (
            {"post": lambda x: ae.distance(x[:2], [1.0, 0.5]) - 0.2 - RADII[name]}
            if post and not is_solid
            else {}
        )

    agents = [
        ae.Agent(
            name,
            4,
            position=[0, 1],
            radius=RADII[name] if is_solid else None,
            input_bounds=None if name == "load" else (-6, 6),
            barriers=from_post(name),
            **kinds[name],
        )
        for name in names
    ]
    if is_solid:
        return ae.System(agents, parameters={"posts": [[1, 0.5, 0.2]] * post}, obstacles=["posts"])
    pairs = [
        ae.PairBarrier(a, b, lambda p, q, reach=RADII[a] + RADII[b]: ae.distance(p[:2], q[:2]) - reach)
        for a, b in combinations(names, 2)
    ]
    return ae.System(agents, pair_barriers=pairs)


def states(seed, bodies, copies=60):
    """On a ring, so that no body hides behind another."""
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * np.arange(bodies) / bodies + rng.uniform(-0.1, 0.1, (copies, bodies))
    places = rng.uniform(0.45, 0.6, (copies, 1, 1)) * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.concatenate([places, rng.normal(0, 0.3, (copies, bodies, 2))], axis=-1).reshape(copies, -1), rng


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("solver", ["distributed", "centralized"])
@pytest.mark.parametrize(
    ("names", "options"),
    [
        (["car", "mass", "load"], {}),
        (["walker", "mass", "load"], {"input_weights": {"mass": [1, 9]}}),
        (["car", "mass", "walker"], {"mode": "independent"}),
        (["car", "mass"], {"margin": {"car": 0.1}}),
        (["walker", "mass"], {"mode": "altruistic"}),
    ],
)
def test_bodies_get_the_answer_of_declared_pairs(names, options, solver):
    solid, declared = (
        ae.SafetyFilter(team(names, each), **OPTIONS | options, solver=solver if each else "centralized")
        for each in (True, False)
    )
    x, rng = states(0, len(names))
    nominal = rng.uniform(-6, 6, (len(x), solid.system.input_dim))
    ours, theirs = solid(x, nominal), declared(x, nominal)
    is_safe = theirs.status == "safe"
    assert (np.abs(theirs.u - nominal).max(axis=1) > 0.1)[is_safe].sum() >= 5
    assert ours.status.tolist() == theirs.status.tolist()
    assert ours.u[is_safe] == pytest.approx(theirs.u[is_safe], abs=5e-3)
    assert ours.h.min(axis=1) == pytest.approx(theirs.h.min(axis=1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("mode", ["collaborative", "altruistic"])
def test_a_passive_bodys_post_falls_on_its_carrier_as_a_declared_barrier_does(mode):
    def system(is_solid):
        pull = lambda x, near: 2 * (near["tug"] - x - ca.DM([0, 3]))  # noqa: E731
        tug = ae.Agent("tug", 2, input_matrix=lambda x: np.eye(2), input_bounds=(-6, 6))
        if is_solid:
            load = ae.Agent("load", 2, neighbors=["tug"], drift=pull, position=[0, 1], radius=0.1)
            return ae.System([tug, load], parameters={"posts": [[1, 0, 0.2]]}, obstacles=["posts"])
        post = [lambda x: ae.distance(x, [1.0, 0.0]) - 0.3]
        return ae.System([tug, ae.Agent("load", 2, neighbors=["tug"], drift=pull, barriers=post)])

    rng = np.random.default_rng(1)
    loads, nominal = rng.uniform([0.3, -0.3], [0.6, 0.3], (30, 2)), rng.uniform(-6, 6, (30, 2))
    x = np.c_[loads + rng.normal([0, 3], 0.05, (30, 2)), loads]
    ours, theirs = (ae.SafetyFilter(system(each), mode, **OPTIONS)(x, nominal) for each in (True, False))
    assert ours.u == pytest.approx(theirs.u, abs=2e-3) and (np.abs(ours.u - nominal) > 0.1).sum() > 10
    assert ours.h == pytest.approx(theirs.h)


def walkers(size, **parameters):
    bodies = [
        ae.Agent(
            f"w{k}", 2, input_matrix=lambda x: np.eye(2), input_bounds=(-1, 1), position=[0, 1], radius=0.1
        )
        for k in range(size)
    ]
    return ae.System(bodies, parameters=parameters, obstacles=list(parameters))


def test_a_wall_slows_only_the_motion_towards_it():
    shield = ae.SafetyFilter(walkers(1, walls=[[-5, 0.15, 5, 0.15, 0]]), beta=4)
    assert shield([0, 0], [0.7, 1]).u == pytest.approx([0.7, 4 * 0.05])
    assert shield([0, 0], [0.7, 1], {"walls": []}).u.tolist() == [0.7, 1]


def test_two_bodies_on_one_spot_part():
    with pytest.warns(UserWarning, match="'w0' overlaps 'w1' by 0.2"):
        result = ae.SafetyFilter(walkers(2))(np.zeros(4), np.zeros(4))
    assert result.status == "outside" and np.linalg.norm(result.u[:2] - result.u[2:]) == pytest.approx(
        1, abs=0.01
    )


@pytest.fixture(scope="module")
def jam():
    return {rounds: ae.SafetyFilter(walkers(49), max_rounds=rounds) for rounds in (2, 200)}


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_a_jam_that_presses_inwards_meets_every_pairs_constraint(jam, seed):
    """With two rounds, the fallback mends what is left."""
    grid = 0.22 * np.stack(np.meshgrid(*[np.arange(-3, 4)] * 2), axis=-1).reshape(-1, 2)
    places = grid + np.random.default_rng(seed).uniform(-0.007, 0.007, grid.shape)
    for rounds, shield in jam.items():
        result = shield(places.ravel(), -2 * places.ravel().clip(-0.5, 0.5))
        ways, closing = places - places[:, None], result.u.reshape(-1, 2) - result.u.reshape(-1, 1, 2)
        distances = np.linalg.norm(ways, axis=-1) + np.eye(49)
        assert ((ways * closing).sum(axis=-1) / distances + 5 * (distances - 0.2) >= -1e-5).all()
        assert result.status == "safe" and (result.fallback or rounds > 2)


@pytest.mark.parametrize("favored", [0, 1])
def test_eta_chooses_whom_a_squeezed_body_keeps_clear_of(favored):
    def roller(name, speed):
        return ae.Agent(name, 2, drift=lambda x, near: [speed, 0], position=[0, 1], radius=0.1)

    middle = ae.Agent(
        "middle", 2, input_matrix=lambda x: np.eye(2), input_bounds=(-1, 1), position=[0, 1], radius=0.1
    )
    names = ["left", "right"]
    shield = ae.SafetyFilter(
        ae.System([roller("left", 0.5), roller("right", -0.5), middle]),
        "altruistic",
        eta={names[favored]: 99},
    )
    result = shield([-0.22, 0, 0.22, 0, 0, 0], [0, 0])
    # Each row asks for a speed of 0.4 away, and they share the shortfall of 0.8 as 1 to 99.
    assert result.status == "relaxed" and result.u[0] == pytest.approx((-1) ** favored * 0.392, abs=1e-3)
    assert result.slack[[favored, 1 - favored]] == pytest.approx([0.008, 0.792], abs=1e-3)
