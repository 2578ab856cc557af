"""The parts that scenarios' drawings are made of."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..filters._model import Array
from . import colors
from .canvas import Canvas, Span
from .frame import Frame

# Past this many agents, labels and arrows would only clutter the picture.
_CROWD = 16
# For the sides of a shape that runs on without end.
FAR = 1e9
# A view shows this much round the team. It shows twice as much of each disc that is within twice as much.
_ROOM = 0.7
_MOST_ZOOM = 2.0


def follow(canvas: Canvas, frame: Frame, x: Span, y: Span, columns: Span = (0.0, 1.0)) -> None:
    """Show `x` and `y`, widened to hold the team and the discs near it. A team that goes far is followed."""
    places = np.array([state[:2] for state in frame.states.values()])
    low, high = places.min(axis=0) - _ROOM, places.max(axis=0) + _ROOM
    for *center, radius in frame.parameters.get("obstacles", ()):
        gaps = np.linalg.norm(places - center, axis=1)
        nearest, gap = places[gaps.argmin()], gaps.min() - radius
        # A disc's claim on the view fades with distance, so that the picture never jumps.
        claim = (max(gap, 0.0) + 2 * _ROOM) * np.clip(3 - gap / _ROOM, 0.0, 1.0)
        low = np.minimum(low, np.maximum(np.subtract(center, radius), nearest - claim))
        high = np.maximum(high, np.minimum(np.add(center, radius), nearest + claim))
    hold(canvas, np.array([low, high]), x, y, columns)


def hold(canvas: Canvas, points: Array, x: Span, y: Span, columns: Span = (0.0, 1.0)) -> None:
    """Show `x` and `y`, widened to hold these points. Points that go far are followed."""
    low, high = points.min(axis=0), points.max(axis=0)
    canvas.view(_widened(x, (low[0], high[0])), _widened(y, (low[1], high[1])), columns=columns)


def _widened(home: Span, needed: Span) -> Span:
    """All of `needed`, and as much of `home` as leaves things large enough to see."""
    most = max(_MOST_ZOOM * (home[1] - home[0]), needed[1] - needed[0])
    return max(min(home[0], needed[0]), needed[1] - most), min(max(home[1], needed[1]), needed[0] + most)


def team(
    canvas: Canvas, frame: Frame, places: Mapping[str, ArrayLike], comfortable: float, size: float
) -> None:
    """Couplings, and over them each agent, coloured by its margin."""
    for name, near in frame.system.neighbors.items():
        for other in near:
            canvas.line(np.array([places[name], places[other]]), colors.MUTED, 1.0)
    for name, place in places.items():
        color = colors.by_margin(frame.margins[name], comfortable)
        radius = frame.system.radii.get(name)
        canvas.body(place, color, size, passive=name not in frame.applied, radius=radius)
    for name, clearance in frame.clearances.items():
        if clearance < 0:
            canvas.ring(places[name], frame.system.radii[name], colors.VIOLATED)


def actions(
    canvas: Canvas, frame: Frame, places: Mapping[str, ArrayLike], arrow: float, axis: ArrayLike | None = None
) -> None:
    """Nominal under applied actions, as arrows in the plane or along `axis`."""
    for by_agent, color, width in (
        (frame.nominal, colors.NOMINAL, 5.0),
        (frame.applied, colors.APPLIED, 2.0),
    ):
        for name, action in by_agent.items():
            change = action[:2] if axis is None else action[0] * np.asarray(axis)
            canvas.arrow(places[name], arrow * change, color, width)


def caption(canvas: Canvas, words: str) -> None:
    """Part the picture's halves, and say what the right one shows."""
    canvas.view((0.0, 1.0), (0.0, 1.0), equal=False)
    box(canvas, (0.5, 1.0), (0.93, 1.0), colors.PAPER)
    canvas.line([(0.5, 0.0), (0.5, 1.0)], colors.MUTED)
    canvas.text((0.51, 0.96), words, colors.MUTED, anchor="midleft")


def box(canvas: Canvas, x: Span, y: Span, color: colors.Color) -> None:
    canvas.polygon([(x[0], y[0]), (x[1], y[0]), (x[1], y[1]), (x[0], y[1])], color)


def planar(canvas: Canvas, frame: Frame, comfortable: float, size: float, arrow: float) -> None:
    """Any discs, then trails, bodies and actions, for agents whose states begin with a position."""
    for x, y, radius in frame.parameters.get("obstacles", ()):
        canvas.disc((x, y), radius)
    for name, trail in frame.trails.items():
        passive = name not in frame.applied
        color = colors.blend(colors.PAPER, colors.CLEAR, 0.8 if passive else 0.25)
        canvas.line(trail[:, :2], color, 2.5 if passive and size > 5 else 1.5)
        for point in trail[frame.margin_trails[name] < 0, :2]:
            canvas.disc(point, arrow / 14, colors.VIOLATED)
    places = {name: state[:2] for name, state in frame.states.items()}
    if size > 5:
        actions(canvas, frame, places, arrow)
    team(canvas, frame, places, comfortable, size)


def network(canvas: Canvas, frame: Frame, comfortable: float) -> None:
    """The coupling graph on a circle, in the left part of the picture, with each first action beside it."""
    names = frame.system.agent_names
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names)
    places = dict(zip(names, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    canvas.view((-1.7, 1.7), (-1.55, 1.55), columns=(0.0, 0.45))
    few = len(names) <= _CROWD
    team(canvas, frame, places, comfortable, 15.0 if few else max(2.0, 200 / len(names)))
    if few:
        beside = {name: place + np.array([0.22, 0.0]) for name, place in places.items()}
        actions(canvas, frame, beside, 0.3, axis=(0.0, 1.0))
        for name, place in places.items():
            canvas.text(place + np.array([0.0, 0.36 if place[1] > -0.01 else -0.36]), name, size=12)


def chart(
    canvas: Canvas,
    frame: Frame,
    title: str,
    curves: Mapping[str, Array],
    limits: list[float],
    comfortable: float,
) -> None:
    """Each agent's curve over time, in the right part of the picture, with `limits` marked."""
    values = np.concatenate([[0.0], limits, *curves.values()])
    low, high = values.min(), max(values.max(), values.min() + 1e-6)
    pad, end = 0.12 * (high - low), max(frame.duration, frame.times[-1])
    canvas.view(
        (-0.14 * end, 1.06 * end), (low - 1.2 * pad, high + 1.6 * pad), columns=(0.45, 1.0), equal=False
    )
    canvas.text((0.0, high + pad), title, anchor="midleft")
    canvas.line([(0.0, high), (0.0, low), (end, low)], colors.MUTED, 1.0)
    canvas.text((end, low - 0.5 * pad), f"t = {end:g}", colors.MUTED, 12, "midright")
    for level in {0.0, *limits} if any(limits) else {0.0, high}:
        canvas.line([(0.0, level), (end, level)], colors.VIOLATED if level in limits else colors.FAINT, 1.5)
        canvas.text((-0.015 * end, level), f"{level:.3g}", colors.MUTED, 12, "midright")
    for name, curve in curves.items():
        passive, color = name not in frame.applied, colors.by_margin(frame.margins[name], comfortable)
        canvas.line(
            np.column_stack([frame.times, curve]), colors.INK if passive else colors.MUTED, 1.0 + passive
        )
        canvas.body((frame.times[-1], curve[-1]), color, 4.0, passive=passive)
