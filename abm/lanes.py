"""Running a kernel that is written for one replicate on several at once, with the processor's vector instructions.

Each replicate has a "lane". An array from `side_by_side` or `in_place` hides its axis of replicates from kernels: an
item of it is one number for each lane. `+ - * / < > >=`, the operators on bits, `min`, `max` and `abs` work on those
lane by lane, and so do the functions here, which also take plain numbers. An `if` cannot tell lanes apart, so use
`where` or `is_any`.

Such an array has a `len` and a `shape`. Give one index for every axis: a slice fails, and a negative index reads
outside the array.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_cast,
    lower_getattr,
    models,
    register_model,
    typeof_impl,
    unbox,
)
from numpy.typing import NDArray

from doseplan.abm.memory import aligned_zeros
from doseplan.simulate.compiling import call_built_in

LANES = 16
_CACHE_LINE_BYTES = 64


def side_by_side(replicates: Sequence[NDArray[Any]] | NDArray[Any]) -> NDArray[Any]:
    """Return a copy of up to `LANES` replicates' arrays, in which the lanes are neighbours in memory.

    Their numbers must have 8 bytes. Spare lanes repeat the last replicate.
    """
    by_lane = np.asarray(replicates).take(np.arange(LANES), axis=0, mode="clip")
    lanes = zeros(*by_lane.shape[1:]).view(by_lane.dtype)
    lanes.reshape(-1, LANES)[:] = by_lane.reshape(LANES, -1).T
    return lanes


def zeros(*shape: int) -> NDArray[np.float64]:
    """Return `side_by_side` of zeros with this shape. They begin on a line of the processor's cache."""
    return aligned_zeros(math.prod(shape) * LANES, float, _CACHE_LINE_BYTES).reshape(*shape, LANES).view(_SideBySide)


def in_place(replicates: NDArray[Any]) -> NDArray[Any]:
    """Return a view of an array whose first axis is up to `LANES` replicates. It is slower than `side_by_side`."""
    return replicates.view(_InPlace)


class _SideBySide(np.ndarray):
    """An array whose last axis is the lanes."""

    __numba_array_subtype_dispatch__ = True


class _InPlace(np.ndarray):
    """An array whose first axis is the replicates. Spare lanes read and write the last one."""

    __numba_array_subtype_dispatch__ = True


# The rest teaches numba these types, and translates each operation into one instruction of LLVM, its compiler.


class _Lanes(types.Type):  # type: ignore[misc]
    """A number or a truth value in each lane. A plain number beside it is repeated in every lane."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes_{dtype}")

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None


class _LanesLayout(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, layouts: Any, kind: _Lanes) -> None:
        super().__init__(layouts, kind, ir.VectorType(layouts[kind.dtype].get_value_type(), LANES))


class _LaneArray(types.Type):  # type: ignore[misc]
    """One of the two kinds of array. Its `ndim` counts the axis of lanes, and its `axes` are the others."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.dtype, self.ndim, self.is_in_place = numba.from_dtype(array.dtype), array.ndim, isinstance(array, _InPlace)
        self.axes = range(self.is_in_place, self.is_in_place + self.ndim - 1)
        super().__init__(f"{type(array).__name__}_{self.dtype}_{self.ndim}")


class _Shape(AttributeTemplate):  # type: ignore[misc]
    key = _LaneArray

    def resolve_shape(self, kind: _LaneArray) -> Any:
        return types.UniTuple(types.intp, len(kind.axes))


def _array_from_python(kind: _LaneArray, value: Any, call: Any) -> Any:
    pointer = cgutils.alloca_once(call.builder, call.context.get_value_type(kind))
    call.pyapi.numba_array_adaptor(value, call.builder.bitcast(pointer, call.pyapi.voidptr))
    return NativeValue(call.builder.load(pointer))


def _parts(context: Any, builder: Any, kind: _LaneArray, array: Any) -> tuple[Any, list[Any], list[Any]]:
    """Return an array's address, and the length and the stride in bytes of every axis."""
    fields = cgutils.create_struct_proxy(kind)(context, builder, value=array)
    return fields.data, cgutils.unpack_tuple(builder, fields.shape), cgutils.unpack_tuple(builder, fields.strides)


def _shape(context: Any, builder: Any, kind: _LaneArray, array: Any) -> Any:
    lengths = _parts(context, builder, kind, array)[1]
    return cgutils.pack_array(builder, [lengths[axis] for axis in kind.axes])


