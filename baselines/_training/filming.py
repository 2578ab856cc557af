"""Pictures of a batch's copies, for Stable-Baselines3's video recorder."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._drawing import Screen
from ..._envs import VectorEnv, parts_of
from ...filters._model import Array


class Screens:
    """A screen for each copy, which follows it step by step, and draws only when it is asked to."""

    def __init__(self, env: VectorEnv, shield_mode: str | None) -> None:
        self._env, self._shield_mode = env, shield_mode
        self._screens = [Screen(env.scenario, "rgb_array") for _ in range(env.num_envs)]

    def begin(self, copies: list[int]) -> None:
        simulation = parts_of(self._env).simulation
        for copy, barriers in zip(copies, simulation.look(copies)[0], strict=True):
            self._screens[copy].begin(simulation.x[copy], simulation.p[copy], barriers, self._shield_mode)

    def add(self, actions: Array, info: Mapping[str, Any]) -> None:
        """Call it before `begin` for the copies whose episode has ended."""
        parts, shield = parts_of(self._env), info.get("shield")
        nominal = parts.padding.join(actions)
        applied = nominal if shield is None else parts.padding.join(shield["applied"])
        # A global state has the parameters after the state.
        states = info["final_state"][:, : self._env.scenario.system.state_dim]
        for k, screen in enumerate(self._screens):
            moment = states[k], parts.simulation.final_p[k], info["barriers"][k]
            status, guard = (
                (None, None) if shield is None else (str(shield["status"][k]), str(shield["guard"][k]))
            )
            # The screen's clock counts control periods.
            for _ in range(self._env.action_repeat):
                screen.add(*moment, nominal[k], applied[k], status, guard)

    def picture(self, copy: int) -> NDArray[np.uint8]:
        if not parts_of(self._env).simulation.started:
            raise RuntimeError("Call reset() before render().")
        picture = self._screens[copy].render()
        assert picture is not None
        return picture
