"""The projector's innermost loop, written in LLVM's portable vector types.

Numba's own vectoriser keeps sums in memory. This loop keeps them in registers, and loads each value once
for both of its interpolation weights.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

# Two sums of this size must fit in the vector registers. Nine vectors, not eight, so that a whole number of
# blocks just covers a width of 2 ** n and its margin.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2]
BLOCK_BYTES = 9 * 64 if "+avx512f" in _FEATURES else 6 * 32


@intrinsic
def add_shifted(_: Any, target: Any, at: Any, source: Any, base: Any, offsets: Any, shares: Any) -> Any:
    """Add up blocks of ``source``, each moved right by a fraction of a place. No bound is checked.

    For each ``m``, and each ``j`` in a block, with ``value = source[base + offsets[m] + j]``::

        target[at + j] += (1 - shares[m]) * value
        target[at + j + 1] += shares[m] * value
    """
    lanes = BLOCK_BYTES * 8 // target.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, source, offsets, shares = (
            context.make_array(signature.args[n])(context, builder, args[n]) for n in (0, 2, 4, 5)
        )
        at, base = args[1], args[3]
        vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), lanes)
        zero, int32, fuse = vector(None), ir.IntType(32), ("contract",)

        def element(array: Any, index: Any) -> Any:
            return builder.gep(array.data, [index])

        def block(array: Any, index: Any) -> Any:
            return builder.bitcast(element(array, index), vector.as_pointer())

        def pick(values: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(values, zero, ir.VectorType(int32, lanes)(order))

        whole, moved = (cgutils.alloca_once_value(builder, zero) for _ in range(2))
        with cgutils.for_range(builder, offsets.nitems) as loop:
            offset = builder.load(element(offsets, loop.index))
            values = builder.load(block(source, builder.add(base, offset)), align=1)
            share = builder.insert_element(zero, builder.load(element(shares, loop.index)), int32(0))
            part = builder.fmul(values, pick(share, [0] * lanes), flags=fuse)
            builder.store(builder.fadd(builder.load(whole), values), whole)
            builder.store(builder.fadd(builder.load(moved), part, flags=fuse), moved)

        whole, moved = builder.load(whole), builder.load(moved)
        total = builder.fadd(builder.fsub(whole, moved), pick(moved, [lanes, *range(lanes - 1)]))
        builder.store(
            builder.fadd(builder.load(block(target, at), align=1), total), block(target, at), align=1
        )
        beyond = element(target, builder.add(at, at.type(lanes)))
        builder.store(
            builder.fadd(builder.load(beyond), builder.extract_element(moved, int32(lanes - 1))), beyond
        )

    return types.void(target, types.intp, source, types.intp, offsets, shares), generate
