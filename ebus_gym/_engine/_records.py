"""Structured arrays, which give compiled code named fields."""

import math
from typing import Any

import numpy as np

from ebus_gym._engine._intrinsics import CACHE_LINE

Record = Any
"""One element of a structured array, with its fields as attributes."""
Records = Any
_HUGE_PAGE = 2 << 20


def record(*kinds: tuple[str, Any]) -> np.dtype[Any]:
    """From pairs of names, separated by spaces, and their type."""
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def table(dtype: np.dtype[Any], rows: int, **columns: Any) -> Records:
    """Other columns are zero."""
    filled = np.zeros(rows, dtype)
    for name, values in columns.items():
        filled[name] = values
    return filled


def rows_of(days: int, *layouts: tuple[np.dtype[Any], tuple[int, ...]]) -> list[Records]:
    """Zeroed arrays cut from one block. NumPy backs a block of 4 MB with huge pages, which steps faster."""
    sizes = [-(-days * dtype.itemsize * math.prod(shape) // CACHE_LINE) * CACHE_LINE for dtype, shape in layouts]
    alignment = _HUGE_PAGE if sum(sizes) > _HUGE_PAGE // 2 else CACHE_LINE
    block = np.zeros(sum(sizes) + 2 * alignment, np.uint8)
    starts = -block.ctypes.data % alignment + np.cumsum([0, *sizes[:-1]])
    return [
        np.ndarray((days, *shape), dtype, block, start) for (dtype, shape), start in zip(layouts, starts, strict=True)
    ]
