"""Reading a violating episode for its likely cause."""

from typing import NamedTuple

import numpy as np

from ...._core import Shield, integration_accuracy, merged_options, settings_of
from ....filters._guard import DEFAULT_RESERVE
from ....filters._model import model_of, number, per_agent
from ....scenarios import MAX_SUBSTEPS
from ..._records import Rollout, Setup, packed_parameters, plant_words
from ..changes import Change

_PROBED_STATES = 8


class Cause(NamedTuple):
    text: str
    suspected: list[Change]  # the changes that it points to


def likely_cause(setup: Setup, rollout: Rollout) -> Cause:
    scenario, system = setup.scenario, setup.scenario.system
    negative, diverged = rollout.barriers.min(axis=1) < 0, rollout.meta["diverged"]
    if not negative.any() and diverged is None:
        return Cause("unknown. The policy did not act the same way when its episode was played again.", [])
    step = int(np.argmax(negative)) if negative.any() else len(negative) - 1
    barrier = int(rollout.barriers[step].argmin())
    event = f"Barrier {system.barrier_names[barrier]!r} went negative in step {step}."
    if not negative.any():
        event = f"The episode diverged in step {len(negative)}, with no barrier negative before."
    elif diverged:
        event += f" The episode diverged in step {len(negative)}."

    before = np.unique(np.linspace(0, max(step - 1, 0), _PROBED_STATES).astype(int))
    accuracy = integration_accuracy(scenario, rollout.states[before], rollout.parameters[before])
    if accuracy.warning is not None:
        substeps = accuracy.substeps or MAX_SUBSTEPS
        finer: list[Change] = [{"substeps": substeps}]
        # A state that the shield let go may be what outran the integration.
        finer += [] if setup.guarded else [{"substeps": substeps, "guard": True}]
        return Cause(f"the integration. {event} {accuracy.warning}", finer)
    if not negative.any():
        return Cause(
            f"divergence. {event} {diverged}", [{"substeps": min(4 * scenario.substeps, MAX_SUBSTEPS)}]
        )
    if setup.shield is None:
        return Cause(f"no shield. {event}", [{"mode": "collaborative"}])

    suspected: list[Change] = []
    if setup.mode == "independent":
        suspected.append({"mode": "collaborative"})
    stated = merged_options(scenario, setup.shield).get("disturbance", 0.0)
    noise, allowed = (per_agent("noise", each, system.agent_names, 0.0) for each in (setup.noise, stated))
    if noisy := (noise > allowed).any():
        bounds = np.maximum(noise, allowed).tolist()
        by_name = dict(zip(system.agent_names, bounds, strict=True))
        suspected.append({"disturbance": by_name if len(set(bounds)) > 1 else bounds[0]})
    if not setup.guarded:
        suspected.append({"guard": True})
    elif differences(setup):
        suspected[:0] = _against_a_differing_plant(setup)
    name, reason = _reason(setup, rollout, step, barrier, bool(noisy))
    return Cause(f"{name}. {event} {reason}", suspected)


def differences(setup: Setup) -> list[str]:
    return plant_words(setup.stored())


def _against_a_differing_plant(setup: Setup) -> list[Change]:
    options = merged_options(setup.scenario, setup.shield or {})
    delays = np.ravel(setup.plant.get("delay", 0))
    known = {int(delays.max()), int(np.ceil(delays.mean()))} - {options.get("delay", 0)}
    changes: list[Change] = [{"delay": delay} for delay in sorted(known, reverse=True)]
    reserve = number("reserve", options.get("reserve", DEFAULT_RESERVE))
    changes += [{"reserve": share} for share in (DEFAULT_RESERVE, 0.5, 0.75) if share > reserve]
    return changes + [
        {"observer": gain} for gain in (True, 0.5, 0.05) if gain != options.get("observer", True)
    ]


def _reason(setup: Setup, rollout: Rollout, step: int, barrier: int, noisy: bool) -> tuple[str, str]:
    system = setup.scenario.system
    inside = _inside(setup, rollout, max(step, 1), barrier)
    had_a_plan = bool({"clear", "took_over"} & set(rollout.guard[:step].tolist()))
    if not inside[0] and not had_a_plan:
        return (
            "a start outside h+ >= 0",
            "The filter's safe set is where every high-order CBF term, h to h+, is >= 0. Start "
            "further from the limit, or slower.",
        )
    passive = not any(owner in system.input_slices for owner in system.barrier_owners[barrier])
    if setup.mode == "independent" and passive:
        return "the independent mode", "Its owner is passive, and in this mode no neighbour helps."
    if noisy:
        return "noise", "The noise is larger than `disturbance`, which is all that the constraints allow for."
    if setup.guarded and not had_a_plan:
        return (
            "no plan",
            "No backup held from any state before it, so the filter worked alone. `altruistic-env inspect` "
            "shows which backups hold from the starts.",
        )
    if named := differences(setup):
        return (
            "a plant that differs",
            f"The promise is for a plant that is the model, and this one has {', '.join(named)}.",
        )
    if setup.guarded:
        return "a lost plan", "The guard had a plan, but the team left the path that it predicted."
    gains = settings_of(setup.scenario, setup.shield or {})
    if max(gains.alpha[barrier] + gains.gamma[barrier], gains.beta[barrier]) * setup.scenario.period > 1:
        return "gains too high for the period", "One held input can use up more than the whole barrier."
    since_inside = set(rollout.status[np.flatnonzero(inside)[-1] : step].tolist())
    if "uncertified" in since_inside and _may_not_settle(setup):
        return "unsettled rounds", "Earlier inputs were uncertified. Raise max_rounds or allow fallback."
    if "relaxed" in since_inside:
        return "input limits", "Before that, no input inside the bounds met the constraints."
    return (
        "margin",
        "The constraints held at every sample before it, so the loss came while an input was held.",
    )


def _inside(setup: Setup, rollout: Rollout, moments: int, barrier: int) -> list[bool]:
    """At each of the first moments, whether every term of the barrier's high-order CBF was at least zero."""
    system, states = setup.scenario.system, rollout.states[:moments]
    engine = Shield(setup.scenario, {**(setup.shield or {}), "guard": False}).engine
    if (body := barrier - model_of(system).declared) < 0:
        points = zip(states, rollout.parameters, strict=False)
        return [float(engine.lowest_lift(x, p)[barrier]) >= 0 for x, p in points]
    points = zip(states, packed_parameters(rollout, system), strict=False)
    return [engine.contact_lifts(x[None], p[None])[body] >= 0 for x, p in points]


def _may_not_settle(setup: Setup) -> bool:
    """With the fallback, `uncertified` only says that a high-order CBF term was negative already."""
    return not merged_options(setup.scenario, setup.shield or {}).get("fallback", True)
