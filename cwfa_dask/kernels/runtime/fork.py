"""Handing a pass to others: to the threads of Numba's pool, or to other machines.

`prange` cannot hand nested tuples to its threads, and takes seconds to compile. So `in_parallel`
calls the function that `prange` calls in the end.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from cwfa_dask.kernels.runtime.views import intrinsic

_WORD, _POINTER = ir.IntType(64), cgutils.voidptr_t
_POOL = ir.FunctionType(ir.VoidType(), [*[_POINTER] * 5, _WORD, _WORD, ir.IntType(32)])


def _worker(context: Any, module: Any, compiled: Any, packed: Any) -> Any:
    """What the pool calls, with a range of numbers as the start and the length of a null array."""
    kind = ir.FunctionType(
        ir.VoidType(), [_WORD.as_pointer(), _WORD.as_pointer(), _POINTER, packed]
    )
    function = ir.Function(module, kind, module.get_unique_name("cwfa_worker"))
    function.linkage = "internal"
    builder = ir.IRBuilder(function.append_basic_block())
    first, count = (builder.load(pointer) for pointer in function.args[:2])
    args = cgutils.unpack_tuple(builder, builder.load(function.args[3]))
    with cgutils.for_range(builder, count) as loop:
        thread = builder.add(first, loop.index)
        context.call_internal_no_propagate(
            builder, compiled.fndesc, compiled.signature, [*args, thread]
        )
    builder.ret_void()
    return function


@intrinsic
def in_parallel(typing: Any, kernel: Any, threads: Any, args: Any) -> Any:
    """Call `kernel(*args, thread)` for each thread number below `threads`, and wait for all."""
    signature = typing.resolve_function_type(kernel, (*args, types.int64), {})

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        compiled = kernel.dispatcher.overloads[signature.args]
        context.add_linking_libs([compiled.library])
        start, count, step, packed = (
            cgutils.alloca_once_value(builder, value)
            for value in (_WORD(0), values[1], _WORD(1), values[2])
        )
        worker = _worker(context, builder.module, compiled, packed.type)
        pointers = [
            builder.bitcast(value, _POINTER) for value in (worker, start, count, step, packed)
        ]
        pool = cgutils.get_or_insert_function(builder.module, _POOL, "numba_parallel_for")
        builder.call(
            pool, [*pointers, _WORD(0), _WORD(1), builder.trunc(values[1], ir.IntType(32))]
        )

    return types.void(kernel, types.int64, args), generate


@intrinsic
def call_remote(typing: Any, remote: Any, params: Any, left_out: Any, single: Any) -> Any:
    """Have the C function at the address remote[0] fill the sums, from rows that lie elsewhere."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        address, data = (builder.extract_value(view, 0) for view in values[:2])
        kind = ir.FunctionType(ir.VoidType(), [data.type, _WORD, _WORD])
        builder.call(
            builder.inttoptr(builder.load(address), kind.as_pointer()), [data, *values[2:]]
        )

    return types.void(remote, params, types.int64, types.int64), generate
