"""The distributed filter for a batch of teams: rows, rounds and the check, in one call."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from ..._compile import inlined, interpreter, kernel
from .certify import judge, normalise
from .rounds import run_rounds

# The columns of `notes`.
STATUS, ROUNDS, UNSETTLED = range(3)
# Once the filter is done, that last column says that the fallback ran.
FALLBACK = UNSETTLED
NOT_FINITE = -1
# A Hamilton slack this small may come from the row's softness alone, and only an exact solve can tell.
_DOUBTFUL_SLACK = 1e-4


@intrinsic
def _take_ticket(typing_context: Any, counter: Any) -> Any:
    """Atomically add one to `counter[0]`, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate


@inlined
def _all_finite(array: Any) -> bool:
    good = True
    for team in range(array.shape[0]):
        for k in range(array.shape[1]):
            good &= math.isfinite(array[team, k])
    return good


@kernel
def filter_batch(
    fixed: Any, width: int, counter: Any, x: Any, p: Any, nominal: Any, out: Any, notes: Any
) -> int:
    """Filter blocks of `width` teams until none is left. Threads share the work through `counter`.

    Returns how many of its teams are unsettled, or NOT_FINITE for a bad state or nominal input.
    """
    code, registers, values, team, work, max_rounds, tolerance = fixed
    unsettled = 0
    while True:
        first = _take_ticket(counter) * width
        if first >= x.shape[0]:
            return unsettled
        lanes = min(width, x.shape[0] - first)
        if not (_all_finite(x[first : first + lanes]) and _all_finite(nominal[first : first + lanes])):
            return NOT_FINITE
        start = interpreter.load(registers, width, 0, x, first, lanes)
        start = interpreter.load(registers, width, start, p, first, lanes)
        interpreter.run(code, registers, width, lanes)
        for lane in range(lanes):
            k = first + lane
            interpreter.store(registers, width, start, lane, values)
            normalise(team, values)
            rounds, settled = run_rounds(team, work, values, nominal[k], out[k], max_rounds, tolerance)
            status, altruism = judge(team, values, settled, out[k])
            doubtful = not settled or 0.0 < altruism < _DOUBTFUL_SLACK
            notes[k, STATUS], notes[k, ROUNDS], notes[k, UNSETTLED] = status, rounds, doubtful
            unsettled += doubtful
