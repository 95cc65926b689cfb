"""A dot product that is both vectorised and the same on every processor.

A compiler may vectorise a sum only if it may reorder it, and then the result depends on the
processor's vector width. Here the order is fixed: 32 lanes, folded in halves.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

LANES = 32


def dot(left: NDArray[np.float32], right: NDArray[np.float32]) -> float:
    """Sum the products of two contiguous float32 rows, over the length of `left`."""
    products = left * right[: len(left)]
    lanes = np.zeros(LANES, np.float32)
    for start in range(0, len(products), LANES):
        block = products[start : start + LANES]
        lanes[: len(block)] += block
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return float(lanes[0])


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write `dot` in LLVM's vector instructions, which numba's Python cannot express."""
    left, right = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    length, index = left.nitems, ir.IntType(32)
    vector, indices = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(index, LANES)
    zeros = vector([0.0] * LANES)
    lanes = cgutils.alloca_once_value(builder, zeros)

    def add_block(start: Any, load: Any) -> None:
        a, b = (load(builder.gep(row.data, [start])) for row in (left, right))
        builder.store(builder.fadd(builder.load(lanes), builder.fmul(a, b)), lanes)

    whole = builder.and_(length, length.type(-LANES))
    with cgutils.for_range_slice(builder, length.type(0), whole, length.type(LANES)) as (start, _):
        add_block(start, lambda at: builder.load(at, typ=vector, align=4))

    rest = builder.insert_element(
        indices(None), builder.trunc(builder.sub(length, whole), index), index(0)
    )
    rest = builder.shuffle_vector(rest, rest, indices([0] * LANES))
    mask = builder.icmp_signed("<", indices(list(range(LANES))), rest)
    shape = ir.FunctionType(vector, [left.data.type, index, mask.type, vector])
    masked = cgutils.get_or_insert_function(
        builder.module, shape, f"llvm.masked.load.v{LANES}f32.p0"
    )
    add_block(whole, lambda at: builder.call(masked, [at, index(4), mask, zeros]))

    total, width = builder.load(lanes), LANES
    while width > 1:
        width //= 2
        low, high = (
            builder.shuffle_vector(total, total, ir.VectorType(index, width)(list(part)))
            for part in (range(width), range(width, 2 * width))
        )
        total = builder.fadd(low, high)
    return builder.fpext(builder.extract_element(total, index(0)), ir.DoubleType())


def _typed(typing_context: Any, left: Any, right: Any) -> Any:
    fits = all(row.dtype == types.float32 and row.layout == "C" for row in (left, right))
    return (types.float64(left, right), _emit) if fits else None


_vector_dot = intrinsic(_typed)
overload(dot, jit_options={"_nrt": False, "forceinline": True}, strict=False)(
    lambda left, right: lambda left, right: _vector_dot(left, right)
)
