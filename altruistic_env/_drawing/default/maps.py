"""Agents at their positions, in the plane or on a line, with what is unsafe shaded."""

import numpy as np

from ...filters._model import NOTHING_NEAR, Array, listing, model_of
from .. import colors, solids
from ..canvas import Sheet
from ..frame import Frame
from .axes import PARTLY_UNSAFE, UNSAFE, Axes, Box, color_of, key, most_at_risk, shorten
from .regions import Regions

# Past this many agents, only those most at risk have their barriers shaded, and none has a label.
_CROWD = 12
# Past this many, only the last few steps leave a trail.
_THRONG, _SHORT_TRAIL = 100, 20
_ROOM_IN_RADII = 4


def draw_plane(sheet: Sheet, box: Box, frame: Frame, regions: Regions) -> None:
    shown = {name: where[:2] for name, where in frame.system.positions.items()}
    # An agent with one coordinate moves along the first axis.
    trails = {
        n: np.pad(frame.trails[n][:, where], ((0, 0), (0, 2 - len(where)))) for n, where in shown.items()
    }
    watched = most_at_risk(frame, shown, _CROWD)
    inner = Box(box.left + 44, box.top + 24, box.right - 8, box.bottom - 18)
    low, high = _view(frame, regions, watched, trails)
    half = inner.size * ((high - low) / inner.size).max() / 2
    axes = Axes(sheet, inner, *zip((low + high) / 2 - half, (low + high) / 2 + half, strict=True))

    key(sheet, inner.right, box.top + 12, _shade_plane(axes, frame, regions, watched))
    axes.rule(0)
    axes.rule(1)
    across, up = _coordinates(frame, max(shown, key=lambda name: len(shown[name])))[:2]
    sheet.text((inner.left, box.top + 12), f"{across} →   {up} ↑", size=12, anchor="midleft")
    _name_the_absent(sheet, inner, frame)
    sheet.clip(inner)
    for first, second, radius in zip(*solids.obstacles(frame), strict=True):
        sheet.segment(axes.pixels(first[:2]), axes.pixels(second[:2]), axes.length(radius))
    recent = slice(-_SHORT_TRAIL if len(trails) > _THRONG else 0, None)
    for name, trail in trails.items():
        sheet.line(axes.pixels(trail[recent]), colors.blend(colors.PAPER, colors.CLEAR, 0.45), 1.5)
        for point in axes.pixels(trail[recent][frame.margin_trails[name][recent] < 0]):
            sheet.disc(point, 1.5, colors.VIOLATED)
    places = {name: axes.pixels(trail[-1]) for name, trail in trails.items()}
    for name, place in places.items():
        for other in places.keys() & frame.system.neighbors[name]:
            sheet.line([place, places[other]], colors.MUTED, 1.0)
    _bodies(sheet, frame, places, {name: axes.length(radius) for name, radius in frame.system.radii.items()})


def draw_line(sheet: Sheet, box: Box, frame: Frame, regions: Regions) -> None:
    """The team on one line, and under it a lane for each agent, with where that one may not be."""
    shown = frame.system.positions
    trails = {name: frame.trails[name][:, where] for name, where in shown.items()}
    watched = most_at_risk(frame, shown, _CROWD)
    low, high = _view(frame, regions, watched, trails)
    span, inner = (low[0], high[0]), Box(box.left + 84, box.top + 28, box.right - 14, box.bottom - 20)
    whole, road = Axes(sheet, inner, span, (0, 1)), inner.top + 56
    height = min((inner.bottom - road - 40) / len(watched), 54)
    lanes = {name: road + 40 + (k + 0.5) * height for k, name in enumerate(watched)}
    for name, y in lanes.items():
        lane = Axes(sheet, inner._replace(top=y - 0.4 * height, bottom=y + 0.4 * height), span, (0, 1))
        barriers = regions.reading(name, shown[name])
        lane.shade(regions.least(frame, barriers, name, shown[name], lane.cells()[0][:, None])[None], UNSAFE)
        sheet.text((inner.left - 8, y), shorten(name, 11), size=11, anchor="midright")
    whole.rule(0)
    sheet.text(
        (inner.left, box.top + 14), f"{_coordinates(frame, watched[0])[0]} →", size=12, anchor="midleft"
    )
    key(sheet, inner.right, box.top + 14, {"unsafe for that agent, as the others are now": UNSAFE})
    _name_the_absent(sheet, inner, frame)
    across = {name: whole.pixels([trail[-1, 0], 0])[0] for name, trail in trails.items()}
    sheet.line([(inner.left, road), (inner.right, road)], colors.MUTED, 1.5)
    for name, y in lanes.items():
        sheet.body((across[name], y), color_of(frame, name), 5.0, passive=name not in frame.applied)
    _bodies(sheet, frame, {name: np.array([x, road]) for name, x in across.items()}, {})


