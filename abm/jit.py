"""Compiling functions with numba, and caching the result between runs. A compiled function is called a kernel.

Kernels often cast an index to `np.uint64`, which spares them numba's check for a negative index.
"""

import hashlib
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import Any, cast

import numba
import platformdirs
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from doseplan.simulate import compiling
from doseplan.simulate.compiling import Function


@cache
def cache_folder() -> Path | None:
    """Return a writable folder for the kernels of this exact source code, or None if there is none.

    Numba's own check misses an edit to a called function in another file, so the folder's name holds a hash of every
    file in `abm`.
    """
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))
    root = Path(numba.config.CACHE_DIR or platformdirs.user_cache_path("doseplan"))
    folder = root / f"kernels-{source.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        warnings.warn(f"{root} is not writable, so every run compiles again; set NUMBA_CACHE_DIR", stacklevel=1)
        return None
    return folder


def _entry_point(function: Function) -> Any:
    """Compile a function for Python to call, and keep the result between runs."""
    folder, chosen = cache_folder(), numba.config.CACHE_DIR
    # Numba reads the setting while decorating, so other code in the process keeps its own.
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return compiling.kernel(function, cache=folder is not None, _nrt=False)
    finally:
        numba.config.CACHE_DIR = chosen


def helper(function: Function) -> Function:
    """Compile a kernel that must never be called from Python."""
    # No kernel allocates, and without reference counts passing arrays between kernels costs nothing.
    return compiling.helper(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a `helper` that is written out in each caller, however long it is."""
    return compiling.helper(function, _nrt=False, forceinline=True)


def kernel(function: Function) -> Function:
    """Compile a function of numbers, arrays and named tuples of them. The function must not allocate arrays.

    Python calls its entry point, while other kernels see a `helper`. Each is compiled only if it is used.
    """
    both: Any = update_wrapper(partial(_entry_point(function)), function)
    both.helper = helper(function)
    both._numba_type_ = numba.typeof(both.helper)
    return cast(Function, both)


class BoundKernel:
    """A kernel with its arrays bound, so that it is called with only its numbers, such as the day.

    Numba works out the types of the arguments at every call, and for so many arrays that takes as long as a day of the
    `counts` engine. After the first call, this class therefore calls the compiled code directly.
    """

    def __init__(self, function: Any, *arrays: Any) -> None:
        self._function, self._call, self._arrays = function.func, function.func, arrays

    def __call__(self, *numbers: float) -> Any:
        result = self._call(*self._arrays, *numbers)
        if self._call is self._function and (versions := list(getattr(self._function, "overloads", {}).values())):
            if len(versions) > 1:
                versions = [self._function.overloads[tuple(map(numba.typeof, (*self._arrays, *numbers)))]]
            self._call = versions[0].entry_point
        return result


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (1, 3, 1)]  # For writing, into every cache level, as data.
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *flags])
        return context.get_dummy_value()

    return numba.void(array, index), generate


def _lowest_bit(context: Any, word: Any) -> Any:
    return numba.int64(word), lambda _, builder, signature, arguments: builder.cttz(arguments[0], cgutils.true_bit)


prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
"""In a kernel, start loading `array[index]` into the processor's cache, without waiting for it."""
lowest_bit: Callable[[Any], int] = intrinsic(_lowest_bit)
"""In a kernel, return the position of the lowest set bit of a 64-bit word, which must not be 0."""
plain: Callable[[int], int] = numba.int64
"""In a kernel, return a constant as any other integer. Numba would compile a function anew for the constant itself."""
