"""The palette."""

import numpy as np

Color = tuple[int, int, int]

PAPER: Color = (250, 250, 247)
INK: Color = (38, 44, 56)
MUTED: Color = (128, 135, 148)
FAINT: Color = (218, 221, 226)
OBSTACLE: Color = (88, 96, 112)
GOAL: Color = (200, 233, 214)
NOMINAL: Color = (176, 150, 214)
APPLIED: Color = INK
CLEAR: Color = (0, 140, 160)
NEAR: Color = (245, 180, 40)
VIOLATED: Color = (205, 35, 45)
TAKEOVER: Color = (125, 60, 170)
STATUS: dict[str, Color] = {
    "safe": CLEAR,
    "altruism_relaxed": (60, 110, 190),
    "relaxed": (215, 125, 0),
    "uncertified": (215, 125, 0),
    "outside": VIOLATED,
}


def blend(first: Color, second: Color, share: float) -> Color:
    red, green, blue = (round(a + share * (b - a)) for a, b in zip(first, second, strict=True))
    return red, green, blue


def by_margin(h: float, comfortable: float) -> Color:
    """Red below zero, then amber to teal as the barrier grows to `comfortable`."""
    return VIOLATED if h < 0 else blend(NEAR, CLEAR, float(np.clip(h / comfortable, 0.0, 1.0)))
