"""States that are equal modulo a full turn."""

import math

import casadi as ca
import numpy as np

from .._model import Array, Indices, System, model_of

TURN = 2 * math.pi
_PERIODIC = {ca.OP_SIN, ca.OP_COS, ca.OP_TAN}
_SUMS = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG}


def angle_entries(system: System) -> Indices:
    """The entries of x that are declared as angles, or of which the system takes a sine, cosine or tangent.

    Taking a state for an angle by mistake changes nothing, unless a prediction of it is half a turn off.
    """
    found = {system.state_slices[name].start + k for name, places in system.angles.items() for k in places}
    function = model_of(system).function
    operations = list(map(function.instruction_id, range(function.n_instructions())))
    # By register, the states that were added or subtracted to make it.
    terms: dict[int, set[int]] = {}
    for k, operation in enumerate(operations if _PERIODIC.intersection(operations) else ()):
        if operation == ca.OP_OUTPUT:
            continue
        states = set[int]()
        if operation == ca.OP_INPUT:
            argument, entry = function.instruction_input(k)
            states = {entry} if argument == 0 else states
        elif operation in _SUMS:
            states = states.union(*(terms[register] for register in function.instruction_input(k)))
        elif operation in _PERIODIC:
            found |= terms[function.instruction_input(k)[0]]
        terms[function.instruction_output(k)[0]] = states
    return np.array(sorted(found), dtype=np.intp)


def turned_towards(x: Array, other: Array, angles: Indices) -> Array:
    """The states `x`, with each of their `angles` moved by whole turns to lie nearest to that of `other`."""
    turned = x.copy()
    turned[..., angles] += TURN * np.round((other - x)[..., angles] / TURN)
    return turned
