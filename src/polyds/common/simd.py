"""Packs of four numbers, with which a kernel computes as with one, in one instruction.

`packs(array)` views the last axis four at a time. Its entries take + − × and ÷ among themselves and
with numbers. Numba also vectorises plain loops, but on rows as short as a cell's, its tests for
overlap and its remainder loops take longer than the work.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model
from numba.np.arrayobj import populate_array

from polyds.common.arrays import Array

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("pack")


_PACK = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, own_type: Any) -> None:
        super().__init__(manager, own_type, _VECTOR)


@register_jitable
def padded(count: Any) -> Any:
    """The next length that fills whole packs."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


def pad(table: Array) -> Array:
    """Contiguous, with zeros that make its last axis `padded`."""
    if missing := -table.shape[-1] % WIDTH:
        table = np.concatenate([table, np.zeros((*table.shape[:-1], missing))], axis=-1)
    # Numba would compile again for an array that cannot be written.
    return np.require(table, float, ["C", "W"])


def aligned(size: int) -> Array:
    """Room for this many floats, in which no pack straddles two cache lines."""
    room = np.empty(size + WIDTH)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][:size]


@intrinsic
def packs(_: Any, array: Any) -> Any:
    """A view of contiguous floats whose last axis has a `padded` length."""
    if not (array.dtype == types.float64 and array.layout == "C"):
        return None
    view_type = types.Array(_PACK, array.ndim, "C", aligned=False)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(view_type)(context, builder)
        *shape, count = cgutils.unpack_tuple(builder, source.shape)
        *strides, _ = cgutils.unpack_tuple(builder, source.strides)
        size = count.type(8 * WIDTH)
        populate_array(
            view,
            builder.bitcast(source.data, view.data.type),
            [*shape, builder.udiv(count, count.type(WIDTH))],
            [*strides, size],
            size,
            source.meminfo,
        )
        context.nrt.incref(builder, view_type, view._getvalue())
        return view._getvalue()

    return view_type(array), build


def _as_pack(context: Any, builder: Any, value: Any, own_type: Any) -> Any:
    if own_type == _PACK:
        return value
    number, pack = context.cast(builder, value, own_type, types.float64), _VECTOR(ir.Undefined)
    for lane in range(WIDTH):
        pack = builder.insert_element(pack, number, ir.IntType(32)(lane))
    return pack


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A pack with this number in each place."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _as_pack(context, builder, arguments[0], number)

    return _PACK(number), build


@intrinsic
def total(_: Any, pack: Any) -> Any:
    """The sum of a pack's numbers."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        value, order = arguments[0], ir.VectorType(ir.IntType(32), WIDTH)
        for swap in ([2, 3, 0, 1], [1, 0, 3, 2]):
            value = builder.fadd(value, builder.shuffle_vector(value, value, order(swap)))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(_PACK), build


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            operands = [_as_pack(context, builder, *pair) for pair in pairs]
            # A product and a sum may be fused.
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _PACK(left, right), build

    def choose(left: Any, right: Any) -> Any:
        def on_packs(left: Any, right: Any) -> Any:
            return apply(left, right)

        return on_packs if _PACK in (left, right) else None

    for own in operators:
        overload(own)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
