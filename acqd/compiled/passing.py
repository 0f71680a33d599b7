"""Hands arrays to C, which trusts their shapes, types and layouts to have been checked here."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from acqd.compiled import library

Array = NDArray[Any]


def require(condition: object) -> None:
    if not condition:
        raise ValueError("the arrays do not fit the compiled loop")


def by_rows(array: Array, dtype: DTypeLike) -> tuple[Array, int]:
    """The array, copied unless each row is in one piece, and the elements from row to row."""
    flags = array.flags
    in_pieces = flags.c_contiguous or array[:1].flags.c_contiguous
    if array.dtype != dtype or not (flags.aligned and in_pieces):
        array = np.array(array, dtype, order="C")
    return array, array.strides[0] // array.itemsize


def whole(array: Array, dtype: DTypeLike, *shape: int) -> Array:
    """For reading."""
    require(array.shape == shape)
    return np.ascontiguousarray(array, dtype)


def in_place(array: Array, dtype: DTypeLike, *shape: int) -> Array:
    """For writing, where a copy would be of no use."""
    require(array.shape == shape and array.dtype == dtype and array.flags.carray)
    return array


def call(name: str, *arguments: Array | int) -> None:
    # In NumPy's C API the address of the data follows the object's header. This takes a sixth of
    # the time of `array.ctypes`, which would be most of a short call.
    pointer, size, header = ctypes.c_void_p.from_address, ctypes.c_ssize_t, object.__basicsize__
    given = [pointer(id(a) + header) if isinstance(a, np.ndarray) else size(a) for a in arguments]
    getattr(library.LIBRARY, name)(*given)
