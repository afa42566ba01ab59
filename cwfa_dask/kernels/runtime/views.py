"""The array type of the kernels: a pointer and a shape, always C-contiguous, never owning.

It indexes like a NumPy array, by integers and then at most one slice, but without negative
indices, strides or reference counts. The factor step takes thousands of tiny sub-arrays, and
with Numba's own type these cost more than the arithmetic, at run time and in compiling.
"""

import functools
import operator
import os
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
    unbox,
)

BOUNDS_CHECKS = os.environ.get("CWFA_BOUNDS_CHECKS", "0") != "0"

_INDEX = ir.IntType(64)


class View(types.Type):
    def __init__(self, ndim: int, dtype: Any = types.float64) -> None:
        self.ndim, self.dtype = ndim, dtype
        super().__init__(name=f"cwfa_view({ndim}, {dtype})")


@register_model(View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: View) -> None:
        members = [
            ("data", types.CPointer(kind.dtype)),
            ("shape", types.UniTuple(types.int64, kind.ndim)),
        ]
        super().__init__(manager, kind, members)


make_attribute_wrapper(View, "shape", "shape")


def _parts(builder: Any, view: Any) -> tuple[Any, list[Any]]:
    # Loops here are short or vectorised already; unrolling them only slows both kinds of time.
    builder.function.attributes.add("optsize")
    return builder.extract_value(view, 0), cgutils.unpack_tuple(
        builder, builder.extract_value(view, 1)
    )


def _assemble(context: Any, builder: Any, kind: View, data: Any, shape: list[Any]) -> Any:
    view = builder.insert_value(ir.Constant(context.get_value_type(kind), ir.Undefined), data, 0)
    return builder.insert_value(view, cgutils.pack_array(builder, shape), 1)


def _axes(index_type: Any) -> list[Any]:
    return list(getattr(index_type, "types", [index_type]))


def _check(context: Any, builder: Any, start: Any, count: Any, length: Any) -> None:
    """Raise IndexError unless `count` items from `start` lie within `length`."""
    negative = builder.icmp_signed("<", builder.or_(start, count), _INDEX(0))
    beyond = builder.icmp_signed(">", builder.add(start, count), length)
    with builder.if_then(builder.or_(negative, beyond), likely=False):
        where = f"out of bounds in {builder.module.name}"
        context.call_conv.return_user_exc(builder, IndexError, (where,))


def locate_flat(context: Any, builder: Any, view: Any, index: Any, span: int) -> Any:
    """The address of `span` items from a flat index."""
    if BOUNDS_CHECKS and span:
        size = functools.reduce(builder.mul, _parts(builder, view)[1])
        _check(context, builder, index, _INDEX(span), size)
    return builder.gep(builder.extract_value(view, 0), [index])


def locate(
    context: Any, builder: Any, view: Any, index_type: Any, index: Any, span: int = 1
) -> tuple[Any, list[Any]]:
    """The address and the shape of `view[index]`, from which `span` items of a line are used."""
    data, shape = _parts(builder, view)
    many = isinstance(index_type, types.BaseTuple)
    kinds = _axes(index_type)
    values = cgutils.unpack_tuple(builder, index) if many else [index]
    offset, rest = _INDEX(0), []
    for axis, length in enumerate(shape):
        offset = builder.mul(offset, length, flags=["nsw"])
        if axis >= len(kinds):
            rest.append(length)
            continue
        if isinstance(kinds[axis], types.SliceType):
            start, stop = (builder.extract_value(values[axis], field) for field in (0, 1))
            stop = builder.select(builder.icmp_signed("<", stop, length), stop, length)
            count = builder.sub(stop, start)
            rest.append(count)
        else:
            start = context.cast(builder, values[axis], kinds[axis], types.int64)
            count = _INDEX(span if axis == len(shape) - 1 else 1)
        if BOUNDS_CHECKS:
            _check(context, builder, start, count, length)
        offset = builder.add(offset, start, flags=["nsw"])
    return builder.gep(data, [offset], inbounds=True), rest


