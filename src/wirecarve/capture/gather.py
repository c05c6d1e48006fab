"""Reads one fixed layout at many offsets of a buffer."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wirecarve.model.frames import Buffer, Column


def layout(**fields: str) -> np.dtype[np.void]:
    """A packed record with these NumPy types, in order."""
    return np.dtype(list(fields.items()))


def gather(buffer: Buffer, offsets: Column, record: np.dtype[Any]) -> NDArray[Any]:
    """The record at each offset. One that would pass the buffer's end is arbitrary, so check lengths as well."""
    last = len(buffer) - record.itemsize
    if last < 0:
        return np.zeros(len(offsets), record)
    # As opaque bytes each record is copied in one piece, and not field by field.
    everywhere: NDArray[np.void] = np.ndarray((last + 1,), f"V{record.itemsize}", buffer, strides=(1,))
    return everywhere[np.minimum(offsets, last)].view(record)
