"""A CasADi function of one stratum, compiled into machine code that works it out for all strata.

CasADi takes a few nanoseconds to fetch each operation, and would fetch every one again for each stratum. Here each
becomes one instruction of LLVM, numba's compiler, which acts on several strata at a time. The kernels that play a tape
know it only by its address, so they are compiled once for all models.
"""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, NoReturn, Self

import casadi
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from doseplan.scenario.schema import Floats
from doseplan.simulate.compiling import call_built_in

_WIDTHS = (8, 4, 2, 1)
"""How many strata an instruction can take."""
_FLOATS = ir.DoubleType().as_pointer()
_CALL = ir.FunctionType(ir.VoidType(), [_FLOATS.as_pointer(), cgutils.intp_t])
"""A tape is called with the addresses of its parameters, its other inputs and its outputs, and the number of strata."""
_libraries: list[Any] = []
"""Numba's containers of the tapes' code. It never frees that code, and expects them to last as long."""


class Tape(NamedTuple):
    """The compiled function, with its `parameters`. Those and every input and output have the shape (row, stratum)."""

    address: int
    output_rows: Any
    """How many rows each output has."""
    parameters: Floats

    @classmethod
    def of(cls, function: Any, strata: int) -> Self:
        """Return the tape of a function whose first input is the parameters. Those are still to be filled in."""
        with global_compiler_lock:
            name = f"tape_{len(_libraries)}"
            _libraries.append(library := cpu_target.target_context.codegen().create_library(name))
            module = library.create_ir_module(name)
            _translate(function, ir.Function(module, _CALL, name), next(each for each in _WIDTHS if each <= strata))
            library.add_ir_module(module)
            address = library.get_pointer_to_function(name)
        return cls(
            address, np.array([function.nnz_out(each) for each in range(function.n_out())]), np.zeros((0, strata))
        )

    def __call__(self, *inputs: Floats) -> Floats:
        """Return the first output, given the inputs after the parameters."""
        strata = self.parameters.shape[1]
        outputs = [np.empty((rows, strata)) for rows in self.output_rows]
        arrays = [self.parameters, *(np.ascontiguousarray(each, dtype=float) for each in inputs), *outputs]
        addresses = np.array([each.ctypes.data for each in arrays], dtype=np.uintp)
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_ssize_t)(self.address)(addresses.ctypes.data, strata)
        return outputs[0]

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise TypeError("a tape's address means nothing to another process")


def _play(context: Any, tape: Any, arrays: Any) -> Any:
    kinds = [tape.types[-1], *arrays.types]
    assert all(each.layout == "C" for each in kinds)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (address, _, parameters), others = (cgutils.unpack_tuple(builder, each) for each in arguments)
        held = [
            context.make_array(kind)(context, builder, each)
            for kind, each in zip(kinds, [parameters, *others], strict=True)
        ]
        addresses = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, [each.data for each in held]))
        function, strata = builder.inttoptr(address, _CALL.as_pointer()), builder.extract_value(held[0].shape, 1)
        builder.call(function, [builder.bitcast(addresses, _CALL.args[0]), strata])
        return context.get_dummy_value()

    return numba.void(tape, arrays), emit


play: Callable[[Tape, tuple[Floats, ...]], None] = intrinsic(_play)
"""In a kernel, fill the outputs. The arrays are the inputs after the parameters, and then the outputs, none twice."""


def _translate(function: Any, into: Any, width: int) -> None:
    """Write the loop over the strata, `width` at a time. Its last turn may repeat some of the turn before."""
    builder, (addresses, strata) = ir.IRBuilder(into.append_basic_block()), into.args
    index, vector = cgutils.intp_t, ir.VectorType(ir.DoubleType(), width)
    arrays = [builder.load(builder.gep(addresses, [index(each)])) for each in range(function.n_in() + function.n_out())]
    operations, last = _operations(builder, vector), builder.sub(strata, index(width))
    with cgutils.for_range_slice(builder, index(0), strata, index(width)) as (next_one, _):
        first = builder.select(builder.icmp_signed("<", next_one, last), next_one, last)

        def place(array: int, row: int) -> Any:
            offset = builder.add(builder.mul(strata, index(row)), first)
            return builder.bitcast(builder.gep(arrays[array], [offset]), vector.as_pointer())

        registers: dict[int, Any] = {}
        for number in range(function.n_instructions()):
            kind, read = function.instruction_id(number), function.instruction_input(number)
            written = function.instruction_output(number)
            if kind == casadi.OP_OUTPUT:
                builder.store(registers[read[0]], place(function.n_in() + written[0], written[1]), align=8)
            elif kind == casadi.OP_INPUT:
                registers[written[0]] = builder.load(place(*read), align=8)
            elif kind == casadi.OP_CONST:
                registers[written[0]] = vector([function.instruction_constant(number)] * width)
            else:
                registers[written[0]] = operations[kind](*(registers[each] for each in read))
    builder.ret_void()


def _operations(builder: Any, vector: Any) -> dict[int, Callable[..., Any]]:
    """Return what writes each of CasADi's operations."""
    zero, one = (vector([each] * vector.count) for each in (0.0, 1.0))

    def truth(comparison: str, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, x, y), one, zero)

    def first_if(comparison: str, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, x, y), x, y)

    return {
        casadi.OP_ADD: builder.fadd,
        casadi.OP_SUB: builder.fsub,
        casadi.OP_MUL: builder.fmul,
        casadi.OP_DIV: builder.fdiv,
        casadi.OP_FMIN: partial(first_if, "<"),
        casadi.OP_FMAX: partial(first_if, ">"),
        casadi.OP_LE: partial(truth, "<="),
        casadi.OP_LT: partial(truth, "<"),
        casadi.OP_FABS: partial(call_built_in, builder, "fabs"),
        casadi.OP_EXP: partial(call_built_in, builder, "exp"),
        casadi.OP_SIGN: lambda x: builder.fsub(truth(">", x, zero), truth("<", x, zero)),
        casadi.OP_SQ: lambda x: builder.fmul(x, x),
        casadi.OP_TWICE: lambda x: builder.fadd(x, x),
        casadi.OP_NEG: partial(builder.fsub, zero),
        casadi.OP_INV: partial(builder.fdiv, one),
        casadi.OP_NOT: partial(builder.fsub, one),
    }
