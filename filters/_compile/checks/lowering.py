"""The code that checks indices, which is written into the kernels as Numba turns them into LLVM's form.

Numba's own check is not enough here. It names no line, passes a negative index such as NOWHERE, knows nothing
of pointers, and its error is lost in a function that is called by address.
"""

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core import ir as numba_ir
from numba.core.base import BaseContext
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from .extents import BYTES_LEFT
from .faults import FAULTED, NOTE_FAULT, KernelIndexError

_INTEGER = ir.IntType(64)


def array_at(context: BaseContext, builder: ir.IRBuilder, kind: types.Buffer, address: ir.Value) -> ir.Value:
    """Write the code for a checked pointer: an array from `address` to the end of the one that holds it."""
    module, name = builder.module, f"{BYTES_LEFT}_table"
    table = module.globals.get(name) or ir.GlobalVariable(module, _INTEGER, name)
    left = _call(builder, BYTES_LEFT, _INTEGER, table, address)
    slot, size = (
        cgutils.alloca_once(builder, context.get_value_type(kind)),
        _INTEGER(kind.dtype.bitwidth // 8),
    )
    array = context.make_array(kind)(context, builder, ref=slot)
    context.populate_array(
        array,
        data=builder.inttoptr(address, array.data.type),
        shape=[builder.sdiv(left, size)],
        strides=[size],
        itemsize=size,
        meminfo=None,
    )
    return builder.load(slot)


def pass_fault_on(context: BaseContext, builder: ir.IRBuilder, result: ir.Value) -> None:
    """Write the code that raises the error if a function that was called by address returned FAULTED."""
    with cgutils.if_unlikely(builder, builder.icmp_signed("==", result, _INTEGER(FAULTED))):
        context.call_conv.return_user_exc(builder, KernelIndexError, ())


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


class _CheckedLower(Lower):
    """Numba's lowering, with a check before each statement that indexes an array or a tuple."""

    def lower_inst(self, statement: numba_ir.Stmt) -> None:
        container, index = _indexing_in(statement)
        if container is None or index is None:
            super().lower_inst(statement)
            return
        self._check(container, index)
        # Numba's own check would only double the code.
        setting, config.BOUNDSCHECK = config.BOUNDSCHECK, 0
        try:
            super().lower_inst(statement)
        finally:
            config.BOUNDSCHECK = setting

    def create_cfunc_wrapper(self) -> None:
        """Write the C function round this one. On an error it returns FAULTED, and not 0 as Numba's does."""
        function, convention = self.fndesc, self.context.call_conv
        if function.restype != types.int64:
            super().create_cfunc_wrapper()
            return
        module = self.context.create_module("checked_wrapper")
        inner_kind = convention.get_function_type(function.restype, function.argtypes)
        inner = ir.Function(module, inner_kind, function.llvm_func_name)
        outer_kind = ir.FunctionType(_INTEGER, list(map(self.context.get_value_type, function.argtypes)))
        outer = ir.Function(module, outer_kind, function.llvm_cfunc_wrapper_name)
        builder = ir.IRBuilder(outer.append_basic_block())
        status, result = convention.call_function(
            builder, inner, function.restype, function.argtypes, outer.args
        )
        builder.ret(builder.select(status.is_error, _INTEGER(FAULTED), result))
        self.library.add_ir_module(module)

    def _check(self, container: numba_ir.Var, index: numba_ir.Var) -> None:
        """Check each integer in `index` against its axis. A slice is cut to fit, as in NumPy."""
        kind, builder = self.typeof(container.name), self.builder
        index_kind = self.typeof(index.name)
        if isinstance(kind, types.Buffer):
            array = self.context.make_array(kind)(self.context, builder, self.loadvar(container.name))
            sizes = cgutils.unpack_tuple(builder, array.shape, kind.ndim)
        elif isinstance(kind, types.UniTuple) and not isinstance(index_kind, types.Literal):
            sizes = [_INTEGER(len(kind))]
        else:
            return
        given = self.loadvar(index.name)
        parts = [(index_kind, given)]
        if isinstance(index_kind, types.BaseTuple):
            parts = list(zip(index_kind, cgutils.unpack_tuple(builder, given, len(index_kind)), strict=True))
        for axis, ((part_kind, part), size) in enumerate(zip(parts, sizes, strict=False)):
            if isinstance(part_kind, types.Integer):
                self._check_axis(axis, self.context.cast(builder, part, part_kind, types.int64), size)

    def _check_axis(self, axis: int, index: ir.Value, size: ir.Value) -> None:
        builder = self.builder
        # Read as unsigned, a negative index is too large.
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, size)):
            file = self.context.insert_const_string(builder.module, self.loc.filename)
            _call(
                builder, NOTE_FAULT, ir.VoidType(), file, _INTEGER(self.loc.line), _INTEGER(axis), index, size
            )
            self.context.call_conv.return_user_exc(builder, KernelIndexError, ())


def _indexing_in(statement: numba_ir.Stmt) -> tuple[numba_ir.Var | None, numba_ir.Var | None]:
    """What a statement indexes, and with what. A constant such as -1 is meant so, and is left to Numba."""
    value = statement.value if isinstance(statement, numba_ir.Assign) else None
    if isinstance(statement, numba_ir.SetItem):
        return statement.target, statement.index
    if isinstance(statement, numba_ir.StaticSetItem) and _is_forward(statement.index):
        return statement.target, statement.index_var
    if isinstance(value, numba_ir.Expr) and value.op == "getitem":
        return value.value, value.index
    if isinstance(value, numba_ir.Expr) and value.op == "static_getitem" and _is_forward(value.index):
        return value.value, value.index_var
    return None, None


def _is_forward(constant: object) -> bool:
    """Whether a constant index counts from the start."""
    parts = constant if isinstance(constant, tuple) else (constant,)
    return all(isinstance(part, int) and part >= 0 for part in parts)


@register_pass(mutates_CFG=True, analysis_only=False)
class CheckedLowering(NativeLowering):
    """The pass that takes the place of Numba's `NativeLowering` while indices are checked."""

    _name = "altruistic_env_checked_lowering"
    lowering_class = _CheckedLower
