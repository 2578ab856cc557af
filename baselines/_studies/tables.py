"""Tables that read well in a terminal and paste as Markdown."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._records import Summary


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    """The first column is aligned left and the rest right. A column that is None throughout is left out."""
    names = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    cells = [names, *(["-" if row[name] is None else str(row[name]) for name in names] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    lines = [[line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in cells]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def percent(share: float | None, digits: int = 1) -> str | None:
    return None if share is None else f"{100 * share:.{digits}f} %"


def decimal(value: float | None, digits: int = 3) -> str | None:
    return None if value is None else f"{value:.{digits}f}"


def task_columns(summary: Summary) -> dict[str, Any]:
    return {
        "success": percent(summary["success"]),
        "stalled": percent(summary["stalled"]),
        "collisions": f"{summary['violations']} of {summary['episodes']}",
        "steps corrected": percent(summary["corrected"]),
        "return": decimal(summary["task_return"], 2),
        "clearance": decimal(summary["clearance"]),
    }


def safety_columns(summary: Summary) -> dict[str, Any]:
    return {
        "steps": f"{summary['steps']:,}",
        "violating episodes": f"{summary['violations']:,} of {summary['episodes']:,}",
        "least barrier": decimal(summary["min_barrier"], 4),
        "corrected": percent(summary["corrected"]),
        "relaxed": percent(summary["relaxed"], 2),
        "fallback": percent(summary["fallback"], 2),
    }
