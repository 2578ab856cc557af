"""CasADi expressions as plain arrays of instructions, which the kernels can run."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._model import Array, Expression
from . import interpreter

_OPCODES = {getattr(ca, f"OP_{name}"): opcode for opcode, name in enumerate(interpreter.OPERATIONS)}
_OPCODES[ca.OP_CONSTPOW] = interpreter.POW
_NOTHING = np.zeros((1, 0))


class Tape:
    """A compiled function of a state, parameters and optional extra inputs.

    Called on arrays of shape (batch, size), it returns (batch, outputs). `slices` locates each output.
    """

    def __init__(
        self, inputs: Sequence[Expression], outputs: Sequence[Expression], *, keep: bool = False
    ) -> None:
        columns = [ca.densify(ca.vec(ca.SX(output))) for output in outputs]
        ends = np.cumsum([column.numel() for column in columns]).tolist()
        self.slices = [slice(end - c.numel(), end) for c, end in zip(columns, ends, strict=True)]
        self.size: int = ends[-1]
        function = ca.Function("tape", [ca.vertcat(*inputs)], [ca.vertcat(*columns)], {"cse": True})
        self.code, self._initial = _translate(function)
        self.function: Any = function if keep else None  # CasADi's own form, which is much larger
        self._registers: dict[int, Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_registers": {}}

    def __call__(self, x: Array, p: Array, extra: Array = _NOTHING) -> Array:
        width = width_for(len(x))
        # Taken out while in use, so that threads which share a tape never share registers.
        registers = self._registers.pop(width, None)
        if registers is None:
            registers = self.new_registers(width)
        outputs = np.empty((len(x), self.size))
        interpreter.evaluate(self.code, registers, width, x, p, extra, outputs)
        self._registers[width] = registers
        return outputs

    def new_registers(self, width: int) -> Array:
        # Aligned to a cache line, or every vector load would straddle two.
        size = self._initial.size * width
        buffer = np.empty(size + 8)
        start = -buffer.ctypes.data % 64 // 8
        registers = buffer[start : start + size]
        registers.reshape(-1, width)[:] = self._initial[:, None]
        return registers


def width_for(batch: int) -> int:
    return interpreter.LANES if batch >= 4 else 1


def _translate(function: Any) -> tuple[Any, Array]:
    """The instructions (opcode, result, operand, operand), and the registers' first values."""
    first_output = function.nnz_in(0)
    first_temporary = first_output + function.nnz_out(0)
    initial = [0.0] * (first_temporary + 2 * function.sz_w())
    constants: dict[str, int] = {}
    register_of = [0] * function.sz_w()
    code: list[int] = []
    for k in range(function.n_instructions()):
        op, result = function.instruction_id(k), function.instruction_output(k)
        if op == ca.OP_CONST:
            value = function.instruction_constant(k)
            register_of[result[0]] = constants.setdefault(value.hex(), len(initial))
            if register_of[result[0]] == len(initial):
                initial.append(value)
            continue
        operands = function.instruction_input(k)
        if op == ca.OP_INPUT:
            register_of[result[0]] = operands[1]
        elif op == ca.OP_OUTPUT:
            source, target = register_of[operands[0]], first_output + result[1]
            if source >= first_temporary and code and code[-3] == source:
                code[-3] = register_of[operands[0]] = target
            else:
                code += (interpreter.ASSIGN, target, source, source)
        elif op in _OPCODES:
            a, b = register_of[operands[0]], register_of[operands[-1]]
            # Each CasADi slot has two registers: a result that overwrote its operand would not vectorise.
            target = first_temporary + 2 * result[0]
            register_of[result[0]] = target = target + (target in (a, b))
            code += (_OPCODES[op], target, a, b)
        else:
            name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == op)
            raise ValueError(
                f"The CasADi operation {name} is not supported. Write the model with arithmetic, "
                "comparisons and elementary functions."
            )
    return np.array(code, dtype=np.uint32).reshape(-1, 4), np.array(initial)
