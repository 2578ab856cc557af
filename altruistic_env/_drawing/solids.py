"""Bodies and obstacles at their true size, in the plane or seen from one side in space."""

from typing import NamedTuple

import numpy as np

from ..filters._model import Array, model_of
from . import colors
from .canvas import Canvas
from .frame import Frame

# Rows: the picture's right and up, and the way towards the viewer. A ball keeps its radius in this view.
_TURN, _TILT = np.radians(25.0), np.radians(20.0)
_CAMERA = np.array(
    [
        [np.cos(_TURN), np.sin(_TURN), 0.0],
        [-np.sin(_TILT) * np.sin(_TURN), np.sin(_TILT) * np.cos(_TURN), np.cos(_TILT)],
        [np.cos(_TILT) * np.sin(_TURN), -np.cos(_TILT) * np.cos(_TURN), np.sin(_TILT)],
    ]
)
# How much of its colour the furthest thing in space loses.
_HAZE = 0.7
_TRAIL_STRIDE = 4


class Obstacles(NamedTuple):
    """Each is a segment with a radius. A disc's two ends are the same."""

    first: Array
    second: Array
    radii: Array


def obstacles(frame: Frame) -> Obstacles:
    """Those of all the parameters that hold any."""
    model = model_of(frame.system)
    size, given = model.bodies.dimensions, [frame.parameters[n] for n in model.parameters.obstacle_names]
    rows = np.vstack(
        [np.zeros((0, 2 * size + 1)), *(np.hstack([each[:, :size], each[:, -1 - size :]]) for each in given)]
    )
    return Obstacles(rows[:, :size], rows[:, size:-1], rows[:, -1])


def positions(frame: Frame) -> Array:
    """(body, coordinate)."""
    return np.concatenate(list(frame.states.values()))[model_of(frame.system).bodies.coordinates]


def seen(points: Array) -> Array:
    """Where points of the plane or of space lie in the picture."""
    return points if points.shape[-1] == 2 else points @ _CAMERA[:2].T


def trails(canvas: Canvas, frame: Frame, names: list[str], steps: int) -> None:
    """Where these bodies were in the last so many steps."""
    color = colors.blend(colors.PAPER, colors.CLEAR, 0.3)
    for name in names:
        canvas.line(seen(frame.trails[name][:-steps:-_TRAIL_STRIDE, frame.system.positions[name]]), color)


def draw(canvas: Canvas, frame: Frame, names: list[str], comfortable: float, things: Obstacles) -> None:
    """The obstacles `things`, and these bodies coloured by their clearance. A ring marks each contact.

    In space, what is further away is paler, and is hidden by what is nearer.
    """
    system = frame.system
    places = [frame.states[name][list(system.positions[name])] for name in names]
    centres = np.vstack([(things.first + things.second) / 2, *places])
    if not len(centres):
        return
    depths = centres @ -_CAMERA[2] if centres.shape[1] == 3 else np.zeros(len(centres))
    hazes = _HAZE * (depths - depths.min()) / (np.ptp(depths) or 1.0)
    for k in np.argsort(-depths, kind="stable").tolist():
        if k < things.radii.size:
            color = colors.blend(colors.OBSTACLE, colors.PAPER, hazes[k])
            canvas.segment(seen(things.first[k]), seen(things.second[k]), things.radii[k], color)
            continue
        name = names[k - things.radii.size]
        # Red is for any violation, but only the clearance makes a body amber. A speed limit is always near.
        margin = frame.margins[name] if frame.margins[name] < 0 else frame.clearances[name]
        color = colors.blend(colors.by_margin(margin, comfortable), colors.PAPER, hazes[k])
        canvas.body(seen(centres[k]), color, passive=name not in frame.applied, radius=system.radii[name])
    for name, place in zip(names, places, strict=True):
        if frame.clearances[name] < 0:
            canvas.ring(seen(place), system.radii[name], colors.VIOLATED)
