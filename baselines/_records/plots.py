"""Figures of rollouts and runs. They use no pyplot, so they need no display and change no global state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...filters._model import choice, slices_of
from .._files import PathLike, atomic
from .rollouts import Rollout
from .setup import stored_mode

_MOST_AGENTS = 8


def new_figure(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """A figure and its axes, as a flat array."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=110, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(alpha=0.25)
    return figure, axes


def check_figure_path(path: PathLike) -> None:
    choice("figure suffix", Path(path).suffix.lower(), (".png", ".pdf", ".svg"))


def save_figure(figure: Any, path: PathLike, *, math: bool = False) -> None:
    """Titles and labels hold users' names, so they are drawn as they are, unless `math` asks for `$...$`."""
    from matplotlib.text import Text

    check_figure_path(path)
    if not math:
        # Logarithmic axes write their own numbers as mathematics.
        axes = [axis for each in figure.axes for axis in (each.xaxis, each.yaxis)]
        ticks = [label for axis in axes for label in axis.get_ticklabels(which="both")]
        numbers = {label for label in ticks if r"\mathdefault" in label.get_text()}
        for text in figure.findobj(Text):
            if text.get_text() and text not in numbers:
                text.set(parse_math=False, usetex=False)
    with atomic(path) as temporary:
        figure.savefig(temporary)


def plot_rollout(rollout: Rollout, path: PathLike) -> None:
    """States, barriers, and nominal against applied actions, as `.png`, `.pdf` or `.svg`.

    In a large team, the eight agents that came nearest to a limit are shown.
    """
    meta = rollout.meta
    times = meta["period"] * np.arange(len(rollout.states))
    states, inputs = slices_of(meta["state_sizes"]), slices_of(meta["input_sizes"])
    owned: dict[str, list[int]] = {name: [] for name in states}
    for r, owners in enumerate(meta["barrier_owners"]):
        for owner in owners:
            owned[owner].append(r)
    nearest = sorted(states, key=lambda name: rollout.barriers[:, owned[name]].min(initial=np.inf))[
        :_MOST_AGENTS
    ]
    agents = [name for name in states if name in nearest]
    acting = [name for name in agents if name in inputs] or list(inputs)[:1]

    figure, axes = new_figure(
        2 + len(acting),
        1,
        (9, 4.4 + 1.1 * len(acting)),
        sharex=True,
        height_ratios=[2, 2] + [1] * len(acting),
    )
    for k, name in enumerate(agents):
        axes[0].plot(times, rollout.states[:, states[name]], color=f"C{k}", linewidth=1)[0].set_label(name)
        if owned[name]:
            axes[1].plot(times, rollout.barriers[:, owned[name]].min(axis=1), color=f"C{k}", linewidth=1)
    mode = stored_mode(meta) or "no"
    axes[0].set(
        ylabel="states", title=f"{meta['name']}, {meta['policy']} policy, {mode} shield, seed {meta['seed']}"
    )
    axes[1].set_ylabel("each agent's\nleast barrier")
    axes[1].axhline(0.0, color="crimson", linewidth=1)
    for each, name in zip(axes[2:], acting, strict=True):
        for k, column in enumerate(range(inputs[name].start, inputs[name].stop)):
            color = ("0.1", "C0", "C1", "C2")[k % 4]
            each.plot(
                times[:-1],
                rollout.nominal[:, column],
                color=color,
                linewidth=3,
                alpha=0.2,
                label=f"nominal {k}",
            )
            each.plot(times[:-1], rollout.applied[:, column], color=color, linewidth=1, label=f"applied {k}")
        each.set(ylabel=name, ylim=(-1.1, 1.1))
    for each in (axes[0], axes[2]):
        each.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize=8)
    axes[-1].set_xlabel("time")
    save_figure(figure, path)


CURVES = {
    "task_return": "task return",
    "success": "share of episodes that succeed",
    "violations": "episodes with a violation so far",
    "corrected": "share of steps corrected",
}


def plot_learning(metrics: Mapping[str, Any], title: str, path: PathLike) -> None:
    shown = [key for key in CURVES if key != "success" or np.isfinite(metrics[key]).any()]
    figure, axes = new_figure(1, len(shown), (3.1 * len(shown), 3.0))
    for each, key in zip(axes, shown, strict=True):
        known = np.isfinite(metrics[key])
        each.plot(metrics["steps"][known] / 1000, metrics[key][known])
        each.set_title(CURVES[key], fontsize=10)
        each.set_xlabel("thousand agent-steps")
        if key != "task_return":
            top = max(1.0, metrics[key][known].max(initial=0.0))
            each.set_ylim(-0.04 * top, 1.04 * top)
    figure.suptitle(title)
    save_figure(figure, path)
