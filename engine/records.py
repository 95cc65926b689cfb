"""Typed records: state that kernels change in place, with fields that mypy can check.

A `Record` subclass declares the fields of a numpy structured dtype. The class is never
instantiated. It is the static type of one element of an array from `zeros`, whose fields are
attributes in compiled kernels and in plain Python alike.

>>> class Smoother(Record):
...     updates: Int32
...     levels: Annotated[Float64Array, 3]
>>> smoothers = Smoother.zeros(2)
>>> smoothers[1].updates += 1
>>> smoothers[1].levels[2] = 0.5
>>> smoothers["updates"].tolist(), smoothers["levels"][1].tolist()
([0, 1], [0.0, 0.0, 0.5])

In plain Python a field is a numpy scalar, so arithmetic on it stays in its own width, whereas numba
widens it to 64 bits. Apply `int` or `float` to a narrow field where the two must agree.
"""

from collections.abc import Iterator
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Self,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
    overload,
)

import numpy as np
from numpy.typing import NDArray

Bool = Annotated[bool, np.dtype("?")]
Int32 = Annotated[int, np.dtype("<i4")]
Int64 = Annotated[int, np.dtype("<i8")]
UInt64 = Annotated[np.uint64, np.dtype("<u8")]
Float32 = Annotated[float, np.dtype("<f4")]
Float64 = Annotated[float, np.dtype("<f8")]

# An array field adds its shape: `Annotated[Float32Array, 8]` or `Annotated[Int32Array, 4, 16]`.
Int32Array = Annotated[NDArray[np.int32], np.dtype("<i4")]
Int64Array = Annotated[NDArray[np.int64], np.dtype("<i8")]
Float32Array = Annotated[NDArray[np.float32], np.dtype("<f4")]
Float64Array = Annotated[NDArray[np.float64], np.dtype("<f8")]

RecordType = TypeVar("RecordType", bound="Record")


class RecordArray(np.ndarray[Any, np.dtype[np.void]], Generic[RecordType]):
    """The static type of an array of records. At run time such an array is a plain `ndarray`.

    Integers select a record, slices select more records, and a field's name selects its column.
    """

    if TYPE_CHECKING:

        @overload  # type: ignore[override, no-overload-impl]
        def __getitem__(self, key: int | np.integer[Any] | tuple[int, ...]) -> RecordType: ...
        @overload
        def __getitem__(self, key: slice | tuple[int, slice]) -> Self: ...
        @overload
        def __getitem__(self, key: str) -> NDArray[Any]: ...
        def __iter__(self) -> Iterator[RecordType]: ...  # type: ignore[override]


class Record:
    """The base of classes whose annotations declare a record's fields, packed in that order.

    A field is one of this module's scalar or array types, or another `Record`.
    """

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True).items()
        fields = [_field(name, hint) for name, hint in hints if get_origin(hint) is not ClassVar]
        cls.dtype = np.dtype((np.record, fields))

    @classmethod
    def zeros(cls, *shape: int) -> RecordArray[Self]:
        """Return an array of records whose fields are all zero."""
        return cast(RecordArray[Self], np.zeros(shape, cls.dtype))

    @classmethod
    def from_array(cls, stored: NDArray[Any], **defaults: Any) -> RecordArray[Self]:
        """Copy stored records, matching their fields by name.

        A field that was not stored takes its value in `defaults`, and one that is gone is dropped.
        Raises `ValueError` for a field that has changed its shape, or is new and has no default.
        """
        if stored.dtype == cls.dtype:  # numpy would copy field by field, which is far slower.
            same = np.frombuffer(bytearray(stored.tobytes()), cls.dtype)
            return cast(RecordArray[Self], same.reshape(stored.shape))
        records = cls.zeros(*stored.shape)
        _copy_fields(stored, records, defaults)
        return records


def _copy_fields(stored: NDArray[Any], records: NDArray[Any], defaults: dict[str, Any]) -> None:
    for name in records.dtype.names or ():
        if name not in (stored.dtype.names or ()):
            if name not in defaults:
                raise ValueError(f"the stored records have no field {name!r}")
            records[name] = defaults[name]
        elif stored[name].shape != records[name].shape:
            raise ValueError(f"the stored field {name!r} has another shape")
        elif records[name].dtype.names:
            _copy_fields(stored[name], records[name], defaults)
        else:
            records[name] = stored[name]


def _field(name: str, hint: Any) -> tuple[str, np.dtype[Any], tuple[int, ...]]:
    if hasattr(np.record, name):
        raise TypeError(f"a record field cannot be called {name!r}: numpy's own attribute hides it")
    if isinstance(hint, type) and issubclass(hint, Record):
        return name, hint.dtype, ()
    if get_origin(hint) is not Annotated:
        raise TypeError(f"the record field {name!r} needs a sized type, such as Int32 or Float64")
    _, dtype, *shape = get_args(hint)
    return name, dtype, tuple(shape)
