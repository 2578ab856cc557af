"""Bodies, obstacles and senses as a user meets them: in a bare filter, each form, and both wrappers."""

import copy
import pickle
import re
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from pettingzoo import ParallelEnv

import altruistic_env as ae
from altruistic_env.baselines import make_sb3_env, make_torchrl_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PERIOD, STEPS = 0.05, 60
RADII = {"small": 0.1, "large": 0.3}
START = np.array([-1.0, 0.0, 1.0, 0.02])
WALL, POST = [[0, -5, 0, 5, 0]], [[-0.3, 0, 0.1]]
HEAD_ON = {"small": np.array([1.0, 0.0]), "large": np.array([-1.0, 0.0])}


def robot(name, radius, size=2, **changes):
    fields = {"input_matrix": lambda x: np.eye(size), "input_bounds": (-1, 1), "position": range(size)}
    return ae.Agent(name, size, **{**fields, "radius": radius, **changes})


def system_of(radii):
    agents = [robot(name, radius) for name, radius in radii.items()]
    return ae.System(agents, parameters={"posts": [], "walls": []}, obstacles=["posts", "walls"])


SYSTEM, LONE = system_of(RADII), system_of({"small": 0.1})
PAIR = ae.Scenario(SYSTEM, START, period=PERIOD, senses={"bodies": 2, "obstacles": 1, "within": 2.0})


def gap(x):
    return np.linalg.norm(x[..., :2] - x[..., 2:4], axis=-1) - sum(RADII.values())


def test_a_bare_filter_takes_a_new_scan_of_any_size_in_every_call():
    shield, rng = (
        ae.SafetyFilter(LONE, margin=0.02, period=PERIOD, guard=True, lookahead=2 * STEPS),
        np.random.default_rng(0),
    )
    x = np.zeros(2)
    for _ in range(STEPS):
        angles = np.linspace(0, 2 * np.pi, rng.integers(1_000, 3_000))
        scan = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(angles.size)])
        x = x + PERIOD * shield(x, [1.0, 0.4], {"posts": scan}).u
        assert np.linalg.norm(x) <= 0.9
    assert np.linalg.norm(x) > 0.85
    assert shield(x, [1.0, 0.4], {"posts": []}).u.tolist() == pytest.approx([1.0, 0.4])


def test_each_team_of_a_batch_has_its_own_obstacles():
    shield, x, nominal = ae.SafetyFilter(LONE), np.tile([-0.55, 0], (3, 1)), np.tile([1.0, 0], (3, 1))
    posts = [POST, [], [[9, 9, 1], *POST]]
    together = shield(x, nominal, {"posts": posts}).u
    np.testing.assert_array_equal(together, [shield(x[0], nominal[0], {"posts": each}).u for each in posts])
    assert together[0, 0] == together[2, 0] < together[1, 0] == 1


def test_a_batch_of_scans_may_be_a_tensor():
    import torch

    scans = torch.tensor([POST, [[9, 9, 1]]])
    speeds = ae.SafetyFilter(LONE)([[-0.55, 0]] * 2, [[1, 0]] * 2, {"posts": scans}).u[:, 0]
    assert speeds[0] < speeds[1] == 1


def by_parallel(shield, **reset):
    env = ae.parallel_env(PAIR)
    env = env if shield is None else ae.SafetyShield(env, **shield)
    env.reset(seed=0, **reset)
    for _ in range(STEPS):
        yield env.step(HEAD_ON)[-1]["small"]["cost"], env.state()


def by_turns(shield, **reset):
    env = ae.aec_env(PAIR, shield)
    env.reset(seed=0, **reset)
    for agent in env.agent_iter(2 * STEPS):
        env.step(HEAD_ON[agent].astype(np.float32))
        yield env.infos["small"]["cost"], env.state()


def by_gymnasium(shield, **reset):
    env = ae.GymnasiumEnv(PAIR, shield)
    env.reset(seed=0, **reset)
    for _ in range(STEPS):
        yield env.step(np.concatenate(list(HEAD_ON.values())))[-1]["cost"], env.state()


