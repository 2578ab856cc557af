"""Named run-time values, packed into one flat vector for compiled code."""

from collections.abc import Mapping, Sequence
from typing import cast

import casadi as ca
import numpy as np

from .checks import Array, choice, finite
from .solids.bodies import NOWHERE
from .solids.obstacles import Obstacles
from .symbolic import Expression


class Parameters:
    """The names, shapes and defaults of a system's parameters. Matrices are packed row by row.

    Tapes read the first `size` numbers, which `shapes`, `slices` and `defaults` describe. Obstacles follow
    those, in as many numbers as they need: see `solids.obstacles`.
    """

    def __init__(self, defaults: Mapping[str, object], obstacles: Obstacles | None = None) -> None:
        self.names, self.obstacles = tuple(defaults), obstacles
        self.obstacle_names = () if obstacles is None else obstacles.names
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.slices: dict[str, slice] = {}
        values: list[float] = []
        for name, default in defaults.items():
            if not isinstance(name, str) or not name.isidentifier() or name == "state":
                raise ValueError(f"Parameter name {name!r} must be a Python identifier other than 'state'.")
            if name in self.obstacle_names:
                continue
            value = finite(f"The default of parameter {name!r}", default)
            if value.ndim > 2:
                raise ValueError(f"Parameter {name!r} must be a number, a vector or a matrix.")
            self.shapes[name] = value.shape
            self.slices[name] = slice(len(values), len(values) + value.size)
            values.extend(value.ravel())
        self.defaults: Array = np.array(values, dtype=np.float64)
        self.size = self.defaults.size
        self.table_start = NOWHERE  # where the table of obstacles starts in one team's packed values
        self.packed_defaults = self.defaults  # with the obstacles, if there are any
        if obstacles is not None:
            self.table_start = self.size + obstacles.table_start
            rows = {name: obstacles.by_team(name, defaults[name], 1)[0] for name in obstacles.names}
            self.packed_defaults = np.concatenate([self.defaults, obstacles.pack(rows)])

    def symbols(self, packed: Expression) -> dict[str, Expression]:
        """The packed symbols by name, each in its own shape. A parameter of obstacles gets None."""
        named = {name: packed[self.slices[name], 0] if name in self.slices else None for name in self.names}
        for name, shape in self.shapes.items():
            if len(shape) == 2:
                named[name] = ca.reshape(named[name], shape[1], shape[0]).T
        return named

    def pack(self, values: Mapping[str, object], batch: int, base: Array | None = None) -> Array:
        """A new (batch, size) array: `base` or the defaults, overridden by `values`."""
        if not isinstance(values, Mapping):
            raise ValueError(f"parameters must be a dict by name, got {values!r}.")
        base = self.packed_defaults if base is None else base
        packed = np.empty((batch, base.shape[-1]))
        packed[:] = base
        for name, given in values.items():
            if name not in self.shapes:
                choice("parameter", name, self.names)
                continue
            shape, value = self.shapes[name], finite(f"Parameter {name!r}", given)
            if value.shape != shape and value.shape != (batch, *shape):
                raise ValueError(
                    f"Parameter {name!r} must have shape {shape}, or {(batch, *shape)} for one value per "
                    f"team; got {value.shape}."
                )
            packed[:, self.slices[name]] = value.reshape(1 if value.shape == shape else batch, -1)
        if self.obstacles is None or values.keys().isdisjoint(self.obstacle_names):
            return packed
        return self._with_obstacles(self.obstacles, packed, values, np.atleast_2d(base))

    def unpack(self, packed: Array) -> dict[str, Array]:
        """The values by name, of one team or a batch. Obstacles come as a list if their numbers differ."""
        values = {
            name: packed[..., where].reshape(packed.shape[:-1] + self.shapes[name]).copy()
            for name, where in self.slices.items()
        }
        if self.obstacles is None:
            return values
        teams = [self.obstacles.unpack(each[self.size :]) for each in np.atleast_2d(packed)]
        for name in self.obstacle_names:
            rows = [team[name] for team in teams]
            is_regular = len({each.shape for each in rows}) == 1
            values[name] = (
                rows[0] if packed.ndim == 1 else np.array(rows) if is_regular else cast(Array, rows)
            )
        return {name: values[name] for name in self.names}

    def stack(self, teams: Sequence[Array]) -> Array:
        """A batch of these teams' packed values. Those with fewer obstacles are padded with zeros."""
        if self.obstacles is None:
            return np.array(teams)
        packed = np.zeros((len(teams), max(map(len, teams))))
        for row, team in zip(packed, teams, strict=True):
            row[: team.size] = team
        return packed

    def replaced(self, packed: Array, teams: Sequence[int], new: Sequence[Array] | Array) -> Array:
        """A copy of a batch in which the listed teams have new values."""
        rows = self.stack(list(new))
        result = np.zeros((len(packed), max(packed.shape[1], rows.shape[1])))
        result[:, : packed.shape[1]] = packed
        result[teams, : rows.shape[1]] = rows
        return result

    def table_address(self, packed: Array) -> int:
        """The address of the obstacles in one team's contiguous values, for a kernel. Zero if none."""
        return 0 if self.obstacles is None else packed.ctypes.data + 8 * self.table_start

    def _with_obstacles(
        self, obstacles: Obstacles, packed: Array, values: Mapping[str, object], base: Array
    ) -> Array:
        """`packed` with new tables of obstacles: those in `values`, and the others as in `base`."""
        batch = len(packed)
        given = {
            name: obstacles.by_team(name, values[name], batch) for name in obstacles.names if name in values
        }
        is_whole, tails = len(given) == len(obstacles.names), []
        for k in range(max(1 if is_whole else len(base), *map(len, given.values()))):
            kept = {} if is_whole else obstacles.unpack(base[k % len(base), self.size :])
            tails.append(obstacles.pack(kept | {name: rows[k % len(rows)] for name, rows in given.items()}))
        stacked = self.stack(tails)
        return np.hstack([packed[:, : self.size], np.broadcast_to(stacked, (batch, stacked.shape[1]))])
