"""A CasADi function's operations as arrays: the kind of each, and the slots of its result and operands."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..._model import Counts, Indices
from ..jit import kernel

# A large team's tape has a million steps, so their numbers are kept short.
Numbers = NDArray[np.int32]

_HEADING = "Algorithm:\n"
_LETTERS_AT_ONCE = 1 << 20
_ZERO, _AT, _BRACKET, _SEMICOLON = b"0@[;"


def ask(function: ca.Function, places: Indices) -> tuple[Numbers, Numbers]:
    """CasADi's operation at each of these places, and the slots of its result and two operands."""
    kinds, slots = np.zeros(places.size, dtype=np.int32), np.zeros((places.size, 3), dtype=np.int32)
    for k, place in enumerate(places.tolist()):
        kinds[k], operands = function.instruction_id(place), function.instruction_input(place) or [0]
        slots[k] = function.instruction_output(place)[-1], operands[0], operands[-1]
    return kinds, slots


def read_listing(function: ca.Function) -> tuple[Numbers, Numbers] | None:
    """Read what `ask` gives for all places from CasADi's printed listing, which is several times faster.

    Lines that differ only in their slots have one form, and `ask` tells what the first of each form means.
    Returns None if the listing is not as expected.
    """
    count, text = function.n_instructions(), function.str(True)
    start, line = text.find(_HEADING) + len(_HEADING), 0
    if text.count(";", start) != count:
        return None
    kinds, slots = np.zeros(count, dtype=np.int32), np.zeros((count, 3), dtype=np.int32)
    while line < count:
        stop = text.find(";", start + _LETTERS_AT_ONCE) + 1 or text.rfind(";") + 1
        forms = np.zeros(text.count(";", start, stop), dtype=np.int64)
        read = slots[line : line + forms.size]
        _scan(np.frombuffer(text[start:stop].encode(), dtype=np.uint8), forms, read)
        _, firsts, form = np.unique(forms, return_index=True, return_inverse=True)
        meanings, expected = ask(function, line + firsts)
        is_output = (meanings == ca.OP_OUTPUT)[form]  # output[0][k] = @a;
        read[is_output] = read[is_output][:, [1, 2, 2]]
        if not np.array_equal(read[firsts], expected):
            return None
        kinds[line : line + forms.size] = meanings[form]
        start, line = stop, line + forms.size
    return kinds, slots


@kernel
def _scan(text: NDArray[np.uint8], forms: Counts, slots: Numbers) -> None:
    """For each line, the first, second and last number after an @ or a [, and a hash of the rest."""
    line, numbers, in_number = 0, 0, False
    for at in range(text.size):
        letter = text[at]
        if in_number and _ZERO <= letter <= _ZERO + 9:
            slots[line, min(numbers - 1, 2)] = 10 * slots[line, min(numbers - 1, 2)] + letter - _ZERO
            continue
        forms[line] = 1_000_003 * forms[line] + letter
        in_number = letter in (_AT, _BRACKET)
        numbers += in_number
        if letter == _SEMICOLON:
            if numbers == 2:
                slots[line, 2] = slots[line, 1]
            line, numbers = line + 1, 0
