"""A tape as machine code, through LLVM: one instruction for each of the tape's.

Nothing is fused or reordered, so the results are the interpreter's to the last bit.
"""

import itertools
import struct
from collections import defaultdict
from functools import lru_cache

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from .. import operations as ops
from ..host.processor import processor_features, processor_name
from ..interpreter import one_operation

# The most steps in one of LLVM's blocks, and in one function (a part). Its time grows faster than the length
# of either. Both are round numbers, not tuned.
_BLOCK = 256
_PART = 1024


def _test(comparison: str) -> str:
    return f"{{r}}c = fcmp {comparison} {{T}} {{a}}, {{b}}\n{{r}} = uitofp {{B}} {{r}}c to {{T}}"


def _pick(comparison: str) -> str:
    # The first select is the processor's own minimum or maximum. The second passes a NaN on.
    return (
        f"{{r}}c = fcmp {comparison} {{T}} {{a}}, {{b}}\n"
        "{r}m = select {B} {r}c, {T} {a}, {T} {b}\n"
        "{r}n = fcmp uno {T} {a}, {a}\n{r} = select {B} {r}n, {T} {a}, {T} {r}m"
    )


def _logic(join: str) -> str:
    return (
        "{r}a = fcmp une {T} {a}, zeroinitializer\n{r}b = fcmp une {T} {b}, zeroinitializer\n"
        f"{{r}}c = {join} {{B}} {{r}}a, {{r}}b\n{{r}} = uitofp {{B}} {{r}}c to {{T}}"
    )


# r is the result, a and b the operands, T their type, B a comparison's type, and S the intrinsics' suffix.
_INLINE = {
    ops.MUL: "{r} = fmul {T} {a}, {b}",
    ops.ADD: "{r} = fadd {T} {a}, {b}",
    ops.SUB: "{r} = fsub {T} {a}, {b}",
    ops.DIV: "{r} = fdiv {T} {a}, {b}",
    ops.NEG: "{r} = fneg {T} {a}",
    ops.SQ: "{r} = fmul {T} {a}, {a}",
    ops.TWICE: "{r} = fadd {T} {a}, {a}",
    ops.INV: "{r} = fdiv {T} {one}, {a}",
    ops.ASSIGN: "{r} = bitcast {T} {a} to {T}",
    ops.SQRT: "{r} = call {T} @llvm.sqrt.{S}({T} {a})",
    ops.FABS: "{r} = call {T} @llvm.fabs.{S}({T} {a})",
    ops.FMIN: _pick("olt"),
    ops.FMAX: _pick("ogt"),
    ops.LT: _test("olt"),
    ops.LE: _test("ole"),
    ops.EQ: _test("oeq"),
    ops.NE: _test("une"),
    ops.NOT: _test("oeq").replace("{b}", "zeroinitializer"),
    ops.AND: _logic("and"),
    ops.OR: _logic("or"),
    ops.IF_ELSE_ZERO: (
        "{r}c = fcmp une {T} {a}, zeroinitializer\n{r} = select {B} {r}c, {T} {b}, {T} zeroinitializer"
    ),
}


class MachineCode:
    """A tape compiled by LLVM. Its `address` is valid for as long as this object lives.

    It takes the interpreter's arguments, but in place of the code an array of `spares` more registers.
    """

    def __init__(self, source: str, spares: int) -> None:
        self.spares = spares
        # A context of its own, because LLVM frees a constant only with its context.
        self._context = llvm.create_context()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(processor_name(), processor_features(), opt=1, jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source, self._context), machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("tape")

    def __del__(self) -> None:
        # The engine's module must go before its context.
        if hasattr(self, "_engine"):
            self._engine.close()


@lru_cache(maxsize=48)
def machine_code(steps: bytes, constants: bytes, inputs: int, outputs: int, width: int) -> MachineCode:
    """The code for `Instructions.steps` and `.constants`. Equal tapes share it."""
    listed = np.frombuffer(steps, dtype=np.int32).reshape(-1, 4).tolist()
    spares = _spares(listed, inputs + outputs)
    source = _source(listed, np.frombuffer(constants).tolist(), inputs, outputs, width, spares)
    with global_compiler_lock:
        return MachineCode(source, max(spares.values(), default=-1) + 1)


