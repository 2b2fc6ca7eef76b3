"""Products of one vector of 16-bit integers with sixteen vectors of 4-bit codes at a time.

A block is (groups, 16, 2) words: for every eight dimensions, two words of each of its sixteen vectors, with dimension
2n + w in the n-th int4 of word w. One mask and one multiply-add of pairs (`pmaddwd` or VNNI on x86) then take two
dimensions of all sixteen, and no sum across a register is needed. The vectors are LLVM's own, and run on any CPU.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from solver.numerics.compiled import inlined

BLOCK = 16
GROUP = 8
TOP = 15

_SHORT = ir.IntType(16)
_INT = ir.IntType(32)
_WORDS = ir.VectorType(_SHORT, 2 * BLOCK)
_WIDE = ir.VectorType(_INT, 2 * BLOCK)
_SUMS = ir.VectorType(_INT, BLOCK)


def empty_blocks(count: int, dimensions: int) -> Any:
    return np.zeros((-(-count // BLOCK), -(-dimensions // GROUP), BLOCK, 2), np.uint16)


@inlined
def put_codes(blocks: Any, at: int, codes: Any) -> None:
    """Store the codes of one vector, padded to whole groups."""
    for group in range(blocks.shape[1]):
        for word in range(2):
            first = group * GROUP + word
            packed = codes[first] | codes[first + 2] << 4 | codes[first + 4] << 8 | codes[first + 6] << 12
            blocks[at // BLOCK, group, at % BLOCK, word] = packed


@inlined
def largest_step(groups: int) -> int:
    """The size that the 16-bit integers may have if no sum is to overflow. An int4 is multiplied where it lies."""
    return min(2**15 - 1, (2**31 - 1) // (2 * groups * (TOP << 8)))


@intrinsic
def block_products(typing: Any, blocks: Any, block: Any, steps: Any, out: Any, offset: Any) -> Any:
    """Set sixteen int32 of `out`, from `offset` on, to the products of one block's vectors with the int16 `steps`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        packed, integers, result = (
            context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 2, 3)
        )
        groups = builder.extract_value(packed.shape, 1)
        lines = builder.gep(builder.bitcast(packed.data, _WORDS.as_pointer()), [builder.mul(values[1], groups)])
        pairs = builder.bitcast(integers.data, _INT.as_pointer())
        sums = [cgutils.alloca_once_value(builder, _all(_SUMS, 0)) for _ in range(4)]
        with cgutils.for_range(builder, groups) as loop:
            line = builder.gep(lines, [loop.index])
            _fetch_ahead(builder, line)
            words = builder.load(line, align=2)
            parts = [builder.and_(words, _all(_WORDS, TOP << shift)) for shift in (0, 4, 8)]
            parts.append(builder.lshr(words, _all(_WORDS, 12)))
            first = builder.gep(pairs, [builder.mul(loop.index, groups.type(4))])
            for place, (codes, total) in enumerate(zip(parts, sums, strict=True)):
                pair = builder.load(builder.gep(first, [_INT(place)]), align=2)
                builder.store(builder.add(builder.load(total), _multiply_pairs(builder, codes, pair)), total)
        whole = _all(_SUMS, 0)
        for total, shift in zip(sums, (0, 4, 8, 0), strict=True):
            whole = builder.add(whole, builder.ashr(builder.load(total), _all(_SUMS, shift)))
        builder.store(whole, builder.bitcast(builder.gep(result.data, values[4:]), _SUMS.as_pointer()), align=4)

    return types.void(blocks, types.intp, steps, out, types.intp), generate


def _all(kind: Any, value: int) -> Any:
    return ir.Constant(kind, [value] * kind.count)


def _fetch_ahead(builder: Any, line: Any) -> None:
    """Ask for the next page, since the CPU's own prefetching stops at the end of this one. Any address will do."""
    address = builder.gep(builder.bitcast(line, ir.IntType(8).as_pointer()), [_INT(4096)])
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
    for_reading = _INT(0)
    outer_cache = _INT(1)
    data_cache = _INT(1)
    call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(call, [address, for_reading, outer_cache, data_cache])


def _multiply_pairs(builder: Any, words: Any, pair: Any) -> Any:
    """Return words[2i] × pair[0] + words[2i + 1] × pair[1], in the form that LLVM knows for one instruction."""
    single = builder.insert_element(_all(_SUMS, 0), pair, _INT(0))
    repeated = builder.bitcast(builder.shuffle_vector(single, single, _all(_SUMS, 0)), _WORDS)
    products = builder.mul(builder.sext(words, _WIDE), builder.sext(repeated, _WIDE))
    halves = (ir.Constant(_SUMS, list(range(first, 2 * BLOCK, 2))) for first in (0, 1))
    return builder.add(*(builder.shuffle_vector(products, products, half) for half in halves))
