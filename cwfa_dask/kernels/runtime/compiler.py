"""Numba's compiler without the work that inner kernels do not need. It is a newcomer's wait."""

from functools import cache
from types import SimpleNamespace
from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target


class _NoEnvironment:
    def set_env(self, name: str, environment: Any) -> None:
        """Kernels touch no Python object."""


class _LinkedOnly(JITCodeLibrary):
    """Code that only other kernels call: it is optimised and made native once, inside them.

    Numba would do both again for every level of the call tree, with all the levels below it.
    """

    @property
    def codegen(self) -> Any:
        return _NoEnvironment() if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        # Numba builds a pipeline of passes for each declaration too, and those are the most.
        module.data_layout = self._codegen._data_layout
        bodies = [function for function in module.functions if not function.is_declaration]
        super()._optimize_functions(SimpleNamespace(functions=bodies))

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


# Passes for what kernels never contain: closures, `with`, overloads to inline, array expressions.
_NEEDLESS = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)


@cache
class _Remembering:
    """A typing context that resolves each call once. Numba tries all of an operator's overloads."""

    def __init__(self, context: Any) -> None:
        self._context, self._signatures = context, dict[Any, Any]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        key = function, tuple(args), tuple(dict(keywords).items())
        if self._signatures.get(key) is None:
            self._signatures[key] = self._context.resolve_function_type(function, args, keywords)
        return self._signatures[key]


@cache
def _size(kind: Any) -> int:
    """In bytes. Numba prints and parses a module to learn it, for each variable."""
    return int(cpu_target.target_context.get_abi_sizeof(kind))


class InnerCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0] not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        self.state.typingctx = _Remembering(self.state.typingctx)
        self.state.targetctx.get_abi_sizeof = _size  # this context is the compiler's own copy
        return super().compile_extra(function)