def by_vector(shield, **reset):
    env = ae.vector_env(PAIR, 3, shield)
    env.reset(seed=0, **reset)
    for _ in range(STEPS):
        yield env.step([list(HEAD_ON.values())] * 3)[-1]["cost"][2], env.state()[2]


def by_sb3(shield, options=None):
    env = make_sb3_env(PAIR, 1, shield)
    env.set_options(options)
    env.reset()
    for _ in range(STEPS):
        yield env.step(np.array(list(HEAD_ON.values())))[-1][0]["cost"], env.env.state()[0]


def by_torchrl(shield, **reset):
    import torch

    env = make_torchrl_env(PAIR, 1, shield)
    data = env.reset(**reset)
    for _ in range(STEPS):
        data["agents", "action"] = torch.tensor(np.array([list(HEAD_ON.values())]), dtype=torch.float32)
        data = env.step_mdp(env.step(data))
        yield data["cost"].item(), data["state"][0].numpy()


@pytest.mark.parametrize("form", [by_parallel, by_turns, by_gymnasium, by_vector, by_sb3, by_torchrl])
def test_every_form_counts_contacts_and_its_shield_prevents_them(form):
    costs, states = map(np.array, zip(*form(None), strict=True))
    assert (gap(states) < 0).any() and costs[gap(states) < 0].all() and not costs[gap(states) > 0.2].any()
    costs, states = map(np.array, zip(*form({}), strict=True))
    assert not costs.any() and 0 <= gap(states).min() < 0.05
    costs, states = map(np.array, zip(*form({}, options={"walls": WALL}), strict=True))
    assert not costs.any() and -0.15 < states[:, 0].max() <= -0.1 and 0.3 <= states[:, 2].min() < 0.35


def test_senses_give_the_nearest_first_at_a_fixed_size():
    env = ae.parallel_env(PAIR)
    bare = env.reset(seed=0, options={"state": [-1, 0, 1, 0]})[0]["small"]
    seen = env.reset(options={"state": [-1, 0, 1, 0], "walls": WALL, "posts": [[-1, -0.8, 0.2]] * 500})[0]
    assert bare.shape == seen["small"].shape == (3 + 2 * 6 + 4,)
    np.testing.assert_allclose(bare[3:], [0.2, 0.2, 0, 0.06, *[0] * 12], atol=1e-6)
    np.testing.assert_allclose(seen["small"][-4:], [0.75, 0, -0.75, 0.15], atol=1e-6)
    np.testing.assert_allclose(seen["large"][-4:], [0.65, -0.65, 0, 0], atol=1e-6)


def test_obstacles_change_between_steps_and_come_back_as_given():
    env = ae.vector_env(PAIR, 2, {}, max_cycles=STEPS, global_state=True)
    env.reset(seed=0)
    env.set_parameters(walls=[[], WALL], posts=[[5, 5, 1]])
    assert [each.tolist() for each in env.parameters()["walls"]] == [[], WALL]
    for _ in range(STEPS):
        info = env.step([[HEAD_ON["small"], [0, 1]]] * 2)[-1]
    assert (
        info["final_state"].shape == (2, 4) and info["final_state"][0, 0] > 1 > 0 > info["final_state"][1, 0]
    )
    assert env.parameters()["walls"].size == 0


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(clone):
    env = ae.SafetyShield(ae.parallel_env(PAIR, render_mode="rgb_array"))
    env.reset(seed=0, options={"posts": POST})
    env.step(HEAD_ON), env.render()
    twin = clone(env)
    expected, picture = [env.step(HEAD_ON)[0] for _ in range(20)], env.render()
    env.reset(options={"walls": WALL})
    np.testing.assert_equal([twin.step(HEAD_ON)[0] for _ in range(20)], expected)
    np.testing.assert_array_equal(twin.render(), picture)
    shield = ae.SafetyFilter(LONE)
    answer = shield([-0.55, 0], [1, 0], {"posts": POST}).u
    assert answer[0] < 1 and (clone(shield)([-0.55, 0], [1, 0], {"posts": POST}).u == answer).all()


