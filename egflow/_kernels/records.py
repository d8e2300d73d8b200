"""Mutable records that Numba, mypy and interpreted code all read by attribute."""

import inspect
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, ClassVar, Protocol, Self, TypeVar, cast, overload

import numpy as np


class Record:
    """A subclass declares its fields by annotations, and is never instantiated.

    What stands for it is a NumPy record of its `dtype`. A kernel makes an array of them with
    `np.empty`, given that dtype as a global constant.
    """

    dtype: ClassVar[np.dtype[Any]]
    scalar_type: ClassVar[type[np.void]]

    def __init_subclass__(cls) -> None:
        # Properties are read four times faster than the attributes of an `np.record`.
        fields = inspect.get_annotations(cls)
        names = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.scalar_type"}
        cls.scalar_type = type(cls.__name__, (np.void,), names | {f: _field(f) for f in fields})
        cls.dtype = np.dtype((cls.scalar_type, np.dtype(list(fields.items()), align=True)))

    @classmethod
    def zeros(cls) -> Self:
        return cast(Self, np.zeros(1, cls.dtype)[0])


def _field(name: str) -> property:
    def write(record: np.void, value: Any) -> None:
        record[name] = value

    return property(itemgetter(name), write)


class CachedRecord:
    """Stands for a record during one interpreted call, and is read as fast as any Python object."""

    def __init__(self, record: np.void) -> None:
        vars(self).update({name: record[name] for name in record.dtype.names or ()}, _record=record)

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value  # type: ignore[attr-defined]
        self.__dict__[name] = self._record[name]  # type: ignore[attr-defined]


Row = TypeVar("Row", bound=Record, covariant=True)


class Records(Protocol[Row]):
    """A one-dimensional array of records."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Row]: ...
    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
