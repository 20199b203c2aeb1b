"""The product of small matrices, in tiles that stay in the processor's registers.

BLAS first copies both matrices into a layout of its own, which for small ones takes longer than
the sums. numba vectorises no loop across several rows at once, so this one is written for LLVM.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from ._kernel import Array

SMALL = 2**15  # Entries of the right-hand matrix. Beyond that, it leaves the cache and BLAS wins.
_HEIGHT = 4
# A tile takes eight registers, which is as many sums as a processor can have under way.
_WIDTH, _WIDTH_WITH_AVX512 = 8, 16
_FUSED = ("contract",)


class _Matrix:
    """An array's place in memory, read and written ``width`` columns at a time."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, width: int) -> None:
        self._array = context.make_array(kind)(context, builder, value)
        self._context, self._builder, self._kind = context, builder, kind
        self.n_rows, self.n_columns = cgutils.unpack_tuple(builder, self._array.shape)
        self.vector = ir.VectorType(context.get_value_type(kind.dtype), width)
        self._name = f"v{width}f{kind.dtype.bitwidth}.p0"
        self._alignment = cgutils.int32_t(kind.dtype.bitwidth // 8)

    def address(self, row: Any, column: Any) -> Any:
        given = self._context, self._builder, self._kind, self._array
        return cgutils.get_item_pointer(*given, [row, column])

    def _masked(self, verb: str, result: Any, arguments: list[Any]) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        name = f"llvm.masked.{verb}.{self._name}"
        function = cgutils.get_or_insert_function(self._builder.module, kind, name)
        return self._builder.call(function, arguments)

    def _vector_at(self, row: Any, column: Any) -> Any:
        return self._builder.bitcast(self.address(row, column), self.vector.as_pointer())

    def load(self, row: Any, column: Any, mask: Any) -> Any:
        arguments = [self._vector_at(row, column), self._alignment, mask, self.vector(None)]
        return self._masked("load", self.vector, arguments)

    def store(self, row: Any, column: Any, mask: Any, values: Any) -> None:
        arguments = [values, self._vector_at(row, column), self._alignment, mask]
        self._masked("store", ir.VoidType(), arguments)


def _repeated(builder: Any, value: Any, width: int) -> Any:
    vector = builder.insert_element(
        ir.VectorType(value.type, width)(None), value, cgutils.int32_t(0)
    )
    return builder.shuffle_vector(vector, vector, ir.VectorType(cgutils.int32_t, width)(None))


def _fill_strip(builder: Any, a: _Matrix, b: _Matrix, out: _Matrix, left: Any, mask: Any) -> None:
    """The tiles that start at one column. Rows past the last one repeat it."""
    index = left.type
    last = builder.sub(out.n_rows, index(1))
    sums = [cgutils.alloca_once(builder, out.vector) for _ in range(_HEIGHT)]
    with cgutils.for_range_slice(builder, index(0), out.n_rows, index(_HEIGHT)) as (top, _):
        rows = [builder.add(top, index(offset)) for offset in range(_HEIGHT)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
        for total in sums:
            builder.store(out.vector(None), total)
        with cgutils.for_range(builder, b.n_rows) as inner:
            line = b.load(inner.index, left, mask)
            for row, total in zip(rows, sums, strict=True):
                entry = builder.load(a.address(row, inner.index))
                term = builder.fmul(_repeated(builder, entry, out.vector.count), line, flags=_FUSED)
                builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
        for row, total in zip(rows, sums, strict=True):
            out.store(row, left, mask, builder.load(total))


def _generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Whole strips first, and then any columns that are left, under a mask."""
    width = _WIDTH_WITH_AVX512 if "+avx512f" in repr(context.codegen().magic_tuple()) else _WIDTH
    given = zip(signature.args, values, strict=True)
    a, b, out = (_Matrix(context, builder, kind, value, width) for kind, value in given)
    index = out.n_columns.type
    n_left = builder.urem(out.n_columns, index(width))
    n_whole = builder.sub(out.n_columns, n_left)
    with cgutils.for_range_slice(builder, index(0), n_whole, index(width)) as (left, _):
        _fill_strip(builder, a, b, out, left, ir.VectorType(cgutils.bool_t, width)([1] * width))
    with builder.if_then(builder.icmp_signed(">", n_left, index(0))):
        places = ir.VectorType(index, width)(list(range(width)))
        mask = builder.icmp_signed("<", places, _repeated(builder, n_left, width))
        _fill_strip(builder, a, b, out, n_whole, mask)
    return context.get_dummy_value()


@intrinsic
def _in_tiles(typing_context: Any, a: Any, b: Any, out: Any) -> Any:
    return types.void(a, b, out), _generate


def multiply(a: Array, b: Array, out: Array) -> None:
    """out = a b, in a kernel."""
    np.dot(a, b, out)


@overload(multiply)
def _multiply(a: Any, b: Any, out: Any) -> Any:
    def by_blas(a: Any, b: Any, out: Any) -> None:
        np.dot(a, b, out)

    def by_size(a: Any, b: Any, out: Any) -> None:
        conform = a.shape[1] == b.shape[0] and out.shape == (a.shape[0], b.shape[1])
        if conform and b.size <= SMALL:
            _in_tiles(a, b, out)
        else:
            np.dot(a, b, out)

    are_alike = all(kind.ndim == 2 and kind.dtype == out.dtype for kind in (a, b, out))
    suit_tiles = are_alike and isinstance(out.dtype, types.Float) and b.layout == out.layout == "C"
    return by_size if suit_tiles else by_blas
