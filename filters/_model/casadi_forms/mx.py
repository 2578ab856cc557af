"""Advice for what CasADi's MX symbols can do and its SX symbols cannot."""

import re

from .tables import TABLE_HINT

SX_HINT = (
    "The state and the parameters are casadi.SX symbols, which do not mix with MX. Use casadi.SX and "
    "casadi.DM, or wrap the MX expression in a casadi.Function and call that."
)
# By what the error says.
_BY_ERROR = {
    "eval_sx not defined for": (
        "An MX function's solve or inv is numerical, and cannot run on symbols. Build that function on "
        'casadi.SX symbols, or write casadi.solve(M, b, "symbolicqr") and casadi.inv(M, "symbolicqr").'
    ),
    "'eval_sx' not defined": (
        f"An MX function has an operation with no formula. Build it on casadi.SX symbols. {TABLE_HINT}"
    ),
    r"'MX' and 'SX'|'SX' and 'MX'|You have: '[^']*(MX[^']*SX|SX[^']*MX)": SX_HINT,
}


def mx_hint(error: Exception) -> str | None:
    """The fix for an error that comes from MX, or None for any other."""
    return next((hint for pattern, hint in _BY_ERROR.items() if re.search(pattern, str(error))), None)
