"""The shield applies no masked action, and its plans count on none."""

import copy
import itertools

import gymnasium
import numpy as np
import pytest
from foreign_envs import BUFFER, Track, Tram, shielded, shielded_tram
from gymnasium import spaces
from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete

from altruistic_env._envs.foreign.actions import PlanMenus, make_actions

pytestmark = pytest.mark.filterwarnings("error")
PUSHES, AHEAD = np.array([-1, -0.4, 0, 0.5, 1]), 4
GENTLE = np.int8([0, 1, 1, 1, 1])
# Gains at which the filter alone would crash.
BOLD = {"alpha": 9, "beta": 9, "gamma": 9}


def push(action):
    return PUSHES[action]


class Masked(gymnasium.Wrapper):
    """A tram that refuses what `rule(step)` masks, and shows the mask in one `place`."""

    def __init__(self, rule, place="info", pushes=push):
        super().__init__(Tram(Discrete(5), pushes))
        self.rule, self.place = rule, place
        if place == "method":
            self.action_masks = lambda: self.mask == 1

    def shown(self, seen):
        self.mask = self.rule(self.steps)
        entry = {"action_mask": self.mask}
        return {"observation": seen, **entry} if self.place == "seen" else seen, (
            entry if self.place == "info" else {}
        )

    def reset(self, **keywords):
        self.steps = 0
        return self.shown(self.env.reset(**keywords)[0])

    def step(self, action):
        assert self.mask[action], "a masked action was applied"
        self.steps += 1
        seen, info = self.shown(self.env.step(action)[0])
        return seen, 0.0, False, False, info


def drive(env, action=AHEAD, steps=120):
    """The guard's words, and how far the tram got."""
    env.reset(seed=0)
    outcomes = [(env.step(action)[-1]["shield"]["guard"], env.unwrapped.x[0]) for _ in range(steps)]
    return {word for word, _ in outcomes}, max(x for _, x in outcomes)


@pytest.mark.parametrize("place", ["seen", "info", "method"])
def test_a_tram_stops_in_time_with_the_brake_that_is_allowed(place):
    words, furthest = drive(shielded_tram(Masked(lambda _: GENTLE, place), to_input=push, **BOLD))
    assert "unguarded" not in words and BUFFER - 0.3 < furthest <= BUFFER


@pytest.mark.parametrize("guard", [True, False])
def test_a_masked_action_that_the_policy_asks_for_is_replaced(guard):
    env = shielded_tram(Masked(lambda _: np.int8([1, 1, 1, 1, 0])), to_input=push, guard=guard)
    env.reset(seed=0)
    report = env.step(AHEAD)[-1]["shield"]
    assert (report["nominal"], report["applied"], report["intervened"]) == (AHEAD, 3, True)


@pytest.mark.parametrize("seed", range(4))
def test_plans_stop_counting_on_actions_that_come_and_go(seed):
    rng = np.random.default_rng(seed)
    env = shielded_tram(
        Masked(lambda _: np.int8(rng.random(5) < [0.6, 1, 1, 0.6, 0.6])), to_input=push, **BOLD
    )
    env.reset(seed=0)
    guard = env._shadow._shield.guard
    revision, (words, furthest) = guard.revision, drive(env)
    assert "unguarded" not in words and BUFFER - 0.3 < furthest <= BUFFER
    assert guard.revision == revision  # no job was made anew


@pytest.mark.parametrize("wider_holds", [True, False])
def test_a_wider_mask_replaces_the_plan_only_with_one_that_holds(wider_holds, monkeypatch):
    monkeypatch.setattr(PlanMenus, "_holds", lambda *_: wider_holds)
    env = shielded_tram(Masked(lambda _: GENTLE), to_input=push)
    drive(env, steps=10)
    guard = env._shadow._shield.guard
    before = guard.memory(1).copy()
    env._team.allow({})
    env._shadow._decider._menus.update(*guard.estimate, np.zeros(1), has_plan=True)
    assert (-1 in guard._menus.values) == wider_holds
    assert np.array_equal(guard.memory(1), before) != wider_holds


def test_a_brake_that_comes_back_is_used_when_nothing_else_holds():
    def rule(step):
        return np.int8([step != 1, step < 15, 1, 1, 1])

    words, furthest = drive(shielded_tram(Masked(rule), to_input=push, **BOLD))
    assert "unguarded" not in words and BUFFER - 0.3 < furthest <= BUFFER


