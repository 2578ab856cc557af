"""Barriers whose constraints can hold while the barrier is lost. Only the guard makes up for these."""

from collections import defaultdict

import casadi as ca
import numpy as np

from .._model import System, entry_names, listing
from .kinks import kinks
from .lifts import MAX_LIFTS, Calculus, Lifts, entries
from .settings import Settings

_GUARD = "Without the guard, a status of 'safe' does not cover this."


def weaknesses(calculus: Calculus, lifts: Lifts, settings: Settings, period: float | None) -> list[str]:
    """The warnings for a filter with no guard: of kinks, mixed relative degrees and too high gains."""
    system, found = calculus.system, []
    if kinked := kinks(calculus, calculus.barriers):
        found.append(
            f"{_barriers(system, list(kinked))} a kink, from {' and '.join(sorted(set(kinked.values())))}. "
            f"The filter sees only the present side of it. {_GUARD} Return the smooth pieces as a list, such "
            "as [a, b] for fmin(a, b) or [1 - x, 1 + x] for 1 - fabs(x), or use guard=True."
        )
    if late := late_inputs(calculus, lifts):
        barrier, inputs = next(iter(late.items()))
        index, more = next(iter(inputs.items()))
        agent, name = entry_names(system, "u")[index]
        degree = lifts.counts[barrier] + 1
        found.append(
            f"{_barriers(system, list(late))} a mixed relative degree: input {name} of {agent!r} reaches "
            f"{system.barrier_names[barrier]!r} at relative degree {degree + more}, and another "
            f"at {degree}. The filter counts on the earlier input, which may not be enough. "
            f"{_GUARD} Make the earlier input a state that a new input drives, or use guard=True."
        )
    fastest = np.maximum(settings.alpha + settings.gamma, settings.beta)
    if period is not None and (hasty := np.flatnonzero(fastest * period > 1 + 1e-9).tolist()):
        found.append(
            f"{_barriers(system, hasty)} gains too high for a period of {period:g}: a held input can use up "
            f"more than the whole barrier. {_GUARD} Keep alpha + gamma, and beta, below {1 / period:.3g}, "
            "or use guard=True."
        )
    return found


def late_inputs(calculus: Calculus, lifts: Lifts) -> dict[int, dict[int, int]]:
    """By barrier: the inputs that reach it later than others of the same agent, and by how many lifts."""
    system, first = calculus.system, defaultdict(set)
    for barrier, index in zip(*(each.tolist() for each in entries(lifts.top_input)), strict=True):
        first[barrier, system.agent_names[calculus.agent_of_input[index]]].add(index)
    sizes = {name: where.stop - where.start for name, where in system.input_slices.items()}
    partial = {key: inputs for key, inputs in first.items() if len(inputs) < sizes[key[1]]}
    if not partial:
        return {}
    velocity = calculus.f + calculus.g @ ca.SX.sym("u", system.input_dim)
    reads = _by_row(ca.jacobian_sparsity(lifts.top, calculus.x))
    sources, drives = _by_row(ca.jacobian_sparsity(velocity, calculus.x)), _by_row(calculus.g.sparsity())
    late: dict[int, dict[int, int]] = {}
    for (barrier, agent), early in sorted(partial.items()):
        # The search stays inside the agent, which keeps the whole of it linear in the team's size.
        own = set(range(system.state_dim)[system.state_slices[agent]])
        seen = frontier = reads[barrier] & own
        for more in range(1, MAX_LIFTS + 1):
            frontier = {source for state in frontier for source in sources[state]} & own - seen
            seen = seen | frontier
            for index in {index for state in frontier for index in drives[state]} - early:
                late.setdefault(barrier, {}).setdefault(index, more)
    return late


def _by_row(sparsity: ca.Sparsity) -> dict[int, set[int]]:
    columns = defaultdict(set)
    for row, column in zip(*sparsity.get_triplet(), strict=True):
        columns[row].add(column)
    return columns


def _barriers(system: System, rows: list[int]) -> str:
    names = listing((system.barrier_names[r] for r in rows), 4)
    return f"Barrier {names} has" if len(rows) == 1 else f"Barriers {names} have"
