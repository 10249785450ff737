"""Compiling functions with numba: kernels, which Python calls, and the helpers that only they call.

Numba optimises each function and turns it into machine code. It then copies the function into every caller and does
both again, so that one at the end of a chain of five calls is compiled five times. A helper is only translated for
LLVM, numba's compiler, and the rest is done once, in the kernel.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Numba's container of a function's code, without its last two steps."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        # This sets aside the copy for the callers. Of the original, numba goes on to need only the variables.
        self._get_module_for_linking()
        variables = (each for each in self._final_module.global_variables if each.linkage == binding.Linkage.common)
        self._final_module = binding.parse_assembly("\n".join(map(str, variables)))
        super()._finalize_final_module()


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def kernel(function: Function, cache: bool = True, **options: Any) -> Function:
    """Compile a function for Python to call, and keep the result between runs. The `options` are `numba.njit`'s."""
    # It lets go of Python's lock, so that the threads that feed the other workers go on meanwhile.
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}
    return cast(Function, numba.njit(cache=cache, **options)(function))


def helper(function: Function, **options: Any) -> Function:
    """Compile a function that must never be called from Python. The `options` are those of `numba.njit`."""
    options |= {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(pipeline_class=_HelperCompiler, **options)(function))


def call_built_in(builder: Any, name: str, *operands: Any) -> Any:
    """Write a call of one of LLVM's own functions of floats, or of vectors of them."""
    kind = operands[0].type
    name = f"llvm.{name}.{f'v{kind.count}' if isinstance(kind, ir.VectorType) else ''}f64"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * len(operands)), name)
    return builder.call(function, operands)
