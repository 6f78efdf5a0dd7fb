"""One file with each variable of a stored sweep at all its points, so that reading need not open each point.

It is only a copy. Whenever it is missing, damaged or out of date, the points' own files are read.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from pgflex.errors import CaseError
from pgflex.io.files import atomic
from pgflex.io.netcdf import NETCDF_LOCK
from pgflex.sweeps.assembly import Slot

_VALUES_AT_ONCE = 2**20  # so that memory does not grow with the sweep


@contextmanager
def _opened(path: Path, mode: str = "r") -> Iterator[Any]:
    import netCDF4

    with NETCDF_LOCK, NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path, mode) as file:  # type: ignore[arg-type]
        file.set_auto_mask(False)
        yield file


@dataclass(frozen=True)
class Gathered:
    """The gathered file. `state` is a digest of the points' files; `read` gives one point's variable."""

    path: Path
    state: str
    keys: np.ndarray
    read: Callable[[str, str], Any]

    def is_current(self) -> bool:
        with suppress(OSError, RuntimeError, AttributeError), _opened(self.path) as file:
            return file.state == self.state
        return False

    def write(self, slots: Sequence[Slot]) -> None:
        """Write the file if there is room for it. The sweep is whole without it."""
        keys, count = self.keys.ravel(), _points_at_once(sum(math.prod(slot.shape) for slot in slots))
        with suppress(CaseError, RuntimeError), atomic(self.path) as scratch:
            with _opened(scratch, "w") as file:
                file.state = self.state
                file.createDimension("sweep point", len(keys))
                for slot in slots:
                    for dim in set(slot.dims) - set(file.dimensions):
                        file.createDimension(dim, slot.shape[slot.dims.index(dim)])
                    kind = str if slot.dtype is object else float
                    file.createVariable(slot.name, kind, ("sweep point", *slot.dims))
            for first in range(0, len(keys), count):
                readers = [partial(self.read, key) for key in keys[first : first + count]]
                points = [[slot.fit(read) for slot in slots] for read in readers]
                with _opened(scratch, "a") as file:
                    for slot, values in zip(slots, zip(*points, strict=True), strict=True):
                        file[slot.name][first : first + len(points)] = np.stack(values)

    def at(self, slot: Slot, numbers: np.ndarray) -> np.ndarray:
        """Read a variable at the points with these numbers, which rise."""
        with suppress(OSError, RuntimeError, AttributeError, IndexError), _opened(self.path) as file:
            if file.state == self.state and file[slot.name].shape[1:] == slot.shape:
                return np.asarray(file[slot.name][numbers], dtype=slot.dtype)
        return np.stack([slot.fit(partial(self.read, self.keys.flat[number])) for number in numbers])

    def lazy(self, slot: Slot, is_current: bool) -> Any:
        """Return a variable as a dask array over the sweep's dimensions and the slot's."""
        import dask.array

        count = _points_at_once(math.prod(slot.shape)) if is_current else 1
        chunks: list[int] = []
        for size in reversed(self.keys.shape):
            chunks.insert(0, min(size, count))
            count = max(count // size, 1)
        view = _View(self, slot)
        meta: np.ndarray = np.empty((0,) * view.ndim, slot.dtype)
        return dask.array.from_array(view, (*chunks, *slot.shape), name=False, fancy=False, meta=meta)


class _View:
    """What dask takes for an array. It reads only the points that are asked for."""

    def __init__(self, gathered: Gathered, slot: Slot) -> None:
        self.gathered, self.slot = gathered, slot
        self.shape, self.dtype = gathered.keys.shape + slot.shape, np.dtype(slot.dtype)
        self.ndim = len(self.shape)

    def __getitem__(self, index: tuple) -> np.ndarray:
        keys, shape = self.gathered.keys, self.slot.shape
        wanted = np.asarray(np.arange(keys.size).reshape(keys.shape)[index[: keys.ndim]])
        numbers, order = np.unique(wanted, return_inverse=True)
        values = self.gathered.at(self.slot, numbers) if wanted.size else np.empty((0, *shape), self.dtype)
        own = (*[slice(None)] * wanted.ndim, *index[keys.ndim :], ...)
        return values[order.ravel()].reshape(wanted.shape + shape)[own]


def _points_at_once(values: int) -> int:
    return max(_VALUES_AT_ONCE // max(values, 1), 1)
