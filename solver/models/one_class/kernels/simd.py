"""SIMD vectors: sixteen float32 values as one Numba value, with arithmetic.

They are LLVM's portable vectors: one register with AVX-512, two with AVX2, four with NEON. Spelling the vectors out
leaves nothing to the auto-vectoriser, whose set-up and remainder loops cost more than a short row's whole work.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

SIMD_WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), SIMD_WIDTH)
_INT = ir.IntType(32)


class SimdVectorType(types.Type):
    """The Numba type of a vector of SIMD_WIDTH float32 values."""

    def __init__(self) -> None:
        super().__init__(name="SimdVector")


_simd_vector = SimdVectorType()


@register_model(SimdVectorType)
class _SimdVectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffle(builder: Any, left: Any, right: Any, positions: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INT, len(positions)), positions))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _simd_vector:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _INT(0))
    return _shuffle(builder, first, first, [0] * SIMD_WIDTH)


def _address(builder: Any, pointer: Any, offset: Any, kind: Any = _VECTOR) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer())


def _elementwise(emit: Callable[..., Any]) -> Any:
    """Make a function of two values, each a SIMD vector or a number that stands for sixteen copies of itself."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_as_vector(context, builder, value, kind) for value, kind in pairs))

        return _simd_vector(left, right), generate

    return apply


def _define(instruction: str, *operators: Any) -> None:
    apply = _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (Numba compares the signatures)
        return (lambda left, right: apply(left, right)) if _simd_vector in (left, right) else None

    for each in operators:
        overload(each)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
larger = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
exceeds = _elementwise(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), _VECTOR))
"""One where the first is greater, else zero."""


@intrinsic
def zeros(typing: Any) -> Any:
    return _simd_vector(), lambda *_: ir.Constant(_VECTOR, [0.0] * SIMD_WIDTH)


@intrinsic
def load(typing: Any, pointer: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(builder, *values), align=4)

    return _simd_vector(pointer, types.intp), generate


@intrinsic
def store(typing: Any, pointer: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(builder, values[0], values[1]), align=4)

    return types.void(pointer, types.intp, _simd_vector), generate


def _sum_each(builder: Any, vectors: list[Any]) -> Any:
    """Return one short vector of the sums of these, adding halves of two vectors at a time."""
    run = SIMD_WIDTH
    while run > 1:
        size = vectors[0].type.count * min(2, len(vectors))
        low = [position for position in range(size) if position % run < run // 2]
        high = [position + run // 2 for position in low]
        pairs = zip(vectors[::2], vectors[1::2] or vectors, strict=True)
        vectors = [builder.fadd(_shuffle(builder, a, b, low), _shuffle(builder, a, b, high)) for a, b in pairs]
        run //= 2
    return vectors[0]


@intrinsic
def total(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_sum_each(builder, list(values)), _INT(0))

    return types.float32(_simd_vector), generate


@intrinsic
def store_totals(typing: Any, pointer: Any, offset: Any, several: Any) -> Any:
    """Store the sum of each of a tuple of 2, 4, 8 or 16 values, for far less than as many calls of `total`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        sums = _sum_each(builder, cgutils.unpack_tuple(builder, values[2]))
        builder.store(sums, _address(builder, values[0], values[1], sums.type), align=4)

    return types.void(pointer, types.intp, several), generate