def _addresses(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> list[Any]:
    """Return where an item is: in one place if its lanes lie side by side, and otherwise in one for each."""
    kind, (data, lengths, strides) = kinds[0], _parts(context, builder, kinds[0], array)

    def moved(address: Any, count: Any, axis: int) -> Any:
        return builder.gep(address, [builder.mul(count, strides[axis])], inbounds=True)

    address = builder.bitcast(data, cgutils.voidptr_t)
    for axis, position in zip(
        kind.axes, cgutils.unpack_tuple(builder, index) if len(kind.axes) > 1 else [index], strict=True
    ):
        address = moved(address, position, axis)
    if not kind.is_in_place:
        return [builder.bitcast(address, context.get_value_type(_Lanes(kind.dtype)).as_pointer())]
    last = builder.sub(lengths[0], cgutils.intp_t(1))
    rows = (
        builder.select(builder.icmp_signed("<", last, each), last, each) for each in map(cgutils.intp_t, range(LANES))
    )
    return [builder.bitcast(moved(address, row, 0), data.type) for row in rows]


def _index_of(array: _LaneArray) -> Any:
    return types.UniTuple(types.intp, len(array.axes)) if len(array.axes) > 1 else types.intp


def _read(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    items = [builder.load(address, align=8) for address in _addresses(context, builder, call.args, *arguments)]
    return _vector(builder, items) if call.args[0].is_in_place else items[0]


def _write(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    array, index, value = arguments
    for lane, address in enumerate(_addresses(context, builder, call.args, array, index)):
        item = builder.extract_element(value, cgutils.int32_t(lane)) if call.args[0].is_in_place else value
        builder.store(item, address, align=8)
    return context.get_dummy_value()


def _vector(builder: Any, items: list[Any]) -> Any:
    vector = ir.VectorType(items[0].type, LANES)(ir.Undefined)
    for lane, item in enumerate(items):
        vector = builder.insert_element(vector, item, cgutils.int32_t(lane))
    return vector


def _in_every_lane(context: Any, builder: Any, kind: Any, lanes: _Lanes, value: Any) -> Any:
    first = builder.insert_element(
        context.get_value_type(lanes)(ir.Undefined), context.cast(builder, value, kind, lanes.dtype), cgutils.int32_t(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))


def _teach(function: Any, kinds: tuple[Any, ...], types_of: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Define a function for arguments of these `kinds`. `types_of` gives the call's signature, or None for others."""

    def generic(_: Any, arguments: Any, keywords: Any) -> Any:
        return types_of(*arguments) if len(arguments) == len(kinds) else None

    infer_global(function)(type("Lanewise", (AbstractTemplate,), {"generic": generic}))
    lower_builtin(function, *kinds)(emit)


def _teach_array(function: Any, operands: int, types_of: Callable[[_LaneArray], Any], emit: Callable[..., Any]) -> None:
    kinds = (_LaneArray, *[types.Any] * operands)
    _teach(function, kinds, lambda array, *_: types_of(array) if isinstance(array, _LaneArray) else None, emit)


def _teach_lanewise(name: Any, emit: Callable[..., Any], operands: int = 2, gives: Any = None) -> None:
    """Define an operation, given what emits it from the builder, the type in a lane, and the operands."""

    def types_of(*kinds: Any) -> Any:
        lanes = _lanes_among(*kinds)
        return lanes and signature(_Lanes(gives) if gives else lanes, *[lanes] * operands)

    def lower(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return emit(builder, call.args[0].dtype, *arguments)

    _teach(name, (_Lanes,) * operands, types_of, lower)


def _lanes_among(*kinds: Any) -> Any:
    return next((each for each in kinds if isinstance(each, _Lanes)), None)


def _instruction(for_floats: str, for_signed: str, for_unsigned: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, *operands: Any) -> Any:
        name = for_floats if dtype == types.float64 else for_signed if dtype == types.int64 else for_unsigned
        return getattr(builder, name)(*operands)

    return emit


def _of_a_float(name: str, kind: Any) -> Any:
    kind = _like(kind, types.float64)
    return signature(kind, kind), lambda _, builder, call, operands: call_built_in(builder, name, *operands)


def _polynomial(context: Any, coefficients: Any, x: Any) -> Any:
    """Join the terms in pairs, and those in pairs again (Estrin's scheme), so that few steps wait for another.

    Each step is one fused instruction, which rounds the same way in every loop and on every processor.
    """

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        given, power = cgutils.unpack_tuple(builder, operands[0]), operands[1]
        terms = [context.cast(builder, each, types.float64, x) for each in reversed(given)]
        while len(terms) > 1:
            neighbours = zip(terms[::2], terms[1::2], strict=False)
            pairs = [call_built_in(builder, "fma", high, power, low) for low, high in neighbours]
            terms, power = pairs + terms[2 * len(pairs) :], builder.fmul(power, power)
        return terms[0]

    return signature(x, coefficients, x), emit


def _like(kind: Any, dtype: Any) -> Any:
    return _Lanes(dtype) if isinstance(kind, _Lanes) else dtype


def _where(context: Any, condition: Any, chosen: Any, other: Any) -> Any:
    kind = _lanes_among(chosen, other) or _like(condition, types.float64)
    return signature(kind, condition, kind, kind), lambda _, builder, call, operands: builder.select(*operands)


def _is_any(context: Any, condition: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        bits = builder.bitcast(operands[0], ir.IntType(LANES if isinstance(condition, _Lanes) else 1))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), emit


def _converted(context: Any, value: Any, to: Any) -> Any:
    kind = _like(value, to.instance_type)

    def emit(context: Any, builder: Any, call: Any, operands: Any) -> Any:
        if not isinstance(kind, _Lanes):
            return context.cast(builder, operands[0], value, kind)
        # The other conversions in use are between signed and unsigned, which leave the bits as they are.
        convert = {types.float64: builder.sitofp, types.int32: builder.trunc}.get(kind.dtype, builder.bitcast)
        return convert(operands[0], context.get_value_type(kind))

    return signature(kind, value, to), emit


def _reinterpret(context: Any, value: Any) -> Any:
    kind = _like(value, types.int64 if value == _like(value, types.float64) else types.float64)
    return signature(kind, value), lambda context, builder, _, operands: builder.bitcast(
        *operands, context.get_value_type(kind)
    )


where: Callable[[Any, float, float], float] = intrinsic(_where)
"""In a kernel, return the second argument where the first is true, and the third elsewhere."""
is_any: Callable[[Any], bool] = intrinsic(_is_any)
"""In a kernel, return whether something is true in any lane."""
floor: Callable[[float], float] = intrinsic(lambda _, value: _of_a_float("floor", value))
square_root: Callable[[float], float] = intrinsic(lambda _, value: _of_a_float("sqrt", value))
polynomial: Callable[[tuple[float, ...], float], float] = intrinsic(_polynomial)
"""In a kernel, return a polynomial in the second argument, given its coefficients with the highest power first."""
converted: Callable[[Any, type], Any] = intrinsic(_converted)
"""In a kernel, return an integer as one of NumPy's types."""
reinterpret: Callable[[Any], Any] = intrinsic(_reinterpret)
"""In a kernel, return the bits of a float64 as an int64, or the reverse."""

register_model(_Lanes)(_LanesLayout)
register_model(_LaneArray)(models.ArrayModel)
for _array in (_SideBySide, _InPlace):
    typeof_impl.register(_array)(lambda value, _: _LaneArray(value))
unbox(_LaneArray)(_array_from_python)
infer_getattr(_Shape)
lower_getattr(_LaneArray, "shape")(_shape)
for _plain in (types.Number, types.Boolean):
    lower_cast(_plain, _Lanes)(_in_every_lane)
_teach_array(len, 0, types.intp, lambda c, b, call, array: b.extract_value(_shape(c, b, *call.args, *array), 0))
_teach_array(operator.getitem, 1, lambda array: signature(_Lanes(array.dtype), array, _index_of(array)), _read)
_teach_array(operator.setitem, 2, lambda array: types.void(array, _index_of(array), _Lanes(array.dtype)), _write)
for _name, _instructions in {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "truediv": ("fdiv", "", ""),
    "and": ("", "and_", "and_"),
    "or": ("", "or_", "or_"),
    "xor": ("", "xor", "xor"),
    "lshift": ("", "shl", "shl"),
    "rshift": ("", "ashr", "lshr"),
}.items():
    for _prefix in ("", "i"):
        _teach_lanewise(getattr(operator, f"__{_prefix}{_name}__"), _instruction(*_instructions))
for _function, _sign in {operator.lt: "<", operator.gt: ">", operator.ge: ">="}.items():
    _teach_lanewise(
        _function, lambda builder, _, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b), gives=types.boolean
    )
_teach_lanewise(operator.neg, _instruction("fneg", "neg", ""), operands=1)
_teach_lanewise(abs, lambda builder, _, value: call_built_in(builder, "fabs", value), operands=1)
_teach_lanewise(min, lambda builder, _, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_teach_lanewise(max, lambda builder, _, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
