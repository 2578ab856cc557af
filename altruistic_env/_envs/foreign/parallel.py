"""The shield round a PettingZoo parallel environment that is not ours."""

from collections.abc import Collection, Mapping

import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from ...filters import System
from ...filters._model import listing
from ..infos import ShieldReport
from .actions import Conversion, MaskFinder, TeamActions, make_actions
from .contracts import checked_reset, checked_step, remedy
from .deciding import Verdict
from .passthrough import Info, InfoKeys, as_mapping, penalised
from .readings import EnvFunction
from .roster import Roster
from .shadow import ShadowModel, check_system, name_of


class ParallelShield(BaseParallelWrapper):
    """Shields any PettingZoo parallel environment, given a model of it.

    The infos gain what a `SafetyShield`'s hold. `nominal` and `applied` are the environment's own actions,
    and violations are judged at the state after each step, and on the model's way there. An action that needs
    no correction is passed on untouched.
    It warns if the environment keeps disagreeing with the model.

    Args:
        env: Each actuated agent of `system` must be one of its possible agents. Others' actions pass through.
        system: The model, with finite input bounds.
        state: `env -> state`, as the shield may know it: the agents' states, joined in order or as a dict by
            name. It may return `(state, parameters)`, and leave out agents that are not in `env.agents`.
        period: The seconds that one step of `env` takes.
        to_input, to_action: An agent's action to its input in the system's units, and back. Each is one
            function, or a dict of them by agent. By default an action is the input. Discrete actions need
            only `to_input`.
        true_state: As `state`, if that is a noisy reading. It serves only to judge `cost`.
        gone: What becomes of an agent that is not in `env.agents`. By default it stays as an obstacle. With
            True its barriers no longer count. A function `env -> names` says which agents are gone.
        options: As for `SafetyShield`, and `substeps`, `backup` and `nominal` as for `Scenario`.
            `lookahead` follows the environment's time limit, and is at least 400 steps, unless set.
    """

    def __init__(
        self,
        env: ParallelEnv,
        system: System,
        state: EnvFunction,
        period: float,
        *,
        to_input: Conversion | Mapping[str, Conversion] | None = None,
        to_action: Conversion | Mapping[str, Conversion] | None = None,
        true_state: EnvFunction | None = None,
        gone: bool | EnvFunction = False,
        **options: object,
    ) -> None:
        if not isinstance(env, ParallelEnv):
            raise ValueError(
                f"ParallelShield needs a PettingZoo parallel environment, got {type(env).__name__}. "
                + remedy(env)
            )
        check_system(system)
        possible = list(getattr(env, "possible_agents", ()))
        if strangers := [name for name in system.actuated_names if name not in possible]:
            raise ValueError(
                f"The environment has no agent {listing(strangers)} in possible_agents. Name the system's "
                f"actuated agents as it does: {listing(possible)}."
            )
        bounds, actions = np.array(system.input_bounds), {}
        for agent, at in system.input_slices.items():
            ways = (way.get(agent) if isinstance(way, Mapping) else way for way in (to_input, to_action))
            actions[agent] = make_actions(
                f"The action of {agent!r}", env.action_space(agent), bounds[:, at], *ways
            )
        self._team, self._keys = TeamActions(actions, system.input_slices), InfoKeys()
        # An environment with one agent ends when that leaves.
        roster = None if len(possible) == 1 and gone is False else Roster(system, possible, gone)
        self._shadow = ShadowModel(
            name_of(env), system, period, options, state, true_state, self._team, roster
        )
        self._possible, self._masks = set(possible), MaskFinder()
        # By agent: the last step's info as the user got it, and the shield's part of it.
        self._last: dict[str, tuple[Info, Info]] = {}
        super().__init__(env)

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        observations, theirs = checked_reset(self.env.reset, seed, options)
        self._note_masks(observations, theirs)
        self._obey_masks()
        safety, verdict = self._shadow.begin(self.env, self._live(self._possible))
        # SuperSuit marks the last step's infos, resets, and lays the reset's infos over them. Repeating the
        # shield's values then keeps that step's cost from being lost.
        last, self._last = self._last, {}
        is_overlaid = any("terminal_observation" in info for info, _ in last.values())
        infos = dict(theirs or {})
        for agent in self._with_info(infos, self._live(())):
            info = as_mapping(infos.get(agent))
            ours = self._keys.named(info, {**safety, "shield": self._report(agent, verdict)})
            infos[agent] = {**info, **(last[agent][1] if is_overlaid and agent in last else ours), **info}
        return observations, infos

    def step(self, actions: Mapping[str, object]) -> tuple:
        """Shield the actions and step. Returns five dicts, or six if the environment adds its own costs."""
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict by agent name, got {type(actions).__name__}.")
        shielded, live = self._team.slices, self._live(self._possible)
        if missing := [agent for agent in shielded if agent in live and agent not in actions]:
            raise ValueError(f"No action for {listing(missing)}. Every agent in env.agents needs one.")
        self._obey_masks()
        decision = self._shadow.decide(self.env, actions, live)
        applied = {
            agent: action if action is None else decision.applied.get(agent, action)
            for agent, action in actions.items()
        }
        # Before the step, in case the environment writes to an action.
        reports = {
            agent: self._report(
                agent, decision.verdict, action, applied[agent], decision.corrections.get(agent, 0.0)
            )
            for agent, action in actions.items()
            if agent in live
        }
        observations, rewards, *rest, theirs = checked_step(self.env.step(applied))
        self._note_masks(observations, theirs)
        safety = self._shadow.outcome(self.env, self._live(()))

        infos, self._last = dict(theirs or {}), {}
        for agent in self._with_info(infos, [*reports, *self._live(())]):
            report = reports.get(agent) or self._report(agent, decision.verdict)
            info = as_mapping(infos.get(agent))
            ours = self._keys.named(info, {**safety, "shield": report})
            infos[agent] = {**info, **ours}
            self._last[agent] = infos[agent], ours
        if penalty := self._shadow.penalty:
            corrections = decision.corrections
            rewards = {
                a: penalised(reward, penalty * corrections.get(a, 0.0)) for a, reward in rewards.items()
            }
        return observations, rewards, *rest, infos

    def _note_masks(self, observations: object, infos: object) -> None:
        seen, told = as_mapping(observations), as_mapping(infos)
        self._masks.note({agent: (seen.get(agent), told.get(agent)) for agent in self._team.slices})

    def _obey_masks(self) -> None:
        live = self._live(self._possible)
        self._team.allow(self._masks.masks(self.env, [agent for agent in self._team.slices if agent in live]))

    def _live(self, otherwise: Collection[str]) -> Collection[str]:
        return getattr(self.env, "agents", None) or otherwise

    def _with_info(self, infos: Collection[str], taking_part: Collection[str]) -> list[str]:
        """The agents among the infos' keys, and those that the environment gave none."""
        return list(dict.fromkeys([*(key for key in infos if key in self._possible), *taking_part]))

    def _report(
        self,
        agent: str,
        verdict: Verdict,
        nominal: object = None,
        applied: object = None,
        correction: float = 0.0,
    ) -> ShieldReport:
        """One agent's `info["shield"]`, whose guard is off if the agent is not shielded.

        Every agent has one, since libraries stack them.
        """
        verdict = verdict if agent in self._team.slices else verdict._replace(guard="off")
        return verdict.report(self.env.action_space(agent), nominal, applied, correction)