def _item_type(view: Any, index: Any) -> Any:
    if not isinstance(view, View):
        return None
    kinds = _axes(index)
    integers = kinds[:-1] if kinds[-1] == types.slice2_type else kinds
    if len(kinds) > view.ndim or not all(isinstance(kind, types.Integer) for kind in integers):
        return None
    return View(view.ndim - len(integers), view.dtype) if len(integers) < view.ndim else view.dtype


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda view, index: _item_type(view, types.unliteral(index))


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    def typer(view: Any, index: Any, value: Any) -> Any:
        is_number = isinstance(_item_type(view, types.unliteral(index)), types.Number)
        return types.none if is_number else None

    return typer


@lower_builtin(operator.getitem, View, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data, shape = locate(context, builder, args[0], signature.args[1], args[1])
    return (
        _assemble(context, builder, signature.return_type, data, shape)
        if shape
        else builder.load(data)
    )


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    view, index, value = signature.args
    data, _ = locate(context, builder, args[0], index, args[1])
    builder.store(context.cast(builder, args[2], value, view.dtype), data)
    return context.get_dummy_value()


# Calls to an intrinsic lack its first argument, which a type checker cannot know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Add one to `counter[0]`, atomically, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", _parts(builder, args[0])[0], _INDEX(1), "monotonic")

    return types.int64(counter), generate


def _reshape(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data, shape = _parts(builder, args[0])
    if BOUNDS_CHECKS:
        wanted, size = (functools.reduce(builder.mul, lengths) for lengths in (args[1:], shape))
        _check(context, builder, _INDEX(0), wanted, size)
    return _assemble(context, builder, signature.return_type, data, list(args[1:]))


@intrinsic
def reshaped(typing: Any, view: Any, lines: Any, length: Any) -> Any:
    """The start of a view's memory as so many lines of this length."""
    return View(2, view.dtype)(view, *[types.int64] * 2), _reshape


@intrinsic
def stacked(typing: Any, view: Any, planes: Any, lines: Any, length: Any) -> Any:
    """The start of a view's memory as so many planes."""
    return View(3, view.dtype)(view, *[types.int64] * 3), _reshape


@infer_getattr
class _SizeType(AttributeTemplate):
    key = View

    def resolve_size(self, view: View) -> Any:
        return types.int64


@lower_getattr(View, "size")
def _size(context: Any, builder: Any, kind: View, view: Any) -> Any:
    return functools.reduce(builder.mul, _parts(builder, view)[1])


@unbox(View)
def _unbox(kind: View, array: Any, call: Any) -> Any:
    """Borrow a NumPy array's memory for one call, refusing any other layout."""
    context, builder = call.context, call.builder
    numpy_kind = types.Array(kind.dtype, kind.ndim, "A")
    header = context.make_array(numpy_kind)(context, builder)
    failed = call.pyapi.numba_array_adaptor(
        array, builder.bitcast(header._getpointer(), call.pyapi.voidptr)
    )
    wrong = cgutils.is_not_null(builder, failed)
    shape, stride = cgutils.unpack_tuple(builder, header.shape), _INDEX(kind.dtype.bitwidth // 8)
    for length, found in reversed(
        list(zip(shape, cgutils.unpack_tuple(builder, header.strides), strict=True))
    ):
        differs = builder.and_(
            builder.icmp_signed("!=", found, stride), builder.icmp_signed(">", length, _INDEX(1))
        )
        wrong = builder.or_(
            wrong, builder.and_(differs, cgutils.is_not_null(builder, header.nitems))
        )
        stride = builder.mul(stride, length)
    with builder.if_then(wrong, likely=False):
        call.pyapi.err_set_string("PyExc_TypeError", f"a kernel needs a contiguous {kind}")
    return NativeValue(_assemble(context, builder, kind, header.data, shape), is_error=wrong)
