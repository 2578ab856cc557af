"""The pictures of `crowd` and `porters`: the whole on the left, and a part of it close up on the right."""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np

from ...._drawing import Canvas, Frame, colors, pieces, solids
from ....filters._model import Array, Flags

# Up to so many bodies in a view, each has a line to its goal and a long trail, and goals are full size.
_FEW = 64
_LONG_TRAIL, _SHORT_TRAIL = 60, 14
# The close view is so much wider than it is high.
_ASPECT = 1.2

# Draws the bodies that are flagged, with these obstacles, and is told whether the view is the close one.
Scene = Callable[[Flags, solids.Obstacles, bool], None]


def draw_crowd(canvas: Canvas, frame: Frame, side: float, arrived: float) -> None:
    places, goals = solids.positions(frame), frame.parameters["goals"]
    corners = side * np.array(list(product((0.0, 1.0), repeat=places.shape[1])))
    bodies = np.array(frame.system.agent_names)
    are_cars = "heading" in frame.system.state_names[bodies[0]]

    def scene(is_shown: Flags, obstacles: solids.Obstacles, is_close: bool) -> None:
        names = bodies[is_shown].tolist()
        is_few = len(names) <= _FEW
        for first, second in combinations(corners, 2):
            if np.count_nonzero(first - second) == 1:
                canvas.line(solids.seen(np.array([first, second])), colors.FAINT)
        # In space, only a line tells which goal is near a body.
        for goal in solids.seen(goals if places.shape[1] == 2 else goals[is_shown & is_few]):
            canvas.disc(goal, arrived if is_few else arrived / 2, colors.GOAL)
        for way in np.stack([places, goals], axis=1)[is_shown & is_few]:
            canvas.line(solids.seen(way), colors.GOAL, 1.0)
        solids.trails(canvas, frame, names, _LONG_TRAIL if is_few else _SHORT_TRAIL)
        solids.draw(canvas, frame, names, 0.1, obstacles)
        for name in names if are_cars else ():
            x, y, heading, _ = frame.states[name]
            nose = frame.system.radii[name] * np.array([np.cos(heading), np.sin(heading)])
            canvas.line([(x, y), (x, y) + 1.5 * nose], colors.INK, 2.0 if is_close else 1.0)
        if is_close and places.shape[1] == 2 and not are_cars:
            _actions(canvas, frame, names, 0.25)

    _whole_and_part(canvas, frame, scene, corners, half=min(0.9, side / 3))


def draw_porters(canvas: Canvas, frame: Frame, yard: float, arrived: float) -> None:
    bodies, angles = np.array(frame.system.agent_names), np.linspace(0.0, 2 * np.pi, 97)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    loads = [name for name in frame.states if name not in frame.applied]

    def scene(is_shown: Flags, obstacles: solids.Obstacles, is_close: bool) -> None:
        names = bodies[is_shown].tolist()
        canvas.line(yard * circle, colors.FAINT)
        for load, goal in zip(loads, frame.parameters["goals"], strict=True):
            canvas.disc(goal, arrived, colors.GOAL)
            canvas.line(np.array([frame.states[load], goal]), colors.GOAL, 1.0)
        solids.trails(canvas, frame, loads, len(frame.times) + 1)
        for name in names:
            for mate in frame.system.neighbors[name]:
                canvas.line(np.array([frame.states[name], frame.states[mate]]), colors.MUTED, 1.0)
        solids.draw(canvas, frame, names, 0.3, obstacles)
        if is_close:
            _actions(canvas, frame, names, 0.5)

    _whole_and_part(canvas, frame, scene, (yard + 0.4) * circle, half=1.6, follow=loads[0])


def _actions(canvas: Canvas, frame: Frame, names: list[str], length: float) -> None:
    """Of the agents whose action the shield has changed."""
    for name in names:
        if name in frame.applied and not np.allclose(frame.nominal[name], frame.applied[name], atol=0.02):
            canvas.arrow(frame.states[name][:2], length * frame.nominal[name], colors.NOMINAL, 4.0)
            canvas.arrow(frame.states[name][:2], length * frame.applied[name], colors.APPLIED, 1.5)


def _whole_and_part(
    canvas: Canvas, frame: Frame, scene: Scene, outline: Array, half: float, follow: str | None = None
) -> None:
    """The close view shows the deepest contact, or else the body `follow`, or else the outline's middle."""
    places, obstacles, edges = solids.positions(frame), solids.obstacles(frame), solids.seen(outline)
    room = 0.04 * np.ptp(edges)
    x, y = zip(edges.min(axis=0) - room, edges.max(axis=0) + room, strict=True)
    pieces.hold(canvas, np.vstack([solids.seen(places) + way for way in (-room, room)]), x, y, (0.0, 0.5))
    scene(np.ones(len(places), dtype=bool), obstacles, False)

    names = list(frame.clearances)
    least = min(names, key=frame.clearances.__getitem__)
    if frame.clearances[least] < 0:
        centre, words = places[names.index(least)], f"the deepest contact, that of {least}"
    elif follow is not None:
        centre, words = places[names.index(follow)], f"round {follow}"
    else:
        centre, words = (outline.min(axis=0) + outline.max(axis=0)) / 2, "the middle"
    middle, reach = solids.seen(centre), half * np.array([_ASPECT, 1.0])
    canvas.line(middle + reach * [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]], colors.MUTED, 1.0)

    canvas.view(*zip(middle - reach, middle + reach, strict=True), columns=(0.5, 1.0))
    # In space, what lies far in front would hide the rest.
    limit = half * (2.0 if places.shape[1] == 2 else _ASPECT)
    ends = np.stack([obstacles.first, obstacles.second])
    gaps = np.maximum(ends.min(axis=0) - centre, centre - ends.max(axis=0)).max(axis=1) - obstacles.radii
    near = solids.Obstacles(*(each[gaps < limit] for each in obstacles))
    scene(np.abs(places - centre).max(axis=1) < limit, near, True)
    pieces.caption(canvas, words)
