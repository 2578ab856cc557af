"""Writing CasADi's linear lookup tables out in elementary operations, which a tape can run."""

import re

import casadi as ca
import numpy as np

from ..arrays import Array

TABLE_HINT = (
    'For a table, use casadi.interpolant(name, "linear", grids, values) with no options, casadi.pw_lin or '
    "np.interp. Fit anything else with elementary functions."
)


def without_calls(what: str, expression: ca.SX) -> ca.SX:
    """The same values, with each linear table written out. A call of anything else is refused."""
    # By node. A call has a list, with an entry for each number that it returns.
    done: dict[int, list[ca.SX]] = {}
    waiting = list(expression.nonzeros())
    while waiting:
        if (node := waiting[-1]).element_hash() in done:
            waiting.pop()
            continue
        operands = [node.dep(k) for k in range(node.n_dep())]
        if missing := [each for each in operands if each.element_hash() not in done]:
            waiting += missing
        else:
            done[node.element_hash()] = _rebuilt(what, node, [done[each.element_hash()] for each in operands])
    entries = (done[each.element_hash()][0] for each in expression.nonzeros())
    return ca.SX(expression.sparsity(), ca.vertcat(*entries))


def _rebuilt(what: str, node: ca.SX, operands: list[list[ca.SX]]) -> list[ca.SX]:
    """One node of an expression, made again from its operands with any table written out."""
    if node.is_output():
        return [operands[0][node.which_output()]]
    values = [each[0] for each in operands]
    if node.is_call():
        return _called(what, node.which_function(), ca.vertcat(*values))
    if not values:
        return [node]
    return [(ca.SX.unary if len(values) == 1 else ca.SX.binary)(node.op(), *values)]


def _called(what: str, function: ca.Function, joined: ca.SX) -> list[ca.SX]:
    """A table's outputs. `joined` has the point, and then the values if they are an argument too."""
    name, kind = function.name(), function.class_name()
    if kind in ("SXFunction", "MXFunction"):
        raise ValueError(f"{what} calls {name!r}, whose formula is needed. Drop its option never_inline.")
    if kind != "LinearInterpolant" or not (grids := _grids(function)):
        raise ValueError(f"{what} calls {name!r} ({kind}), which is no formula. {TABLE_HINT}")
    if function.n_in() == 1:
        corners = np.array([axis.ravel("F") for axis in np.meshgrid(*grids, indexing="ij")])
        values = ca.SX(ca.vec(function(corners)))
    else:
        values = joined[len(grids) :]
    return _interpolated(grids, values, joined[: len(grids)]).nonzeros()


def _grids(table: ca.Function) -> list[Array]:
    """A table's points along each axis, or none if they are not fixed. Only its C code tells them."""
    generator = ca.CodeGenerator("table")
    generator.add(table)
    code = generator.dump()
    arrays = dict(re.findall(r"static const casadi_\w+ (\w+)\[\d+\] =\s*\{(.*?)\}", code, re.DOTALL))
    call = re.search(r"casadi_interpn\(res\[0\], \d+, (\w+), (\w+),", code)
    if call is None or not arrays.keys() >= set(call.groups()) or table.size2_in(0) != 1:
        return []
    points, ends = (np.array([float(each) for each in arrays[name].split(",")]) for name in call.groups())
    return np.split(points, ends[1:-1].astype(int))


def _interpolated(grids: list[Array], values: ca.SX, point: ca.SX) -> ca.SX:
    """A table's value at a point, by linear interpolation along each axis in turn."""
    # The last axis varies slowest, so each of its points has one block of the values.
    for axis, grid in reversed(list(enumerate(grids))):
        blocks = ca.reshape(values, -1, len(grid))
        values = blocks[:, 0] + (blocks[:, 1:] - blocks[:, :-1]) @ _shares(point[axis], grid)
    return values


def _shares(x: ca.SX, grid: Array) -> ca.SX:
    """How much of each interval lies below `x`. The outer two go on for ever, as CasADi extrapolates."""
    shares = (x - ca.DM(grid[:-1])) / ca.DM(np.diff(grid))
    if len(grid) > 2:
        shares[1:] = ca.fmax(shares[1:], 0)
        shares[:-1] = ca.fmin(shares[:-1], 1)
    return shares