def _spares(steps: list[list[int]], first_free: int) -> dict[int, int]:
    """A spare register for each value that a later part reads. One is used again after its last reader."""
    last_part = {operand: k // _PART for k, step in enumerate(steps) for operand in step[2:]}
    spares: dict[int, int] = {}
    free: list[int] = []
    ending: dict[int, list[int]] = defaultdict(list)
    fresh = itertools.count()
    for part, first in enumerate(range(0, len(steps), _PART)):
        for _, result, _, _ in steps[first : first + _PART]:
            if result >= first_free and last_part.get(result, part) > part:
                spares[result] = free.pop() if free else next(fresh)
                ending[last_part[result]].append(spares[result])
        free += ending.pop(part, [])
    return spares


def _source(
    steps: list[list[int]],
    constants: list[float],
    inputs: int,
    outputs: int,
    width: int,
    spares: dict[int, int],
) -> str:
    """The tape as LLVM's text: a function for each part, and `tape`, which calls them in order."""
    kind = "double" if width == 1 else f"<{width} x double>"
    names = {"T": kind, "B": kind.replace("double", "i1"), "S": "f64" if width == 1 else f"v{width}f64"}
    names["one"] = _literal(1.0, width)
    literals = {inputs + outputs + k: _literal(value, width) for k, value in enumerate(constants)}

    def pointer(name: str, value: int) -> str:
        array, index = ("%spares", spares[value]) if value in spares else ("%registers", value)
        return f"{name}p = getelementptr {kind}, {kind}* {array}, i64 {index}"

    lines = [f"declare {kind} @llvm.{name}.{names['S']}({kind})" for name in ("sqrt", "fabs")]
    parts = range(0, len(steps), _PART)
    for part in parts:
        lines += [
            f"define void @part{part}(i64 %address, i64 %more) nounwind noinline {{",
            f"%registers = inttoptr i64 %address to {kind}*\n%spares = inttoptr i64 %more to {kind}*",
            f"%apply = inttoptr i64 {one_operation().address} to double (i64, double, double)*",
        ]
        known = dict(literals)
        for first in range(part, min(part + _PART, len(steps)), _BLOCK):
            # What lies in memory is loaded anew in each block, which is cheaper than to keep it.
            lines.append(f"br label %block{first}\nblock{first}:")
            loaded: dict[int, str] = {}
            for op, result, a, b in steps[first : first + _BLOCK]:
                for operand in (a, b):
                    if operand not in known and operand not in loaded:
                        name = loaded[operand] = f"%i{first}.{operand}"
                        lines += [pointer(name, operand), f"{name} = load {kind}, {kind}* {name}p, align 8"]
                r = known[result] = f"%v{result}"
                first_operand, second = loaded.get(a) or known[a], loaded.get(b) or known[b]
                template = _INLINE.get(op) or _called(op, width)
                lines.append(template.format(r=r, a=first_operand, b=second, **names))
                if result < inputs + outputs or result in spares:
                    lines += [pointer(r, result), f"store {kind} {r}, {kind}* {r}p, align 8"]
        lines.append("ret void\n}")
    lines.append("define i64 @tape(i64 %address, i64 %more, i64 %width) nounwind {")
    lines += [f"call void @part{part}(i64 %address, i64 %more)" for part in parts]
    return "\n".join([*lines, "ret i64 0", "}"])


def _literal(value: float, width: int) -> str:
    bits = f"0x{struct.pack('>d', value).hex()}"
    return bits if width == 1 else f"<{', '.join([f'double {bits}'] * width)}>"


def _called(op: int, width: int) -> str:
    """The template of an operation that has no inline form, and calls `one_operation` for each lane."""
    if width == 1:
        return f"{{r}} = call double %apply(i64 {op}, double {{a}}, double {{b}})"
    lines, before = [], "undef"
    for lane in range(width):
        after = "{r}" if lane == width - 1 else f"{{r}}w{lane}"
        lines += [
            f"{{r}}a{lane} = extractelement {{T}} {{a}}, i32 {lane}",
            f"{{r}}b{lane} = extractelement {{T}} {{b}}, i32 {lane}",
            f"{{r}}c{lane} = call double %apply(i64 {op}, double {{r}}a{lane}, double {{r}}b{lane})",
            f"{after} = insertelement {{T}} {before}, double {{r}}c{lane}, i32 {lane}",
        ]
        before = after
    return "\n".join(lines)
