"""Records of numbers and flat arrays, shared between Python and compiled code.

A kernel gets one pointer to a `Struct`. Numba's own arrays and tuples carry reference counts,
which threads fight over, and are passed as dozens of arguments, which is slow to compile and
to call. The arrays here are a pointer and a length; kernels index them and take their `len`,
and nothing else. With NUMBA_BOUNDSCHECK=1, an index out of range stops the process.
"""

import ctypes
import hashlib
import inspect
import operator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]

BYTE_POINTER = ir.IntType(8).as_pointer()
WORD = ir.IntType(64)

_DTYPES: dict[Any, Any] = {
    Floats: np.dtype(np.float64),
    Ints: np.dtype(np.int32),
    Longs: np.dtype(np.int64),
}
_SCALARS = {float: types.float64, int: types.int64, bool: types.int64}


def _digest() -> str:
    """A hash of all source that kernels are made of.

    Numba's cache notices a change in a kernel's own file, but not in those of its helpers.
    With the hash in the name of every argument type, it notices both.
    """
    digest = hashlib.sha256(str(config.BOUNDSCHECK).encode())
    for path in sorted(Path(__file__).parents[1].glob("*/*.py")):
        source = path.read_bytes()
        if path.parent.name == "engine" or path.name == "intervals.py" or b"\n@kernel" in source:
            digest.update(source)
    return digest.hexdigest()[:12]


_DIGEST = _digest()


class VectorType(types.Type):
    """Numba's type for an array in a struct."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector[{dtype}]")


class StructType(types.Type):
    """Numba's type for a pointer to a struct; `fields` maps names to types and offsets."""

    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(f"{name}.{_DIGEST}")


class Struct:
    """Base class. Fields are annotated as float, int, bool, an array type or another struct.

    Those that are not given are zero or empty. Kernels may assign to numbers and to elements.
    """

    numba_type: ClassVar[StructType]
    _layout: ClassVar[Any]
    _kinds: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        cls._kinds = inspect.get_annotations(cls)
        c_fields: list[tuple[str, Any]] = []
        fields = {}
        for name, kind in cls._kinds.items():
            offset = 8 * len(c_fields)
            c_fields.append((name, ctypes.c_double if kind is float else ctypes.c_int64))
            if kind in _DTYPES:
                c_fields.append((f"{name}#", ctypes.c_int64))
            fields[name] = numba_type(kind), offset
        cls._layout = type(cls.__name__, (ctypes.Structure,), {"_fields_": c_fields})
        cls.numba_type = StructType(f"{cls.__module__}.{cls.__name__}", fields)

    def __init__(self, **fields: Any) -> None:
        self.__dict__["_memory"] = self._layout()
        for name, value in fields.items():
            self.__setattr__(name, value)

    @property
    def address(self) -> int:
        """Where the struct lies; valid for as long as this object lives."""
        return ctypes.addressof(self._memory)

    def __setattr__(self, name: str, value: Any) -> None:
        kind = self._kinds[name]
        if kind not in _SCALARS:
            if kind in _DTYPES:
                self.__dict__[name] = value = np.ascontiguousarray(value, _DTYPES[kind])
                setattr(self._memory, f"{name}#", value.size)
                value = value.ctypes.data
            else:
                self.__dict__[name] = value
                value = value.address
        setattr(self._memory, name, value)

    def __getattr__(self, name: str) -> Any:
        if self._kinds.get(name) in _SCALARS:
            return getattr(self._memory, name)
        raise AttributeError(name)


Struct.numba_type = StructType("Struct", {})  # a field of this type takes any struct, unread


def numba_type(annotation: Any) -> Any:
    """The Numba type for an annotation."""
    if annotation in _DTYPES:
        return VectorType(getattr(types, _DTYPES[annotation].name))
    return _SCALARS.get(annotation) or annotation.numba_type


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, BYTE_POINTER)


@register_model(VectorType)
class _VectorModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(
            manager, kind, [("data", types.CPointer(kind.dtype)), ("size", types.int64)]
        )


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][0] if name in struct.fields else None


def _tagged(builder: Any, access: Any, name: str) -> Any:
    """Tell LLVM that this access overlaps none with another name, so values stay in registers."""
    add, zero = builder.module.add_metadata, WORD(0)
    kind = add([name, add(["sbmlevo"]), zero])
    access.set_metadata("tbaa", add([kind, kind, zero]))
    return access


def _field(builder: Any, struct: Any, offset: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(struct, [WORD(offset)], inbounds=True), kind.as_pointer())


def _fixed_field(builder: Any, struct: Any, offset: int, kind: Any) -> Any:
    value = builder.load(_field(builder, struct, offset, kind))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    kind, offset = struct.fields[name]
    if isinstance(kind, StructType):
        return _fixed_field(builder, pointer, offset, BYTE_POINTER)
    if isinstance(kind, VectorType):
        data = _fixed_field(
            builder, pointer, offset, context.get_value_type(kind.dtype).as_pointer()
        )
        size = _fixed_field(builder, pointer, offset + 8, WORD)
        return cgutils.make_anonymous_struct(builder, [data, size])
    value = builder.load(_field(builder, pointer, offset, context.get_value_type(kind)))
    return _tagged(builder, value, f"{struct.name}.{name}")


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    kind, offset = struct.fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"kernels cannot replace {struct.name}.{name}")
    value = context.cast(builder, arguments[1], given, kind)
    store = builder.store(value, _field(builder, arguments[0], offset, value.type))
    _tagged(builder, store, f"{struct.name}.{name}")


@type_callable(operator.getitem)
def _type_get_item(_: Any) -> Any:
    def typer(vector: Any, index: Any) -> Any:
        if isinstance(vector, VectorType) and isinstance(index, types.Integer):
            return types.float64 if vector.dtype == types.float64 else types.int64
        return None

    return typer


@type_callable(operator.setitem)
def _type_set_item(_: Any) -> Any:
    def typer(vector: Any, index: Any, value: Any) -> Any:
        return types.none if isinstance(vector, VectorType) else None

    return typer


@type_callable(len)
def _type_len(_: Any) -> Any:
    return lambda vector: types.int64 if isinstance(vector, VectorType) else None


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.int64)
    if config.BOUNDSCHECK:
        with builder.if_then(
            builder.icmp_unsigned(">=", index, builder.extract_value(arguments[0], 1))
        ):
            trap = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, trap, "llvm.trap"), [])
    return builder.gep(builder.extract_value(arguments[0], 0), [index], inbounds=True)


@lower_builtin(operator.getitem, VectorType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].dtype
    value = builder.load(_element(context, builder, signature, arguments))
    return context.cast(builder, _tagged(builder, value, dtype.name), dtype, signature.return_type)


@lower_builtin(operator.setitem, VectorType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].dtype
    value = context.cast(builder, arguments[2], signature.args[2], dtype)
    _tagged(
        builder, builder.store(value, _element(context, builder, signature, arguments)), dtype.name
    )
    return context.get_dummy_value()


@lower_builtin(len, VectorType)
def _len(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)
