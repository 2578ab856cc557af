"""What kernels need and Numba lacks: memory and functions by address, and atomic counters."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _pointer_to(number: Any) -> Any:
    @intrinsic
    def at(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(number)(types.int64), generate

    return at


floats_at = _pointer_to(types.float64)
indices_at = _pointer_to(types.uint32)


@intrinsic
def call_at(typing_context: Any, address: Any, values: Any) -> Any:
    """Call the C function at `address` on a tuple of arguments. It returns an integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = cgutils.unpack_tuple(builder, arguments[1])
        kind = ir.FunctionType(ir.IntType(64), [value.type for value in given])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)

    return types.int64(types.int64, values), generate


@intrinsic
def fetch_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Atomically add to `counters[index]`, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", cgutils.gep(builder, data, arguments[1]), arguments[2], "seq_cst")

    return types.int64(counters, types.int64, types.int64), generate


@intrinsic
def swap_if(typing_context: Any, counters: Any, index: Any, expected: Any, new: Any) -> Any:
    """Atomically replace `counters[index]` if it is `expected`, and say whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = cgutils.gep(builder, data, arguments[1])
        return builder.extract_value(builder.cmpxchg(place, arguments[2], arguments[3], "seq_cst"), 1)

    return types.boolean(counters, types.int64, types.int64, types.int64), generate


@intrinsic
def address_of(typing_context: Any, value: Any) -> Any:
    """Of a copy of `value` that lasts until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[0]), ir.IntType(64))

    return types.int64(value), generate


@intrinsic
def store_at(typing_context: Any, address: Any, room: Any, value: Any) -> Any:
    """Write `value` to `address` if it fits in `room` bytes. Returns its size."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[2].type
        size = ir.IntType(64)(context.get_abi_sizeof(kind))
        with builder.if_then(builder.icmp_signed("<=", size, arguments[1])):
            builder.store(arguments[2], builder.inttoptr(arguments[0], kind.as_pointer()))
        return size

    return types.int64(types.int64, types.int64, value), generate
