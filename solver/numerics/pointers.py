"""Pointers into arrays, and prefetching, for use in kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT = ir.IntType(32)


@intrinsic
def start_of(typing: Any, array: Any, offset: Any) -> Any:
    """Point at an element of a contiguous array. Unlike a view, a pointer needs no reference counting."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.gep(data, [values[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def advance(typing: Any, pointer: Any, offset: Any) -> Any:
    return pointer(pointer, types.intp), lambda context, builder, signature, values: builder.gep(values[0], values[1:])


@intrinsic
def prefetch(typing: Any, pointer: Any, offset: Any) -> Any:
    """Ask the processor to bring an element into its cache, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(builder.gep(values[0], [values[1]]), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        for_reading = _INT(0)
        second_level = _INT(2)
        data_cache = _INT(1)
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [address, for_reading, second_level, data_cache])

    return types.void(pointer, types.intp), generate
