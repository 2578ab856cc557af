"""The header with the shield's status, and the legend."""

from . import colors
from .canvas import FOOTER, HEADER, HEIGHT, WIDTH, Canvas


def header(
    canvas: Canvas,
    name: str,
    time: float,
    mode: str | None,
    status: str | None,
    guard: str | None,
    violations: int,
) -> None:
    middle = HEADER / 2
    canvas.line([(0, HEADER), (WIDTH, HEADER)], colors.FAINT, 1.0)
    title = f"{name}: {'no shield' if mode is None else f'{mode} shield'}"
    left = 16 + canvas.text((16, middle), title, size=19, anchor="midleft")
    canvas.text((left + 20, middle), f"t = {time:.2f}", colors.MUTED, 15, "midleft")
    right = WIDTH - 16.0
    if guard == "took_over":
        # A frame round the whole picture, because a takeover may last for one step only.
        bottom = HEIGHT - FOOTER - 3
        edges = [(2, HEADER), (WIDTH - 2, HEADER), (WIDTH - 2, bottom), (2, bottom)]
        canvas.line([*edges, edges[0]], colors.TAKEOVER, 4.0)
    if status is not None:
        # After a takeover the filter's status is not that of the applied input.
        words, color = (
            ("guard took over", colors.TAKEOVER) if guard == "took_over" else (status, colors.STATUS[status])
        )
        right -= 156
        corners = [(right, 9), (WIDTH - 16, 9), (WIDTH - 16, HEADER - 9), (right, HEADER - 9)]
        canvas.polygon(corners, color)
        canvas.text((right + 78, middle), words, colors.PAPER, 15)
        right -= 18
    if guard == "unguarded":
        right -= 18 + canvas.text((right, middle), "no plan", colors.STATUS["relaxed"], 15, "midright")
    words = f"steps in violation: {violations}"
    canvas.text((right, middle), words, colors.VIOLATED if violations else colors.MUTED, 15, "midright")


def legend(canvas: Canvas) -> None:
    left, middle = 24.0, HEIGHT - FOOTER / 2
    canvas.line([(0, HEIGHT - FOOTER), (WIDTH, HEIGHT - FOOTER)], colors.FAINT, 1.0)
    markers = [
        ("actuated", colors.PAPER, False),
        ("passive", colors.PAPER, True),
        ("clear", colors.CLEAR, False),
        ("near a limit", colors.NEAR, False),
        ("violated", colors.VIOLATED, False),
    ]
    for words, color, passive in markers:
        canvas.body((left, middle), color, 6.0, passive=passive)
        left += 46 + canvas.text((left + 14, middle), words, anchor="midleft")
    for words, color, width in (
        ("nominal action", colors.NOMINAL, 5.0),
        ("applied action", colors.APPLIED, 2.0),
    ):
        canvas.arrow((left, middle), (30, 0), color, width)
        left += 62 + canvas.text((left + 38, middle), words, anchor="midleft")
