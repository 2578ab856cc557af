"""What kernels need and Numba lacks: memory and functions by address, and atomic counters."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .checks import CHECKS_INDICES
from .checks.lowering import array_at, pass_fault_on

Item = TypeVar("Item")
# An intrinsic is given its arguments' types. It returns its signature, and a function that writes its code.
Intrinsic = tuple[Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]]


class Pointer(Protocol[Item]):
    """A C pointer in a kernel. It has no length, and an index is checked only under NUMBA_BOUNDSCHECK."""

    def __getitem__(self, index: int) -> Item: ...

    def __setitem__(self, index: int, value: Item) -> None: ...


def _pointer_to(number: types.Number) -> Callable[[int], Pointer[Item]]:
    """Make the function that turns an address into a pointer to numbers of this type."""
    # A view has a length, as an array does, and Numba lets a kernel's helper return one.
    kind = types.MemoryView(number, 1, "C") if CHECKS_INDICES else types.CPointer(number)

    @intrinsic
    def at(typing_context: Context, address: types.Type) -> Intrinsic:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
        ) -> ir.Value:
            if CHECKS_INDICES:
                return array_at(context, builder, kind, arguments[0])
            return builder.inttoptr(arguments[0], context.get_value_type(kind))

        return kind(types.int64), generate

    return at


floats_at: Callable[[int], Pointer[float]] = _pointer_to(types.float64)
indices_at: Callable[[int], Pointer[int]] = _pointer_to(types.uint32)


@intrinsic
def call_at(typing_context: Context, address: types.Type, values: types.Type) -> Intrinsic:
    """Call the C function at `address` on a tuple of arguments. It returns an integer."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        given = cgutils.unpack_tuple(builder, arguments[1])
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in given])
        result = builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)
        if CHECKS_INDICES:
            pass_fault_on(context, builder, result)
        return result

    return types.int64(types.int64, values), generate


@intrinsic
def fetch_add(
    typing_context: Context, counters: types.Type, index: types.Type, amount: types.Type
) -> Intrinsic:
    """Atomically add to `counters[index]`, and return what it was."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", cgutils.gep(builder, data, arguments[1]), arguments[2], "seq_cst")

    return types.int64(counters, types.int64, types.int64), generate


@intrinsic
def swap_if(
    typing_context: Context, counters: types.Type, index: types.Type, expected: types.Type, new: types.Type
) -> Intrinsic:
    """Atomically replace `counters[index]` if it is `expected`, and say whether it was."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = cgutils.gep(builder, data, arguments[1])
        return builder.extract_value(builder.cmpxchg(place, arguments[2], arguments[3], "seq_cst"), 1)

    return types.boolean(counters, types.int64, types.int64, types.int64), generate


@intrinsic
def address_of(typing_context: Context, value: types.Type) -> Intrinsic:
    """The address of a copy of `value`, which lasts until the calling function returns."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[0]), ir.IntType(64))

    return types.int64(value), generate


@intrinsic
def store_at(
    typing_context: Context, address: types.Type, capacity: types.Type, value: types.Type
) -> Intrinsic:
    """Write `value` to `address` if it fits in `capacity` bytes. Returns its size."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        kind = arguments[2].type
        size = ir.IntType(64)(context.get_abi_sizeof(kind))
        with builder.if_then(builder.icmp_signed("<=", size, arguments[1])):
            builder.store(arguments[2], builder.inttoptr(arguments[0], kind.as_pointer()))
        return size

    return types.int64(types.int64, types.int64, value), generate
