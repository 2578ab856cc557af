"""Tables that read well in a terminal and paste as Markdown."""

from collections.abc import Mapping, Sequence

from .._records import Summary

_MOST_NAMED = 8


def table(rows: Sequence[Mapping[str, object]]) -> str:
    """The first column is aligned left and the rest right. A column that is None throughout is left out."""
    names = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    cells = [[_cell(name) for name in names], *([_cell(row[name]) for name in names] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    lines = [[line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in cells]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: object) -> str:
    """Users' names may hold what would end a cell or a row."""
    return "-" if value is None else " ".join(str(value).splitlines()).replace("|", "\\|")


def percent(share: float | None, digits: int = 1) -> str | None:
    """What happened at all, such as one takeover in a million steps, never reads as zero."""
    if share is None:
        return None
    least = 10.0**-digits
    return f"<{least:.{digits}f} %" if 0 < 100 * share < least else f"{100 * share:.{digits}f} %"


def decimal(value: float | None, digits: int = 3) -> str | None:
    if value is None:
        return None
    return f"{value:.{digits}f}" if abs(value) < 1e9 else f"{value:.1e}"


def harmed(summary: Summary) -> str | None:
    """The agents with a violation, the worst hit first, each with its count of episodes."""
    # A summary stored by the first release has no counts by agent.
    counts = summary.get("violations_by_agent") or {}
    hit = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    named = [f"{name}: {counts[name]}" for name in hit[:_MOST_NAMED]]
    return ", ".join(named + [f"and {len(hit) - _MOST_NAMED} more"] * (len(hit) > _MOST_NAMED)) or None


def guard_columns(summary: Summary) -> dict[str, str | None]:
    """Every row says whether it had the guard, so that no table mixes the two kinds unmarked."""
    if not summary.get("guarded"):
        return {"taken over": "no guard", "unguarded": None}
    return {"taken over": percent(summary["took_over"], 2), "unguarded": percent(summary["unguarded"], 2)}


def task_columns(summary: Summary) -> dict[str, str | None]:
    return {
        "success": percent(summary["success"]),
        "safe success": percent(summary["safe_success"]),
        "time to goal": decimal(summary["time_to_goal"], 2),
        "stalled": percent(summary["stalled"]),
        "collisions": f"{summary['violations']} of {summary['episodes']}",
        "harmed": harmed(summary),
        "steps corrected": percent(summary["corrected"]),
        **guard_columns(summary),
        "return": decimal(summary["task_return"], 2),
        "clearance": decimal(summary["clearance"]),
    }


def agent_shares(summary: Summary) -> str:
    """A sentence with the shares of agents that stay safe, reach their goals and do both."""
    safe = f"Of the agents, {percent(summary['agents_safe'], 2)} stay safe"
    if summary["agents_reached"] is None:
        return f"{safe}."
    reached, both = percent(summary["agents_reached"], 2), percent(summary["agents_safe_and_reached"], 2)
    return f"{safe}, {reached} reach their goals, and {both} do both."


def safety_columns(summary: Summary) -> dict[str, str | None]:
    return {
        "steps": f"{summary['steps']:,}",
        "violating episodes": f"{summary['violations']:,} of {summary['episodes']:,}",
        "least barrier": decimal(summary["min_barrier"], 4),
        "corrected": percent(summary["corrected"]),
        "relaxed": percent(summary["relaxed"], 2),
        "fallback": percent(summary["fallback"], 2),
        **guard_columns(summary),
    }