MOVES = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]], dtype=float)


class Floor(ParallelEnv):
    """Someone else's simulator. `large` finishes at once if it `leaves`."""

    metadata = {"name": "floor"}  # noqa: RUF012
    possible_agents = list(RADII)  # noqa: RUF012

    def __init__(self, is_discrete=False, leaves=False):
        self.space = Discrete(5) if is_discrete else Box(-1, 1, (2,), np.float64)
        self.is_discrete, self.leaves = is_discrete, leaves

    def action_space(self, agent):
        return self.space

    def reset(self, seed=None, options=None):
        self.agents, self.x = list(RADII), dict(zip(RADII, START.reshape(2, 2), strict=True))
        return dict(self.x), {name: {} for name in RADII}

    def step(self, actions):
        for name in (acting := self.agents):
            self.x[name] = self.x[name] + PERIOD * (
                MOVES[actions[name]] if self.is_discrete else actions[name]
            )
        self.agents = ["small"] if self.leaves else acting
        ended = {name: name not in self.agents for name in acting}
        return dict(self.x), dict.fromkeys(acting, 0.0), ended, dict.fromkeys(acting, False), {}


def cross(floor, state=lambda env: env.x, **options):
    """The states after each step of driving head on, and the summed cost."""
    options |= {"to_input": MOVES.__getitem__} if floor.is_discrete else {}
    env, actions = ae.ParallelShield(floor, SYSTEM, state, PERIOD, **options), HEAD_ON
    actions = {"small": 1, "large": 2} if floor.is_discrete else actions
    env.reset()
    states, cost = [], 0.0
    for _ in range(STEPS):
        cost += env.step({name: actions[name] for name in env.agents})[-1]["small"]["cost"]
        states.append(np.concatenate(list(floor.x.values())))
    return np.array(states), cost


@pytest.mark.parametrize("is_discrete", [False, True])
@pytest.mark.parametrize("leaves", [False, True])
def test_a_wrapper_keeps_bodies_apart_also_from_one_that_has_finished(is_discrete, leaves):
    states, cost = cross(Floor(is_discrete, leaves))
    assert cost == 0 and 0 <= gap(states).min() < 0.15


@pytest.mark.parametrize("is_discrete", [False, True])
def test_a_body_that_is_gone_is_in_nobodys_way(is_discrete):
    states, cost = cross(Floor(is_discrete, leaves=True), gone=True)
    assert cost == 0 and gap(states).min() < -0.3 and states[-1, 0] == pytest.approx(2)


@pytest.mark.parametrize("is_discrete", [False, True])
@pytest.mark.parametrize("leaves", [False, True])
def test_a_wrapper_reads_obstacles_from_the_state(is_discrete, leaves):
    def state(env):
        return env.x, {"walls": WALL if env.x["small"][0] > -0.6 else []}

    # With the reserve, an action must be safe to hold for two more periods.
    for reserve, room in ((0.0, 0.0), (0.25, 2 * PERIOD)):
        states, cost = cross(Floor(is_discrete, leaves), state, reserve=reserve)
        assert cost == 0 and -0.25 - room < states[:, 0].max() <= -0.1


class Room(gymnasium.Env):
    observation_space = Box(-np.inf, np.inf, (2,), np.float64)

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, seed=None, options=None):
        self.x = np.array([-1.0, 0.0])
        return self.x, {}

    def step(self, action):
        self.x = self.x + PERIOD * (action if np.ndim(action) else MOVES[action])
        return self.x, 0.0, False, False, {}


