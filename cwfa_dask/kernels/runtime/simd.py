"""A vector of doubles as a Numba type, with arithmetic, loads, stores, exp and log.

Spelling vectors out gets full-width registers and short loops without a scalar tail, neither of
which the auto-vectoriser delivers. A scalar operand stands for a vector of copies.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

from cwfa_dask.kernels.runtime.jit import inlined
from cwfa_dask.kernels.runtime.views import intrinsic, locate, locate_flat

LANES = 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4

Vector = Any  # for annotations: the type exists in compiled code only

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), 2 * LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"cwfa_vector{LANES}")


_VECTOR = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        a, b, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _VECTOR:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation for `emit(builder, *vectors)`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(signature.args, args, strict=True)
        return emit(builder, *(_widen(context, builder, kind, value) for kind, value in pairs))

    return generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, args)

    return _lanewise(emit)


def _arithmetic(context: Any) -> Callable[[Any, Any], Any]:
    return lambda a, b: _VECTOR if _VECTOR in (a, b) else None


for _operators, _emit in [
    ((operator.add, operator.iadd), ir.IRBuilder.fadd),
    ((operator.sub, operator.isub), ir.IRBuilder.fsub),
    ((operator.mul, operator.imul), ir.IRBuilder.fmul),
    ((operator.truediv,), ir.IRBuilder.fdiv),
]:
    for _operator in _operators:
        type_callable(_operator)(_arithmetic)
        for _pair in [
            (VectorType, VectorType),
            (VectorType, types.Float),
            (types.Float, VectorType),
        ]:
            lower_builtin(_operator, *_pair)(_lanewise(_emit))


@intrinsic
def splat(typing: Any, a: Any) -> Any:
    return _VECTOR(a), _lanewise(lambda builder, a: a)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""
    return _VECTOR(a, b, c), _llvm("fmuladd")


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return _VECTOR(a), _llvm("sqrt")


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _VECTOR(a, b, then, otherwise), _lanewise(emit)


_MANTISSA_BITS = ir.Constant(_INTEGERS, [52] * LANES)


@intrinsic
def _low_bits_as_exponent(typing: Any, a: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(a, _INTEGERS), _MANTISSA_BITS), _DOUBLES)

    return _VECTOR(a), _lanewise(emit)


@intrinsic
def _biased_exponent(typing: Any, a: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        bits = builder.lshr(builder.bitcast(a, _INTEGERS), _MANTISSA_BITS)
        return builder.sitofp(builder.trunc(bits, ir.VectorType(ir.IntType(32), LANES)), _DOUBLES)

    return _VECTOR(a), _lanewise(emit)


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Any = _DOUBLES) -> Any:
    """Where `array[index]` lies, for the first two arguments. A lone index is a flat one."""
    span = getattr(kind, "count", 0)
    if isinstance(signature.args[1], types.BaseTuple):
        pointer, _ = locate(context, builder, args[0], signature.args[1], args[1], span)
    else:
        pointer = locate_flat(context, builder, args[0], args[1], span)
    return builder.bitcast(pointer, kind.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The vector that starts at `array[index]`."""
    return _VECTOR(array, index), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, index, _VECTOR), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the line at `array[index]` to be brought near. The index may be out of bounds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        where, word = _address(context, builder, signature, args, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [where.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [where, word(0), word(2), word(1)])  # to read, second level, data

    return types.void(array, index), generate


def _halve(builder: Any, a: Any) -> Any:
    n = a.type.count
    low, high = list(range(n // 2)), list(range(n // 2, n))
    return builder.fadd(_shuffle(builder, a, a, low), _shuffle(builder, a, a, high))


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, a: Any) -> Any:
        while a.type.count > 1:
            a = _halve(builder, a)
        return builder.extract_element(a, ir.IntType(32)(0))

    return types.float64(a), _lanewise(emit)


def _add_totals(kind: Any) -> Callable[..., None]:
    """Code generation for vectors whose bits are of this kind."""

    def interleave(builder: Any, a: Any, b: Any, run: int) -> Any:
        picks = [i + kind.count - run if i & run else i for i in range(kind.count)]
        partners = [i + run for i in picks]
        return builder.fadd(_shuffle(builder, a, b, picks), _shuffle(builder, a, b, partners))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        a, b, c, d = (builder.bitcast(v, kind) for v in cgutils.unpack_tuple(builder, args[2]))
        sums = interleave(builder, interleave(builder, a, b, 1), interleave(builder, c, d, 1), 2)
        while sums.type.count > 4:
            sums = _halve(builder, sums)
        if kind != _DOUBLES:
            sums = builder.fpext(sums, ir.VectorType(ir.DoubleType(), 4))
        where = _address(context, builder, signature, args, sums.type)
        builder.store(builder.fadd(builder.load(where, align=8), sums), where, align=8)

    return generate


@intrinsic
def add_totals(typing: Any, array: Any, index: Any, vectors: Any) -> Any:
    """Add the totals of four vectors to the four numbers that start at `array[index]`."""
    return types.void(array, index, vectors), _add_totals(_DOUBLES)


@intrinsic
def as_singles(typing: Any, a: Any, b: Any) -> Any:
    """Two vectors in the bits of one, in single precision. Only the next two can compute on it."""

    def emit(builder: Any, *both: Any) -> Any:
        low, high = (builder.fptrunc(v, ir.VectorType(ir.FloatType(), LANES)) for v in both)
        return builder.bitcast(_shuffle(builder, low, high, list(range(2 * LANES))), _DOUBLES)

    return _VECTOR(a, b), _lanewise(emit)


@intrinsic
def fma_singles(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(builder: Any, *args: Any) -> Any:
        kind, name = ir.FunctionType(_SINGLES, [_SINGLES] * 3), f"llvm.fmuladd.v{2 * LANES}f32"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        singles = [builder.bitcast(v, _SINGLES) for v in args]
        return builder.bitcast(builder.call(function, singles), _DOUBLES)

    return _VECTOR(a, b, c), _lanewise(emit)


@intrinsic
def add_totals_of_singles(typing: Any, array: Any, index: Any, vectors: Any) -> Any:
    return types.void(array, index, vectors), _add_totals(_SINGLES)


_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves the nearest integer + 1023 in the low bits
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))
NEGLIGIBLE = -80.0


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """An even count of them, the highest first. Two chains take half the time of one."""
    square, odd, even = x * x, splat(coefficients[0]), splat(coefficients[1])
    for k in range(2, len(coefficients), 2):
        odd, even = fma(odd, square, coefficients[k]), fma(even, square, coefficients[k + 1])
    return fma(odd, x, even)


@inlined
def exp(x: Vector) -> Vector:
    """exp(x) for x < 700, and zero below NEGLIGIBLE, which keeps slow subnormal numbers away."""
    safe = if_less(x, NEGLIGIBLE, NEGLIGIBLE, x)
    rounded = fma(safe, 1 / _LN2_HIGH, _ROUNDER)
    power = rounded - _ROUNDER
    rest = fma(power, -_LN2_LOW, fma(power, -_LN2_HIGH, safe))
    value = _polynomial(_EXP_SERIES, rest) * _low_bits_as_exponent(rounded)
    return if_less(x, NEGLIGIBLE, 0.0, value)


@inlined
def log(x: Vector) -> Vector:
    """ln(x) for positive, normal x."""
    power = _biased_exponent(x * math.sqrt(2.0)) - 1023.0
    rest = x * _low_bits_as_exponent(_ROUNDER - power)
    ratio = (rest - 1.0) / (rest + 1.0)
    series = _polynomial(_LOG_SERIES, ratio * ratio)
    return fma(power, _LN2_HIGH, fma(power, _LN2_LOW, series * ratio))
