"""CasADi expressions in a form that kernels can run, in threads, and across a batch with SIMD."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial

import casadi as ca
import numpy as np

from .._model import Array, Expression, Flags, Indices, Offsets, new_records
from .checks import CHECKS_INDICES
from .checks.extents import lend, start_of
from .code.instructions import read_instructions
from .code.packs import packed_code
from .code.plain import Code, plain_code
from .interpreter import interpreter
from .native import background
from .native.machine_code import MachineCode, machine_code
from .operations import LANES
from .programs import PROGRAM, evaluate

# These trade time spent compiling for speed, and change no result. They are round estimates, not tuned.
# A tape is interpreted until it has run this often, and is then compiled.
RUNS_BEFORE_COMPILING = 500
# LLVM compiles so many instructions in about a second. For a single team, a longer tape is packed instead.
MOST_COMPILED = 12_000
# A long tape that cannot be packed is compiled after so many runs, unless it is longer than _MOST_EVER.
_RUNS_BEFORE_LONG = 20_000
_MOST_EVER = 60_000
# A batch of up to so many teams runs them one by one.
MOST_UNLANED = 2
_NOTHING = np.zeros((1, 0))


class Tape:
    """A compiled function of a state, parameters and optional extra inputs.

    Called on arrays of shape (batch, size), it returns (batch, outputs). `slices` locates each output.
    `pieces` saves memory while a long function is read from CasADi. It gives each entry of the outputs the
    number of a piece, and the pieces are read one at a time.
    """

    def __init__(
        self, inputs: Sequence[Expression], outputs: Sequence[Expression], pieces: Indices | None = None
    ) -> None:
        columns = [ca.densify(ca.vec(ca.SX(output))) for output in outputs]
        ends = np.cumsum([column.numel() for column in columns]).tolist()
        self.slices = [slice(end - c.numel(), end) for c, end in zip(columns, ends, strict=True)]
        self.size: int = ends[-1]
        symbols, column = ca.vertcat(*inputs), ca.vertcat(*columns)
        parts = [column] if pieces is None else [_part(column, pieces == each) for each in np.unique(pieces)]
        read = read_instructions(ca.Function("tape", [symbols], [part]) for part in parts)
        self.length = len(read.steps)
        self.inputs = read.inputs
        self.plain = plain_code(read)
        self._packed = packed_code(read) if self.length > MOST_COMPILED else None
        self._steps = read.steps.tobytes() if self.length <= _MOST_EVER else None
        self._programs: dict[int, Programs] = {}
        self._most_parameters = inputs[1].numel() if len(inputs) > 1 else self.inputs

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_programs": {}}

    def __call__(self, x: Array, p: Array, extra: Array = _NOTHING) -> Array:
        width = width_for(len(x))
        if p.shape[1] > self._most_parameters:  # obstacles follow
            p = np.ascontiguousarray(p[:, : self._most_parameters])
        # Taken out while in use, so that threads which share a tape never share registers.
        programs = self._programs.pop(width, None) or Programs([self], width)
        outputs = np.empty((len(x), self.size))
        evaluate(programs.records, x, p, extra, outputs)
        programs.compile_busy()
        self._programs[width] = programs
        return outputs

    def warm_up(self, batch: int) -> None:
        """Make the machine code for calls with a batch of this size now."""
        width = width_for(batch)
        self(np.zeros((batch, self.inputs)), _NOTHING)
        self._programs[width].compile_all()

    def code_for(self, width: int) -> Code:
        """The interpreter's code for so many teams at once: packed for one, if it can be, or else plain."""
        return self._packed if width == 1 and self._packed else self.plain

    def new_registers(self, code: Code, width: int) -> Array:
        """Registers for `code` at this width, with the constants filled in."""
        lend(code.words)  # which whoever gets the registers runs by its address
        registers = _aligned(code.registers * width)
        first = self.inputs + self.size
        registers.reshape(-1, width)[first : first + code.constants.size] = code.constants[:, None]
        return registers

    def compiler(self, width: int) -> tuple[int, Callable[[], MachineCode]] | None:
        """After how many runs this tape is worth compiling, and how. None if it never is."""
        # Only the interpreter checks indices.
        if CHECKS_INDICES or self._steps is None or self.code_for(width) is not self.plain:
            return None
        make = partial(
            machine_code, self._steps, self.plain.constants.tobytes(), self.inputs, self.size, width
        )
        return _RUNS_BEFORE_LONG if self.length > MOST_COMPILED else RUNS_BEFORE_COMPILING, make


def _part(column: Expression, is_kept: Flags) -> Expression:
    """The column with only the kept entries, and structural zeros elsewhere."""
    rows = np.flatnonzero(is_kept).tolist()
    return ca.project(column, ca.Sparsity(is_kept.size, 1, [0, len(rows)], rows))


def _aligned(size: int) -> Array:
    """An array of zeros that starts on a cache line, so that no vector load straddles two."""
    buffer = np.zeros(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size]


class Programs:
    """Tapes with registers of their own, for one thread. Kernels take `records`. It does not pickle."""

    def __init__(self, tapes: Sequence[Tape], width: int) -> None:
        codes = [tape.code_for(width) for tape in tapes]
        registers = [tape.new_registers(code, width) for tape, code in zip(tapes, codes, strict=True)]
        entry = interpreter().address
        self.records = new_records(len(tapes), PROGRAM)
        self.records[:] = [
            (entry, start_of(held), start_of(code.words), width, tape.inputs, tape.size, 0)
            for tape, code, held in zip(tapes, codes, registers, strict=True)
        ]
        # What the addresses point at.
        self._kept: list[Array | Offsets | MachineCode] = [*registers, *(code.words for code in codes)]
        self._waiting = {k: compiler for k, tape in enumerate(tapes) if (compiler := tape.compiler(width))}
        self._compiling: dict[int, Future[MachineCode]] = {}

    def compile_all(self) -> None:
        """Give machine code to every tape that could ever get it, and wait for that."""
        self._waiting = {k: (0, make) for k, (_, make) in self._waiting.items()}
        while self.compile_busy():
            background.finish()

    def compile_busy(self) -> bool:
        """Start compiling the tapes that have run often, and switch to machine code that is ready.

        Call it only between kernels. Returns whether some code is still being compiled.
        """
        if self._waiting:
            runs = self.records["runs"].tolist()
            for k in [k for k, (due, _) in self._waiting.items() if runs[k] >= due]:
                self._compiling[k] = background.begin(self._waiting.pop(k)[1])
        for k in [k for k, future in self._compiling.items() if future.done()]:
            code = self._compiling.pop(k).result()
            spares = _aligned(code.spares * int(self.records["width"][k]))
            self._kept += [code, spares]
            self.records["entry"][k], self.records["code"][k] = code.address, spares.ctypes.data
        return bool(self._compiling)


def width_for(batch: int) -> int:
    """How many teams of a batch of this size a tape runs at once."""
    return LANES if batch > MOST_UNLANED else 1
