"""The engine by itself, on NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import Field, order_of, thread_count
from ._errors import InvalidError


def kernel() -> str:
    """The name of the SIMD kernel that this CPU gets."""
    return _native.kernel()


def matmul(
    matrix: ArrayLike,
    rows: ArrayLike,
    field: Field = "gf256",
    *,
    out: NDArray[Any] | None = None,
    threads: int | None = None,
) -> NDArray[Any]:
    """`matrix @ rows` in a finite field. There is no privacy here: it is the engine by itself.

    Elements are `uint8` in "gf256", which is modulo 0x11D; `uint32` in "p31" and smaller primes;
    and `uint64` in "p61". C-contiguous arrays of integers of that size are not copied, and must not
    be changed meanwhile. A `matrix` of one dimension gives one row.
    """
    order = order_of(field)
    dtype = np.dtype(np.uint8 if order == 256 else np.uint32 if order < 2**31 else np.uint64)
    left, right = _elements("matrix", matrix, dtype, order), _elements("rows", rows, dtype, order)
    if left.ndim not in (1, 2) or right.ndim != 2 or left.shape[-1] != len(right):
        raise InvalidError(f"the shapes {left.shape} and {right.shape} cannot be multiplied")
    shape = (*left.shape[:-1], right.shape[1])
    if out is None:
        out = np.empty(shape, dtype)
    elif (
        out.shape != shape or out.dtype != dtype or not (out.flags.c_contiguous and out.flags.writeable)
    ):
        raise InvalidError(f"out must be a writable, C-contiguous array of {dtype} with shape {shape}")
    elif np.may_share_memory(out, left) or np.may_share_memory(out, right):
        raise InvalidError("out must not overlap the matrix or the rows")
    if len(right) == 0:
        out[...] = 0
    else:
        _native.product(
            order, [_bytes(left), _bytes(right)], len(right), _bytes(out), thread_count(threads)
        )
    return out


def _elements(name: str, values: ArrayLike, dtype: np.dtype[Any], order: int) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind not in "biu" and array.size:
        raise TypeError(f"{name} must hold integers, not {array.dtype}")
    # In a prime field a negative number turns into one that the engine refuses as too large.
    if array.dtype == dtype or (array.dtype == f"i{dtype.itemsize}" and order != 256):
        return np.asarray(array, order="C").view(dtype)
    if array.size and not 0 <= int(array.min()) <= int(array.max()) < order:
        raise InvalidError(f"{name} must hold numbers from 0 to {order - 1}")
    return array.astype(dtype, order="C")


def _bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    return np.asarray(array).reshape(-1).view(np.uint8)
