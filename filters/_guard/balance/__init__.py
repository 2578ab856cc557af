"""A backup for systems that balance, such as drones and cart-poles, which must lean before they can brake.

    groups      which agents move together, and which of those the stop may fail
    trim        a state at rest near a start, and the linear model there
    motion      coordinates that vanish at every rest, so that the team stops wherever it is
    regulator   the LQR in those coordinates, as a law for the nonlinear system
    tuning      its speed, chosen by the pushes that it survives in simulation

Every scale comes from what the inputs can do in a few periods, so nothing depends on the user's units.
The law is only a candidate: the guard checks it like any other. The constants are round numbers, chosen on
the systems of `tests/balancing_systems.py`.
"""

from .derive import BALANCE, derive_balance
from .groups import doubtful_groups

__all__ = ["BALANCE", "derive_balance", "doubtful_groups"]
