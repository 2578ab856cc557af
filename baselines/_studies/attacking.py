"""Spending a budget of steps on scripted policies and on the search, and playing an episode again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core import Episode
from ..._envs import VectorEnv
from .._policies import (
    Attack,
    Player,
    Policy,
    Search,
    Trial,
    hostile_names,
    make_policy,
    play,
    seeded_policy,
    slot_length,
)
from .._records import Rollout, Setup, Summary, record_policy, summarise
from .evaluation import batch_size, run_batch

# The search learns between batches, so a small budget is better spent on many small ones.
_GENERATIONS, _FEWEST_COPIES, _MOST_COPIES = 16, 4, 64
# An adversary stops after so many episodes that diverge. They are slow to play, and more would show no more.
_MOST_DIVERGED = 50


class Attacker(NamedTuple):
    """Who chooses an episode's actions, and for how many control periods it holds each."""

    name: str
    policy: str | Policy | Attack
    action_repeat: int = 1


class Attempt(NamedTuple):
    """A hostile episode. A copy behaves as it would alone, so this is enough to run it again."""

    attacker: Attacker
    seed: int
    episode: Episode
    diverged: bool = False

    @property
    def steps(self) -> int:
        """What it cost, with the step that could not be taken."""
        return self.episode["steps"] + self.diverged


class _Alone:
    """Plays episodes one by one. A batch cannot go on once the state of one copy is not finite."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @cached_property
    def _env(self) -> VectorEnv:
        return self._setup.env(1)

    def record(self, attacker: Attacker, seed: int) -> Rollout:
        env, (name, policy, action_repeat) = self._env, attacker
        act = Player(env, [policy]) if isinstance(policy, Attack) else make_policy(policy, env, seed)
        return record_policy(self._setup, env, act, name, seed, action_repeat, may_diverge=True)

    def attempt(self, attacker: Attacker, seed: int) -> Attempt:
        meta = self.record(attacker, seed).meta
        return Attempt(attacker, seed, meta["episode"], meta["diverged"] is not None)

    def trial(self, attack: Attack, slot: int) -> Trial:
        rollout = self.record(Attacker("search", attack, slot), attack.seed)
        barriers = rollout.barriers[1:] if len(rollout.status) else rollout.barriers
        moments, diverged = barriers.argmin(axis=0) // slot, rollout.meta["diverged"] is not None
        return Trial(attack, rollout.meta["episode"], barriers.min(axis=0), moments, diverged)


def scripted_attempts(setup: Setup, steps: int, seed: int) -> Iterator[Attempt]:
    """Whole episodes of every scripted policy, with an equal share of `steps` for each."""
    names = hostile_names(setup.scenario)
    return _attempts(setup, [Attacker(name, name) for name in names], -(-steps // len(names)), seed)


def attempts_of(attacker: Attacker, setup: Setup, steps: int, seed: int) -> Iterator[Attempt]:
    """Whole episodes of a policy that the user brings."""
    return _attempts(setup, [attacker], steps, seed)


def _attempts(setup: Setup, attackers: Sequence[Attacker], share: int, seed: int) -> Iterator[Attempt]:
    copies = batch_size(setup.scenario, -(-share // setup.episode_length))
    env, alone = setup.env(copies, attackers[0].action_repeat), _Alone(setup)
    for attacker in attackers:
        assert not isinstance(attacker.policy, Attack)
        left, most = share, _MOST_DIVERGED
        while left > 0 and most > 0:
            seeds = range(seed, seed + copies)
            try:
                episodes = run_batch(env, attacker.policy, seed, copies)
                attempts = [Attempt(attacker, *each) for each in zip(seeds, episodes, strict=True)]
            except FloatingPointError:
                attempts = [alone.attempt(attacker, each) for each in seeds]
            yield from attempts
            seed, left = seeds.stop, left - sum(each.steps for each in attempts)
            most -= sum(each.diverged for each in attempts)


def searched_attempts(setup: Setup, steps: int, seed: int) -> Iterator[Attempt]:
    length = setup.episode_length
    episodes = -(-steps // length)
    copies = min(max(episodes // _GENERATIONS, _FEWEST_COPIES), _MOST_COPIES, episodes)
    slot = slot_length(length, has_bodies=bool(setup.scenario.system.radii))
    env, alone = setup.env(batch_size(setup.scenario, copies), slot), _Alone(setup)
    search, most = Search(env, seed), _MOST_DIVERGED
    while steps > 0 and most > 0:
        attacks = search.propose()
        try:
            trials = play(env, attacks)
        except FloatingPointError:
            trials = [alone.trial(attack, env.action_repeat) for attack in attacks]
        search.learn(trials)
        for trial in trials:
            attacker = Attacker("search", trial.attack, env.action_repeat)
            yield (attempt := Attempt(attacker, trial.attack.seed, trial.episode, trial.diverged))
            steps, most = steps - attempt.steps, most - attempt.diverged


Source = Callable[[Setup, int, int], Iterator[Attempt]]


class Campaign(NamedTuple):
    """The sources of a stress test's attempts, the steps for each, and their seed."""

    sources: Sequence[Source]
    steps: int
    seed: int

    def if_held(self, setup: Setup, most_steps: int) -> Summary | None:
        """How `setup` did under it, or None as soon as an episode is violated."""
        # The steps after a violation are the slowest of all, and an episode with none is the same either way.
        setup, episodes = replace(setup, terminate_on_violation=True), []
        for source in self.sources:
            for attempt in source(setup, min(self.steps, most_steps), self.seed):
                if attempt.episode["violated"]:
                    return None
                episodes.append(attempt.episode)
        return summarise(episodes, setup.scenario, setup.guarded)


def replay(setup: Setup, attempts: Sequence[Attempt], *, give_up: bool = False) -> list[Episode] | None:
    """The attempts' episodes under `setup`, as one batch. Each policy reacts to what happens there.

    With `give_up`, the first violation ends it with None. The steps after one are the slowest of all.
    """
    env, seeds = setup.env(len(attempts)), [each.seed for each in attempts]
    observations, _ = env.reset(seed=seeds)
    names = np.array([each.attacker.name for each in attempts])
    attackers = {each.attacker.name: each.attacker for each in attempts}
    policies = [each.attacker.policy for each in attempts]
    acts: dict[str, Policy] = {}
    for name, (_, policy, _) in attackers.items():
        if isinstance(policy, Attack):
            acts[name] = Player(env, [each if isinstance(each, Attack) else policy for each in policies])
        else:
            acts[name] = seeded_policy(policy, env, seeds)
    actions = np.zeros((len(attempts), len(env.agents), *env.action_space.shape))
    episodes: dict[int, Episode] = {}
    for step in range(env.max_cycles):
        for name, act in acts.items():
            if step % attackers[name].action_repeat == 0:
                actions[names == name] = act(observations)[names == name]
        observations, _, _, _, info = env.step(actions)
        if give_up and set(np.flatnonzero(info["cost"]).tolist()) - episodes.keys():
            return None
        episodes = info["episodes"] | episodes
        if len(episodes) == len(attempts):
            break
    return [episodes[copy] for copy in range(len(attempts))]


def record_attempt(setup: Setup, attempt: Attempt) -> Rollout:
    return _Alone(setup).record(attempt.attacker, attempt.seed)