def _view(
    frame: Frame, regions: Regions, watched: list[str], trails: dict[str, Array]
) -> tuple[Array, Array]:
    """Corners around the team, its recent path, and the edge that it began nearest to."""
    now, first = (np.array([trail[moment] for trail in trails.values()]) for moment in (-1, 0))
    size = np.ptp(first, axis=0).max()
    edge = min(_distance_to_edge(frame, regions, name, trails[name][0]) for name in watched)
    if radii := list(frame.system.radii.values()):
        clearances = regions.values(frame, 0)[model_of(frame.system).declared :]
        edge = min(edge, (clearances + radii).min(where=clearances < NOTHING_NEAR, initial=np.inf))
    room = max(0.1 * size, 1.3 * edge if edge < (5 * size or np.inf) else 0.0) or 1.0
    room = max(room, _ROOM_IN_RADII * max(radii, default=0.0))
    low, high, path = now.min(axis=0), now.max(axis=0), np.concatenate(list(trails.values()))
    behind = 4 * room if now.shape[1] > 1 else 0.0
    # The last term keeps the corners apart when rounding would not.
    room += 0.05 * (high - low).max() + 1e-9 * np.abs(now).max()
    return np.maximum(path.min(axis=0), low - behind) - room, np.minimum(
        path.max(axis=0), high + behind
    ) + room


def _distance_to_edge(frame: Frame, regions: Regions, agent: str, place: Array) -> float:
    """To first order, for the barriers that read this agent's position alone."""
    where = frame.system.positions[agent][:2]
    step = 1e-6 * max(np.abs(place).max(), 1e-3)
    points, distances = place[: len(where)] + step * np.eye(len(where) + 1, len(where), k=-1), [np.inf]
    for r in regions.reading(agent, where, only=True):
        h = regions.least(frame, [r], agent, where, points)
        if np.isfinite(h).all() and (rise := np.linalg.norm(h[1:] - h[0])) > 0:
            distances.append(abs(h[0]) * step / rise)
    return min(distances)


def _shade_plane(axes: Axes, frame: Frame, regions: Regions, watched: list[str]) -> dict[str, colors.Color]:
    """Returns what the shades mean."""
    system, (x, y) = frame.system, np.meshgrid(*axes.cells())
    points, values = np.column_stack([x.ravel(), y.ravel()]), regions.values(frame, -1)

    def least(barriers: list[int], agent: str) -> Array:
        return regions.least(frame, barriers, agent, system.positions[agent][:2], points).reshape(x.shape)

    by_agent, around = {}, []
    for name in watched:
        barriers = regions.reading(name, system.positions[name][:2])
        shared = [r for r in barriers if len(system.barrier_owners[r]) == 2]
        if alone := [r for r in barriers if r not in shared]:
            by_agent[name] = least(alone, name)
        if shared:
            # Where the agent's closest partner may not go.
            r = min(shared, key=values.__getitem__)
            partner = next(other for other in system.barrier_owners[r] if other != name)
            around += [least([r], partner)] if partner in system.positions else []
    meanings = {}
    common = np.max(list(by_agent.values()), axis=0) if by_agent else np.ones(x.shape)
    if around or any(((h < 0) != (common < 0)).any() for h in by_agent.values()):
        axes.shade(np.min([*around, *by_agent.values()], axis=0), PARTLY_UNSAFE)
        meanings["unsafe for some"] = PARTLY_UNSAFE
    if by_agent:
        axes.shade(common, UNSAFE)
        meanings[
            "unsafe" if len(by_agent) == len(watched) else shorten(f"unsafe for {', '.join(by_agent)}", 40)
        ] = UNSAFE
    return meanings


def _bodies(sheet: Sheet, frame: Frame, places: dict[str, Array], radii: dict[str, float]) -> None:
    """Each agent's marker and name. Places and the bodies' radii are in pixels."""
    size = 6.0 if len(places) <= _CROWD else max(2.0, 6.0 * (_CROWD / len(places)) ** 0.3)
    for name, place in places.items():
        sheet.body(
            place, color_of(frame, name), size, passive=name not in frame.applied, radius=radii.get(name)
        )
        if frame.clearances.get(name, 0.0) < 0:
            sheet.ring(place, radii[name], colors.VIOLATED)
    for name, (x, y) in places.items() if len(places) <= _CROWD else ():
        sheet.text((x, y - 4 - radii.get(name, 6.0)), shorten(name, 16), size=11, anchor="midbottom")


def _coordinates(frame: Frame, agent: str) -> list[str]:
    names = frame.system.state_names.get(agent)
    return [shorten(names[k], 14) if names else f"x[{k}]" for k in frame.system.positions[agent]]


def _name_the_absent(sheet: Sheet, box: Box, frame: Frame) -> None:
    if absent := [name for name in frame.states if name not in frame.system.positions]:
        words = f"not shown, for want of a position: {listing(absent, 4)}"
        sheet.text((box.left + 4, box.bottom - 9), words, colors.MUTED, 11, "midleft")
