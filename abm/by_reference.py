"""Passing a named tuple of arrays between kernels as one pointer, like a structure in C.

Numba passes a tuple by value: each array's address, shape and strides are separate arguments, and a `Run` has over 500
of them. That is slow to compile and to call. Numba's own `structref` is no tuple in Python, and needs its allocator.
"""

import hashlib
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


def by_reference(named_tuple: Class) -> Class:
    """Pass this class, and any named tuples within it, by reference. Kernels can then read its fields only by name."""
    typeof_impl.register(named_tuple)(lambda value, _: _Reference(value))
    return named_tuple


class _Reference(numba.types.Type):  # type: ignore[misc]
    """Numba's type for a pointer to the fields of a named tuple like `value`."""

    def __init__(self, value: Any) -> None:
        self.fields = {
            name: _Reference(each) if hasattr(each, "_asdict") else numba.typeof(each)
            for name, each in value._asdict().items()
        }
        # Numba tells types apart by their names, and repeats those all over the code, so they should be short.
        super().__init__(f"{type(value).__name__}_{hashlib.sha256(repr(self.fields).encode()).hexdigest()[:16]}")


class _Layout(models.PrimitiveModel):  # type: ignore[misc]
    """The fields lie in their order, with those of an inner tuple in its place."""

    def __init__(self, layouts: Any, kind: _Reference) -> None:
        self.structure: Any = ir.LiteralStructType(
            layouts[each].structure if isinstance(each, _Reference) else layouts[each].get_value_type()
            for each in kind.fields.values()
        )
        super().__init__(layouts, kind, self.structure.as_pointer())


class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.fields.get(name)


def _read_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, pointer, 0, list(kind.fields).index(name))
    if isinstance(kind.fields[name], _Reference):
        return address
    field = builder.load(address)
    # No field changes while a kernel runs. Knowing that, the compiler reads it once for a loop, and can vectorise.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field


def _from_python(kind: _Reference, value: Any, call: Any) -> Any:
    """Copy the fields to the stack when Python calls a kernel. The arrays' contents are not copied."""

    def fill(kind: _Reference, value: Any, pointer: Any) -> None:
        for position, field in enumerate(kind.fields.values()):
            item = call.pyapi.tuple_getitem(value, position)
            address = cgutils.gep_inbounds(call.builder, pointer, 0, position)
            if isinstance(field, _Reference):
                fill(field, item, address)
            elif isinstance(field, numba.types.Array):
                call.pyapi.numba_array_adaptor(item, call.builder.bitcast(address, call.pyapi.voidptr))
            else:
                call.builder.store(call.unbox(field, item).value, address)

    pointer = cgutils.alloca_once(call.builder, call.context.data_model_manager[kind].structure)
    fill(kind, value, pointer)
    return NativeValue(pointer)


register_model(_Reference)(_Layout)
infer_getattr(_FieldTypes)
lower_getattr_generic(_Reference)(_read_field)
unbox(_Reference)(_from_python)
