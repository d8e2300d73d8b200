"""Mutable records that Numba, mypy and plain Python all read by attribute."""

from collections.abc import Iterator
from typing import Any, ClassVar, Protocol, Self, TypeVar, cast, overload

import numpy as np


class Record:
    """A subclass declares its fields by annotations, and is never instantiated.

    What stands for it is a NumPy record of its `dtype`. A kernel makes an array of them with
    `np.empty`, given that dtype as a global constant.
    """

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        cls.dtype = np.dtype((np.record, list(cls.__annotations__.items())), align=True)

    @classmethod
    def zeros(cls) -> Self:
        return cast(Self, np.zeros(1, cls.dtype)[0])


Row = TypeVar("Row", bound=Record, covariant=True)


class Records(Protocol[Row]):
    """A one-dimensional array of records."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Row]: ...
    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
