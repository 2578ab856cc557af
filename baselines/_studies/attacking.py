"""Spending a budget of steps on scripted policies and on the search, and playing an episode again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import Episode
from ...filters._model import count
from .._policies import Attack, Player, Search, hostile_names, hostile_policy, slot_length
from .._records import Rollout, Setup, record_setup
from .evaluation import batch_size, run_batch

# The search learns between batches, so a small budget is better spent on many small ones.
_GENERATIONS, _FEWEST_COPIES, _MOST_COPIES = 16, 4, 64


class Attempt(NamedTuple):
    """A hostile episode. A copy behaves as it would alone, so this is enough to run it again."""

    policy: str
    seed: int
    episode: Episode
    attack: Attack | None = None


def scripted_attempts(setup: Setup, steps: int, seed: int) -> Iterator[Attempt]:
    """Whole episodes of every scripted policy, with an equal share of `steps` for each."""
    names = hostile_names(setup.scenario)
    share = -(-steps // len(names))
    env = setup.env(batch_size(setup.scenario, -(-share // episode_length(setup))))
    for name in names:
        left = share
        while left > 0:
            for episode in run_batch(env, name, seed, env.num_envs):
                yield Attempt(name, seed, episode)
                seed, left = seed + 1, left - episode["steps"]


def searched_attempts(setup: Setup, steps: int, seed: int) -> Iterator[Attempt]:
    length = episode_length(setup)
    episodes = -(-steps // length)
    copies = min(max(episodes // _GENERATIONS, _FEWEST_COPIES), _MOST_COPIES, episodes)
    search = Search(setup.env(batch_size(setup.scenario, copies), slot_length(length)), seed)
    while steps > 0:
        for trial in search.generation():
            yield Attempt("search", trial.attack.seed, trial.episode, trial.attack)
            steps -= trial.episode["steps"]


def episode_length(setup: Setup) -> int:
    return count("max_cycles", setup.scenario.max_cycles if setup.max_cycles is None else setup.max_cycles)


def replay(setup: Setup, attempts: Sequence[Attempt], *, give_up: bool = False) -> list[Episode] | None:
    """The attempts' episodes under `setup`, as one batch. Each policy reacts to what happens there.

    With `give_up`, the first violation ends it with None. The steps after one are the slowest of all.
    """
    env, seeds = setup.env(len(attempts)), [each.seed for each in attempts]
    observations, _ = env.reset(seed=seeds)
    names = np.array([each.policy for each in attempts])
    acts = {name: hostile_policy(name, env, seeds) for name in set(names.tolist()) - {"search"}}
    if attacks := [each.attack for each in attempts if each.attack is not None]:
        acts["search"] = Player(env, [each.attack or attacks[0] for each in attempts])
    actions = np.zeros((len(attempts), len(env.agents), *env.action_space.shape))
    episodes: dict[int, Episode] = {}
    for step in range(env.max_cycles):
        for name, act in acts.items():
            if name != "search" or step % slot_length(env.max_cycles) == 0:
                actions[names == name] = act(observations)[names == name]
        observations, _, _, _, info = env.step(actions)
        if give_up and set(np.flatnonzero(info["cost"]).tolist()) - episodes.keys():
            return None
        episodes = info["episodes"] | episodes
        if len(episodes) == len(attempts):
            break
    return [episodes[copy] for copy in range(len(attempts))]


def record_attempt(setup: Setup, attempt: Attempt) -> Rollout:
    if attempt.attack is None:
        return record_setup(setup, attempt.policy, attempt.seed)
    # The attack's feedback reads the state, so it is played once and its actions are recorded.
    env = setup.env(1, slot_length(episode_length(setup)))
    act, actions = Player(env, [attempt.attack]), []
    observations, info = env.reset(seed=attempt.seed)
    while not info.get("episodes"):
        actions.append(act(observations))
        observations, _, _, _, info = env.step(actions[-1])
    periods = (action for action in actions for _ in range(env.action_repeat))

    def search(observations: object) -> object:
        return next(periods)

    return record_setup(setup, search, attempt.seed)
