"""Records of NumPy arrays whose fields Python reads as attributes, as compiled code does."""

from __future__ import annotations

from functools import cache, partial
from operator import itemgetter
from typing import Any, Protocol, TypeVar, get_type_hints, overload

import numpy as np

T = TypeVar("T", covariant=True)
_Void: Any = np.void  # NumPy's stubs allow no subclass, although its own `record` is one


class Record(_Void):
    """A subclass lists its fields as annotations of `int` or `float`."""

    def __init_subclass__(cls) -> None:
        for name in cls.__annotations__:
            assert not hasattr(np.void, name), f"NumPy has a use for the name {name}"
            setattr(cls, name, property(itemgetter(name), partial(_set_field, name)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={self[name]}' for name in self.__annotations__)})"


def _set_field(name: str, record: Record, value: float) -> None:
    record[name] = value


@cache
def dtype_of(kind: type) -> np.dtype:
    """Every number takes one word of 8 bytes."""
    if kind in (int, float):
        return np.dtype(np.int64 if kind is int else np.float64)
    return np.dtype((kind, [(name, dtype_of(field)) for name, field in get_type_hints(kind).items()]), align=True)


class Rows(Protocol[T]):
    """An array of `T`, for the type checker. Only Python may index it by a field's name or a slice."""

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: str | slice | list[int] | np.ndarray) -> np.ndarray: ...
    def __setitem__(self, index: Any, value: Any) -> None: ...
    def __len__(self) -> int: ...
    def take(self, indices: list[int]) -> np.ndarray: ...
