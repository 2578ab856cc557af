"""What a drawing function is told."""

from dataclasses import dataclass, field

from ..filters import System
from ..filters._model import Array


@dataclass(frozen=True)
class Frame:
    """One moment of an episode. The dicts are by agent name, except `parameters`.

    Attributes:
        system: The model, for names and neighbours.
        states: Each agent's state.
        parameters: The system's parameters.
        margins: Each agent's least true barrier during the last step; infinite if it owns none.
        nominal, applied: Each actuated agent's last action before and after the shield, in action units.
        times: The times of the recent steps in seconds, ending with this one.
        trails: Each agent's states at `times`, (steps, states).
        margin_trails: Each agent's margins at `times`.
        duration: The length of a full episode in seconds.
        clearances: Each body's least clearance during the last step.
    """

    system: System
    states: dict[str, Array]
    parameters: dict[str, Array]
    margins: dict[str, float]
    nominal: dict[str, Array]
    applied: dict[str, Array]
    times: Array
    trails: dict[str, Array]
    margin_trails: dict[str, Array]
    duration: float
    clearances: dict[str, float] = field(default_factory=dict)
