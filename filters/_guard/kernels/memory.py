"""What the guard remembers of one team: a row of numbers, and names for its parts."""

from typing import NamedTuple

from ..._compile import inlined
from ..._model import Array, Record
from .records import STANDING, STANDING_SIZE, Rules


class Memory(NamedTuple):
    """Views of the parts of a team's memory. `standing_of` gives the rest, which no tuple can hold."""

    expected: Array  # the z from which the plan goes on
    last_read: Array  # z, as it was last read
    first_state: Array
    sent: Array  # the last inputs, joined, with the newest first
    offset: Array  # by state, as estimated. The rest is also the observer's.
    last_error: Array
    mean_error: Array
    mean_size: Array
    worst_miss: Array
    forecast: Array  # where the model has led since an earlier reading
    reach: Array  # the furthest that it has moved in one period, or that the inputs could have moved it
    lasted: Array  # the periods for which the offset in use has kept its sign
    barrier_variance: Array  # by barrier, of that forecast's error
    highest_barrier: Array
    rounding: Array  # by barrier, the most that rounding has changed it in one period


def memory_size(rules: Rules) -> int:
    barriers = rules.floors.size
    sent = (rules.delay + 2) * rules.centers.size
    return STANDING_SIZE + 2 * (rules.first_padding + barriers) + sent + 9 * rules.states + 3 * barriers


@inlined
def standing_of(numbers: Array) -> Record:
    """The STANDING record at the start of a team's memory."""
    return numbers[:STANDING_SIZE].view(STANDING)[0]


@inlined
def recall(rules: Rules, numbers: Array) -> Memory:
    """Cut a team's memory into its named parts."""
    states, barriers = rules.states, rules.floors.size
    last_read = STANDING_SIZE + rules.first_padding + barriers
    first_state = last_read + rules.first_padding + barriers
    observer = first_state + states + (rules.delay + 2) * rules.centers.size
    by_barrier = observer + 8 * states
    return Memory(
        numbers[STANDING_SIZE:last_read],
        numbers[last_read:first_state],
        numbers[first_state : first_state + states],
        numbers[first_state + states : observer],
        numbers[observer : observer + states],
        numbers[observer + states : observer + 2 * states],
        numbers[observer + 2 * states : observer + 3 * states],
        numbers[observer + 3 * states : observer + 4 * states],
        numbers[observer + 4 * states : observer + 5 * states],
        numbers[observer + 5 * states : observer + 6 * states],
        numbers[observer + 6 * states : observer + 7 * states],
        numbers[observer + 7 * states : by_barrier],
        numbers[by_barrier : by_barrier + barriers],
        numbers[by_barrier + barriers : by_barrier + 2 * barriers],
        numbers[by_barrier + 2 * barriers :],
    )


@inlined
def copy(source: Array, target: Array) -> None:
    """Copy `source` to the start of `target`. An assignment to a slice would need Numba's runtime."""
    for i in range(source.size):
        target[i] = source[i]
