"""The shield round a Gymnasium environment that is not ours."""

import math

import gymnasium
import numpy as np

from ...filters import System
from .actions import Conversion, MaskFinder, TeamActions, make_actions
from .contracts import checked_reset, checked_step, remedy
from .hindsight import PENALTY_KEY, PenalisedReward
from .passthrough import Info, InfoKeys, as_mapping, penalised
from .readings import EnvFunction
from .shadow import ShadowModel, check_system, name_of

_TEAM = "team"


class GymnasiumShield(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Shields any Gymnasium environment, given a model of it.

    The arguments are as for `ParallelShield`, but the one action holds all of the system's inputs, and no
    agent leaves. The info is that of `GymnasiumEnv`.

    >>> import casadi as ca
    >>> from altruistic_env import Agent
    >>> rod = Agent(
    ...     "rod", 2, drift=lambda x, near: [x[1], 15 * ca.sin(x[0])], input_matrix=lambda x: [[0], [3]],
    ...     input_bounds=(-2, 2), barriers={"upright": lambda x: [0.3 - x[0], 0.3 + x[0]]},
    ... )
    >>> env = GymnasiumShield(gymnasium.make("Pendulum-v1"), System([rod]), lambda e: e.unwrapped.state, 0.05)
    >>> observation, info = env.reset(seed=0, options={"x_init": 0.1, "y_init": 0.1})
    >>> print(sum(env.step([2.0])[-1]["cost"] for _ in range(100)))
    0.0
    """

    def __init__(
        self,
        env: gymnasium.Env,
        system: System,
        state: EnvFunction,
        period: float,
        *,
        to_input: Conversion | None = None,
        to_action: Conversion | None = None,
        true_state: EnvFunction | None = None,
        **options: object,
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise ValueError(
                f"GymnasiumShield needs a single Gymnasium environment, got {type(env).__name__}. "
                + remedy(env)
            )
        check_system(system)
        given = {"system": system, "state": state, "period": period, "true_state": true_state, **options}
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, _disable_deepcopy=True, to_input=to_input, to_action=to_action, **given
        )
        actions = make_actions(
            "The action", env.action_space, np.array(system.input_bounds), to_input, to_action
        )
        self._team = TeamActions({_TEAM: actions}, {_TEAM: slice(0, system.input_dim)})
        self._shadow = ShadowModel(name_of(env), system, period, options, state, true_state, self._team)
        self._keys, self._masks = InfoKeys(), MaskFinder()
        gymnasium.Wrapper.__init__(self, env)
        self._notes_penalty = bool(self._shadow.penalty) and env.has_wrapper_attr("compute_reward")
        if self._notes_penalty:
            self.compute_reward = PenalisedReward(env)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[object, Info]:
        observation, info = checked_reset(self.env.reset, seed, options)
        self._masks.note({_TEAM: (observation, info)})
        self._team.allow(self._masks.masks(self.env, [_TEAM]))
        safety, verdict = self._shadow.begin(self.env)
        return observation, self._info(info, safety, verdict.report(self.env.action_space), 0.0)

    def step(self, action: object) -> tuple:
        """Shield the action and step. Returns five values, or six if the environment adds its own cost."""
        self._team.allow(self._masks.masks(self.env, [_TEAM]))
        verdict, applied, corrections = self._shadow.decide(self.env, {_TEAM: action})
        report = verdict.report(
            self.env.action_space, action, applied[_TEAM], math.hypot(*corrections.values())
        )
        observation, reward, *rest, info = checked_step(self.env.step(applied[_TEAM]))
        self._masks.note({_TEAM: (observation, info)})
        safety = self._shadow.outcome(self.env)
        penalty = self._shadow.penalty * sum(corrections.values()) / len(corrections)
        return observation, penalised(reward, penalty), *rest, self._info(info, safety, report, penalty)

    def _info(self, info: object, safety: Info, report: Info, penalty: float) -> Info:
        theirs, ours = as_mapping(info), _ours(safety, report)
        if self._notes_penalty:
            ours[PENALTY_KEY] = np.float64(penalty)
        return {**theirs, **self._keys.named(theirs, ours)}


def _ours(safety: Info, report: Info) -> Info:
    """The shield's part of an info. Its scalars are NumPy's, since TorchRL's reader asks for a dtype."""
    scalars = {key: np.float64(value) for key, value in safety.items() if isinstance(value, float)}
    return {**safety, **scalars, "shield": dict(report)}