@pytest.mark.parametrize(
    ("space", "action", "options"),
    [(Box(-1, 1, (2,), np.float64), HEAD_ON["small"], {}), (Discrete(5), 1, {"to_input": MOVES.__getitem__})],
)
def test_a_gymnasium_wrapper_follows_a_lidar_and_judges_by_the_true_map(space, action, options):
    def scan(env):
        hits = env.x[1] + np.arange(-1, 1, 0.002 * abs(env.x[0]) + 0.001)
        return env.x, {"posts": np.column_stack([0 * hits, hits, 0 * hits])}

    env = ae.GymnasiumShield(
        Room(space), LONE, scan, PERIOD, true_state=lambda env: (env.x, {"walls": WALL}), **options
    )
    assert env.reset()[1]["min_barrier"] == pytest.approx(0.9)
    places, _, _, _, infos = zip(*(env.step(action) for _ in range(STEPS)), strict=True)
    assert -0.25 < np.max(places, axis=0)[0] <= -0.1 and not any(info["cost"] for info in infos)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ae.System([robot("a", 0.1, position=None)]), "'a' has a radius, so it needs a position"),
        (lambda: ae.System([robot("a", -0.1)]), "radius of 'a'"),
        (lambda: ae.System([robot("a", np.nan)]), "radius of 'a'"),
        (
            lambda: ae.System([robot("a", 0.1), robot("b", 0.1, size=3)]),
            "all be in the plane or all in space",
        ),
        (lambda: ae.System([robot("a", 0.1)], obstacles=["posts"]), "posts"),
        (
            lambda: ae.System([robot("a", None)], parameters={"p": []}, obstacles=["p"]),
            "give the agents a radius",
        ),
        (lambda: ae.parallel_env(PAIR).reset(options={"posts": [[1, 2]]}), "3 or 5 numbers wide"),
        (lambda: ae.parallel_env(PAIR).reset(options={"posts": [1, 2, 0.1]}), "list of rows"),
        (lambda: ae.parallel_env(PAIR).reset(options={"posts": [[1, 2, -1]]}), "at least zero"),
        (lambda: ae.parallel_env(PAIR).reset(options={"posts": [[1, np.inf, 0]]}), "'posts'.*finite"),
        (lambda: ae.parallel_env(PAIR).reset(options={"posts": [*POST, *WALL]}), "'posts'"),
        (lambda: ae.SafetyFilter(LONE)([0, 0], [0, 0], {"walls": np.zeros((2, 4))}), "3 or 5 numbers wide"),
        (lambda: cross(Floor(), lambda env: (env.x, {"walls": [[1, 2]]})), "3 or 5 numbers wide"),
        (lambda: replace(PAIR, senses={"bodies": 2}), "needs 'within'"),
        (lambda: replace(PAIR, hidden=["posts"]), "'posts' holds obstacles"),
        (lambda: replace(PAIR, reached=0.1), "reached must be a function"),
        (lambda: ae.parallel_env(replace(PAIR, observation=lambda agent, states, posts: posts)), "obstacles"),
        (lambda: ae.SafetyFilter(SYSTEM).node("small"), "fixed list of peers"),
        (lambda: ae.SafetyFilter(SYSTEM, solver="gradient_flow"), "distributed or the centralized"),
        (lambda: ae.SafetyFilter(SYSTEM, "altruistic", importance=lambda eta, h: eta), "importance"),
        (lambda: ae.parallel_env(replace(PAIR, start=lambda rng: np.zeros(4))).reset(), "overlaps 'large'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("form", [by_parallel, by_vector])
@pytest.mark.parametrize("shield", [None, {}, {"guard": False}])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": [0, 0, 0.3, 0]}, "overlaps '(small|large)' by 0.1"),
        ({"posts": [[1, 0, 0]]}, "'large' overlaps an obstacle"),
    ],
)
def test_a_start_that_overlaps_is_named(form, shield, options, message):
    with pytest.warns(UserWarning) as told:
        cost, _ = next(form(shield, options=options))
    assert cost == 1 and any(re.search(message, str(each.message)) for each in told)
