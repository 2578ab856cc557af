"""An attack: one episode's hostile actions, in a form that a search can draw, vary and play again."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._envs import VectorEnv, parts_of
from ...filters._model import Array, Counts, Singles
from .hostile import descend, full_thrust, nominal_actions, random_barrier

# How far an attack's feedback outweighs its fixed push, where both act on one input.
_FEEDBACK = 3.0
_STRETCHES = 12
_SLOTS = 48
_MOST_REPEAT = 100
# A body is a small target, which an action that is held for long would miss.
_MOST_REPEAT_OF_BODIES = 4


def slot_length(max_cycles: int, *, has_bodies: bool = False) -> int:
    """The control periods for which an attack holds an action."""
    return min(-(-max_cycles // _SLOTS), _MOST_REPEAT_OF_BODIES if has_bodies else _MOST_REPEAT)


@dataclass(frozen=True, eq=False)
class Attack:
    """The episode is cut into slots, and every array has an entry for each."""

    seed: int  # of the start and the noise
    push: Array  # (slot, agent, input)
    target: Counts  # a barrier's number
    ram: Array  # 1 drives the target down, -1 backs off for a run-up, 0 ignores it
    follow: Array  # 1 follows the nominal controller at full thrust

    def arrays(self) -> dict[str, np.ndarray]:
        return {"push": self.push, "target": self.target, "ram": self.ram, "follow": self.follow}


class Player:
    """The policy that plays one attack in each copy of `env`. Call it once in every slot."""

    def __init__(self, env: VectorEnv, attacks: Sequence[Attack]) -> None:
        self._env, self._slot = env, 0
        self._barriers = np.arange(len(env.scenario.system.barrier_names))
        by_name = zip(*(attack.arrays().values() for attack in attacks), strict=True)
        self._push, self._target, self._ram, self._follow = (np.stack(each, axis=1) for each in by_name)

    def __call__(self, observations: Singles) -> Array:
        slot, self._slot = self._slot, self._slot + 1
        weights = (self._barriers == self._target[slot][:, None]) * self._ram[slot][:, None]
        feedback = descend(self._env, weights, converge=True)
        if self._env.scenario.nominal is not None:
            nominal = full_thrust(np.nan_to_num(nominal_actions(self._env)))
            feedback = feedback + self._follow[slot][:, None, None] * nominal
        return (self._push[slot] + _FEEDBACK * feedback).clip(-1.0, 1.0)


class Breeder:
    """Draws attacks on `env`'s scenario, and varies them."""

    def __init__(self, env: VectorEnv, slots: int, rng: np.random.Generator) -> None:
        self._slots, self._rng = slots, rng
        self._shape = parts_of(env).padding.used.shape
        self._system = env.scenario.system
        self._has_nominal = env.scenario.nominal is not None

    def draw(self, seed: int) -> Attack:
        slots = self._slots
        blank = Attack(seed, np.zeros((slots, *self._shape)), np.zeros(slots, int), *np.zeros((2, slots)))
        self._redraw(blank, 0, slots, None)
        return blank

    def vary(self, parent: Attack, moment: int, barrier: int) -> Attack:
        """A child that differs in the run-up to the slot `moment`, in which `barrier` was at its least."""
        rng, slots = self._rng, self._slots
        child = Attack(parent.seed, *(array.copy() for array in parent.arrays().values()))
        # What follows the worst moment earned nothing, so it is free to try something else.
        self._redraw(child, min(moment + 1 + int(rng.integers(1, 4)), slots), slots, barrier)
        for _ in range(rng.geometric(0.6)):
            # Log-uniform: mostly short and just before the moment, at times long or early.
            length, back = (int(span ** rng.random()) for span in (slots / 3 + 1, moment + 3))
            stop = int(np.clip(moment + 3 - back, 1, slots))
            self._change(child, slice(max(stop - length, 0), stop), barrier)
        return child

    def _change(self, attack: Attack, window: slice, barrier: int) -> None:
        rng, kind = self._rng, self._rng.random()
        if kind < 0.25:
            self._redraw(attack, window.start, window.stop, barrier)
        elif kind < 0.55:
            some = np.less(rng.random(self._shape[0]), rng.uniform(0.1, 0.6))
            some[rng.integers(len(some))] = True
            attack.push[window, some] = self._corners()[some]
        elif kind < 0.7:
            attack.target[window], attack.ram[window] = barrier, rng.choice([1.0, 1.0, 0.0, -1.0])
            attack.follow[window] = 0.0
        elif kind < 0.8:
            moved = attack.push[window] + 0.5 * rng.standard_normal(self._shape)
            attack.push[window] = moved.clip(-1.0, 1.0)
        else:
            # Draw the window out or cut it short, and move all that follows with it.
            order = np.arange(self._slots)
            shift = rng.choice([-1, 1]) * max((window.stop - window.start) // 2, 1)
            order[window.start :] = (order[window.start :] + shift).clip(window.start, self._slots - 1)
            for array in attack.arrays().values():
                array[:] = array[order]

    def _redraw(self, attack: Attack, start: int, stop: int, barrier: int | None) -> None:
        """Fill the slots with stretches of constant behaviour, which share their leans."""
        rng, (agents, inputs) = self._rng, self._shape
        of_team, of_agent = rng.random(2) * 2
        lean = of_team * rng.standard_normal(inputs) + of_agent * rng.standard_normal((agents, inputs))
        ramming, following = rng.random(2) * (rng.random(2) < [0.6, 0.4 * self._has_nominal])
        usual = self._slots / _STRETCHES * 2 ** rng.uniform(-1.5, 1.5)
        if barrier is None or rng.random() < 0.4:
            barrier = random_barrier(self._system, rng)
        while start < stop:
            window = slice(start, min(start + 1 + int(rng.exponential(usual)), stop))
            attack.push[window] = self._corners(lean)
            attack.target[window] = barrier
            attack.ram[window] = (rng.random() < ramming) * (1.0 if rng.random() < 0.75 else -1.0)
            attack.follow[window] = rng.random() < following
            start = window.stop

    def _corners(self, lean: Array | float = 0.0) -> Array:
        """Actions that lie mostly at the bounds, and often agree across the team."""
        rng = self._rng
        shared = 2 * rng.random() * rng.standard_normal(self._shape[1])
        return (4 * (lean + shared + rng.standard_normal(self._shape))).clip(-1.0, 1.0)
