"""For agents without positions: each state over time, with the values that are unsafe shaded."""

from collections.abc import Callable

import numpy as np

from ...filters._model import Array, entry_names
from .. import colors
from ..canvas import Sheet, Span
from ..frame import Frame
from .axes import UNSAFE, Axes, Box, color_of, key, most_at_risk, shorten
from .regions import Regions

_MOST = 12


def draw_charts(sheet: Sheet, box: Box, frame: Frame, regions: Regions) -> None:
    system = frame.system
    names = [name for _, name in entry_names(system, "x")]
    agents = most_at_risk(frame, system.agent_names, _MOST)
    states = [(agent, k) for agent in agents for k in range(frame.states[agent].size)]
    # If there are too many, those that barriers read come first.
    chosen = set(sorted(states, key=lambda state: not regions.reading(state[0], state[1:]))[:_MOST])
    states = [state for state in states if state in chosen]
    title = "states" if len(states) == system.state_dim else f"{len(states)} of {system.state_dim:,} states"
    sheet.text((box.left + 12, box.top + 14), f"{title} over time", colors.MUTED, 12, "midleft")
    key(sheet, box.right - 12, box.top + 14, {"unsafe": UNSAFE})

    columns = 1 if len(states) <= 3 else 2 if len(states) <= 8 else 3
    width, height = (box.size - [0, 40]) / [columns, -(-len(states) // columns)]
    end = max(frame.duration, frame.times[-1])
    for place, (agent, k) in enumerate(states):
        left, top = box.left + place % columns * width, box.top + 24 + place // columns * height
        inner, trail = (
            Box(left + 48, top + 20, left + width - 14, top + height - 2),
            frame.trails[agent][:, k],
        )
        # A barrier that reads other states too has no one band that would hold for the whole time.
        barriers = regions.reading(agent, [k], only=True)

        def least(values: Array, state: tuple[list[int], str, list[int]] = (barriers, agent, [k])) -> Array:
            return regions.least(frame, *state, values[:, None])

        axes = Axes(sheet, inner, (max(end - frame.duration, 0.0), end), _span(trail, least))
        axes.shade(least(axes.cells()[1])[:, None], UNSAFE)
        axes.rule(0, labels=place >= len(states) - columns)
        axes.rule(1)
        label = f"{agent} {names[system.state_slices[agent].start + k]}"
        sheet.text((inner.left, top + 11), shorten(label, int(width / 7.5)), size=11, anchor="midleft")
        curve = axes.pixels(np.column_stack([frame.times, trail]))
        sheet.line(curve[curve[:, 0] >= inner.left], colors.INK, 1.5)
        sheet.body(curve[-1], color_of(frame, agent), 4.0, passive=agent not in frame.applied)


def _span(trail: Array, least: Callable[[Array], Array]) -> Span:
    """The trail's range, widened to the limit on each side if one is in reach."""
    low, high = trail.min(), trail.max()
    size = max(high - low, abs(trail[0])) or 1.0
    away = size * np.geomspace(0.01, 100, 200)
    limits = [
        side[unsafe.argmax()] for side in (low - away, high + away) if (unsafe := least(side) < 0).any()
    ]
    # A far limit would flatten the curve, so it shows only if it is the nearest.
    gaps = [max(low - limit, limit - high) for limit in limits]
    ends = [
        low,
        high,
        *(at for at, gap in zip(limits, gaps, strict=True) if gap <= max(min(gaps), 20 * size)),
    ]
    pad = 0.12 * (max(ends) - min(ends)) or 0.1 * size
    return min(ends) - pad - 1e-9 * size, max(ends) + pad + 1e-9 * size
