"""A system whose agents can stop acting, stand still or vanish at run time, with nothing rebuilt."""

import copy
import math

import casadi as ca
import numpy as np

from .arrays import Array, Flags
from .parameters import Parameters
from .system import Model, System, model_of

# The value of each barrier of an agent that is gone.
FAR = 1e12


def with_presence(system: System) -> System:
    """`system` with further parameters for the values of `presence`. They come before any obstacles."""
    model, names = model_of(system), system.agent_names
    everyone = np.ones(len(names), dtype=bool)
    defaults = model.parameters.unpack(model.parameters.packed_defaults)
    defaults["_presence"] = presence(acts=everyone, moves=everyone, is_gone=~everyone)
    parameters, place = Parameters(defaults, model.parameters.obstacles), {n: k for k, n in enumerate(names)}
    first_gone = system.state_dim + parameters.size - len(names)
    flags = first_gone + np.array([place[name] for name in model.bodies.names], dtype=np.int64)
    wider = Model(system.state_slices, parameters, model.bodies._replace(gone_flags=flags))
    (x, p), size = wider.symbols(), model.parameters.defaults.size
    f, g, barriers, rates = model.function(x, p[:size, 0])
    acts, moves, is_gone = (
        dict(zip(names, ca.vertsplit(part), strict=True)) for part in ca.vertsplit(p[size:, 0], len(names))
    )
    counts = ca.vertcat(
        ca.SX(0, 1),
        *(math.prod(1 - is_gone[n] for n in owners) for owners in system.barrier_owners[: model.declared]),
    )
    outputs = [
        ca.vertcat(*(moves[name] * f[at, :] for name, at in system.state_slices.items())),
        ca.horzcat(*(acts[name] * g[:, at] for name, at in system.input_slices.items())),
        counts * barriers + (1 - counts) * FAR,
        ca.vertcat(rates, ca.SX.zeros(3 * len(names))),
    ]
    wider.function, wider.doubts = ca.Function("model", [x, p], outputs), model.doubts
    wider.declared = model.declared
    widened = copy.copy(system)
    widened._model = wider  # noqa: SLF001  (a System has no constructor from symbols)
    return widened


def presence(*, acts: Flags, moves: Flags, is_gone: Flags) -> Array:
    """The parameters of `with_presence`, from three flags for each agent.

    They say whether its input acts, whether its drift moves it, and whether its barriers have lapsed.
    """
    return np.concatenate([acts, moves, is_gone], dtype=np.float64)