def test_the_guard_says_so_when_a_mask_takes_its_way_out():
    env = shielded_tram(Masked(lambda step: GENTLE | np.int8([step < 24, 0, 0, 0, 0])), to_input=push, **BOLD)
    with pytest.warns(UserWarning, match="a mask"):
        env.reset(seed=0)
        words = [env.step(AHEAD)[-1]["shield"]["guard"] for _ in range(25)]
    assert words.index("unguarded") == 24


@pytest.mark.parametrize("place", ["info", "dict", "by agent"])
def test_each_agent_of_a_team_has_its_own_mask(place):
    masks = {"a": np.ones(5, np.int8), "b": GENTLE}
    track = Track({"a": [2, 0], "b": [0, 0]}, space=Discrete(5), push=push)
    if place == "info":
        track.infos = lambda agents: {name: {"action_mask": masks[name]} for name in agents}
    else:
        track.action_masks = (lambda: masks) if place == "dict" else lambda agent: masks[agent]
    env, used = shielded(track, to_input=push, **BOLD), set()
    env.reset(seed=0)
    env = copy.deepcopy(env)
    for _ in range(100):
        info = env.step({"a": AHEAD, "b": AHEAD})[-1]["a"]
        assert info["min_barrier"] >= 0 and info["shield"]["guard"] != "unguarded"
        used |= set(env.unwrapped.got.items())
    assert ("a", 0) in used and ("b", 0) not in used and env.unwrapped.x["b"][0] > BUFFER - 1.5


A, B = np.int8([0, 1, 1]), np.int8([1, 0])


@pytest.mark.parametrize(
    ("space", "mask", "to_input", "expected"),
    [
        (Discrete(3, start=-1), A, float, {(0,), (1,)}),
        (MultiDiscrete([3, 2]), (A, B), lambda a: a[0] - 1, {(1, 0), (2, 0)}),
        (MultiDiscrete([3, 2]), [False, True, True, False, True], lambda a: a[0] - 1, {(1, 1), (2, 1)}),
        (MultiDiscrete([3, 99]), (A, np.arange(99) == 7), lambda a: a[0] - 1, {(1, 7), (2, 7)}),
        (MultiBinary(2), np.int8([2, 1]), lambda a: a[0] - a[1], {(0, 1), (1, 1)}),
        (MultiBinary(2), [1, 1, 1, 0], lambda a: a[0] - a[1], {(0, 0), (1, 0)}),
        (spaces.Tuple([Discrete(3), Discrete(2)]), (A, B), lambda a: a[0] - 1, {(1, 0), (2, 0)}),
        (spaces.Dict(a=Discrete(3), b=Discrete(2)), {"a": A, "b": B}, lambda a: a["a"] - 1, {(1, 0), (2, 0)}),
    ],
)
def test_every_form_of_mask_leaves_just_its_actions(space, mask, to_input, expected):
    actions, chosen = make_actions("It", space, np.array([[-1.0], [1.0]]), to_input, None), set()
    actions.relist()
    actions.allow([mask])
    space.seed(0)
    for u, _ in itertools.product([-1.0, 0.0, 1.0], range(8)):
        action = actions.nearest(np.array([u]), actions.read(space.sample())).action
        chosen.add(tuple(action.values()) if isinstance(action, dict) else tuple(np.ravel(action)))
    assert chosen == expected


@pytest.mark.parametrize(
    ("space", "mask", "message"),
    [
        (Discrete(3), [1, 0], "does not fit"),
        (Discrete(3), [0, -np.inf, 0], "does not fit"),
        (Discrete(3), "all", "does not fit"),
        (Discrete(3), [0, 0, 0], "allows nothing"),
        (spaces.Box(-1, 1), [1], "only where all actions are discrete"),
    ],
)
def test_a_mask_that_cannot_be_obeyed_is_named_once(space, mask, message):
    to_input = (lambda a: a - 1) if isinstance(space, Discrete) else None
    actions = make_actions("It", space, np.array([[-1.0], [1.0]]), to_input, None)
    with pytest.warns(UserWarning, match=message):
        actions.allow([mask])
    actions.allow([mask])
    assert actions.is_allowed(actions.read(space.sample()))


def test_a_mask_that_leaves_nothing_within_the_bounds_is_an_error():
    env = shielded_tram(Masked(lambda _: np.int8([1, 0, 0, 0, 1])), to_input=lambda action: action - 2)
    with pytest.raises(ValueError, match="allows no action whose input is from"):
        env.reset(seed=0)
