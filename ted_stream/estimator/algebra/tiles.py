"""A matrix product that rounds a row the same way whatever the other rows are, which BLAS does not promise.

Every entry is one chain of multiply-adds in the order of the inner index. A tile of entries stays in vector
registers throughout. numba's own loops keep their sums in memory, at a third of the speed, so the tile is
written in LLVM's terms.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from ted_stream.arrays import Floats
from ted_stream.compiled import kernel


def _register_lanes() -> int:
    with suppress(RuntimeError):  # LLVM cannot tell on every platform
        if binding.get_host_cpu_features().get("avx512f"):
            return 8
    return 4


HEIGHT, WIDTH = 6, 2 * _register_lanes()  # a tile fills twelve registers
# From this many rows on, it pays to copy a tile's columns of the right matrix together.
PACKED_FROM = 64


@kernel
def multiply(left: Floats, right: Floats, product: Floats) -> None:
    """product (n, p) = left (n, m) @ right (m, p). All are C-contiguous, and `product` overlaps neither."""
    n, (m, p) = len(left), right.shape
    if p < WIDTH:
        for i in range(n):
            for j in range(p):
                product[i, j] = 0.0
            for a in range(m):
                for j in range(p):
                    product[i, j] += left[i, a] * right[a, j]
        return
    packed = np.empty((m if n >= PACKED_FROM else 0, WIDTH))
    for start in range(0, p, WIDTH):
        column = min(start, p - WIDTH)  # the last tile overlaps the one before
        for a in range(len(packed)):
            for j in range(WIDTH):
                packed[a, j] = right[a, column + j]
        source, offset = (packed, 0) if len(packed) else (right, column)
        for row in range(0, n, HEIGHT):
            _tile(left, row, source, offset, product, column)


def _tile(left: Floats, row: int, right: Floats, offset: int, product: Floats, column: int) -> None:
    """What `_emit_tile` compiles to. This body runs only with numba switched off."""
    terms = left[row : row + HEIGHT, :, None] * right[:, offset : offset + WIDTH]
    product[row : row + HEIGHT, column : column + WIDTH] = terms.sum(axis=1)


@overload(_tile)
def _compiled_tile(left, row, right, offset, product, column):  # type: ignore[no-untyped-def]
    return lambda left, row, right, offset, product, column: _typed_tile(
        left, row, right, offset, product, column
    )


@intrinsic  # type: ignore[untyped-decorator]
def _typed_tile(_: Any, left: Any, row: Any, right: Any, offset: Any, product: Any, column: Any) -> Any:
    if all(each.layout == "C" and each.dtype == types.float64 for each in (left, right, product)):
        return types.void(left, types.intp, right, types.intp, product, types.intp), _emit_tile
    return None


def _emit_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    left, right, product = (
        context.make_array(signature.args[place])(context, builder, arguments[place]) for place in (0, 2, 4)
    )
    row, offset, column = arguments[1::2]
    index, vector = row.type, ir.VectorType(ir.DoubleType(), WIDTH)
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{WIDTH}f64"
    )

    def address(array: Any, i: Any, j: Any) -> Any:
        return builder.gep(
            array.data, [builder.add(builder.mul(i, builder.extract_value(array.shape, 1)), j)]
        )

    def lanes(array: Any, i: Any, j: Any) -> Any:
        return builder.bitcast(address(array, i, j), vector.as_pointer())

    # Rows beyond the end repeat the last one.
    last = builder.sub(builder.extract_value(left.shape, 0), index(1))
    rows = [builder.add(row, index(step)) for step in range(HEIGHT)]
    rows = [builder.select(builder.icmp_signed("<", each, last), each, last) for each in rows]
    totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
    with cgutils.for_range(builder, builder.extract_value(left.shape, 1)) as inner:
        values = builder.load(lanes(right, inner.index, offset), align=8)
        for i, total in zip(rows, totals, strict=True):
            weight = builder.insert_element(
                vector(None), builder.load(address(left, i, inner.index)), index(0)
            )
            weights = builder.shuffle_vector(weight, weight, first_lane)
            builder.store(builder.call(multiply_add, [weights, values, builder.load(total)]), total)
    for i, total in zip(rows, totals, strict=True):
        builder.store(builder.load(total), lanes(product, i, column), align=8)
