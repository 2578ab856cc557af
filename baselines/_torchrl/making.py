"""Making a TorchRL environment from a scenario."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..._envs import vector_env
from ...scenarios import Scenario
from .._extras import require

if TYPE_CHECKING:
    from .adapter import TeamTorchEnv


def make_torchrl_env(
    scenario: str | Scenario,
    num_envs: int,
    shield: Mapping[str, object] | None = None,
    action_repeat: int = 1,
    **arguments: object,
) -> "TeamTorchEnv":
    """A TorchRL environment over `vector_env`, with the batch size `(num_envs,)` and the one group `agents`.

    The arguments are as for `vector_env`. Floats are float32, and each key has these axes after the batch's::

        agents/observation, agents/action    (agent, entry), padded at the end for smaller agents
        agents/reward                        (agent, 1)
        done, terminated, truncated          (1,)
        state                                `state()`. Give `global_state=True` for a central critic.
        cost, min_barrier                    (1,)
        cost_by_agent                        for all of `scenario.system.agent_names`, passive ones too
        barriers                             with `barrier_info`
        is_success                           (1,), with `terminate_on_violation`

    A shield adds these. At a reset they are zero, and `status` and `guard` are -1::

        agents/nominal, agents/applied       (agent, entry): the action before and after the shield
        agents/applied_mean                  likewise over the step's periods, if `action_repeat` is above 1
        agents/correction                    (agent, 1)
        status                               (1,): safe, altruism_relaxed, relaxed, uncertified or outside,
                                             as an index from 0
        guard                                (1,): off, clear, took_over or unguarded, likewise

    `reset(options=...)` is as for `vector_env`. After `set_seed(s)`, the next reset of all copies seeds copy
    k with `s * num_envs + k`. The attribute `batch` is the `vector_env`, for `set_parameters` and the like.
    """
    require("torchrl", "make_torchrl_env")
    from .adapter import TeamTorchEnv

    batch = vector_env(scenario, num_envs, shield, action_repeat=action_repeat, **arguments)  # type: ignore[arg-type]
    return TeamTorchEnv(batch)
