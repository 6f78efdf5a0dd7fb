"""A sweep on disk: `sweep.nc` lists the points, and `points/` has a file for each, named by its inputs."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from pgflex.errors import CaseError
from pgflex.io.files import PathLike, atomic, cannot_write
from pgflex.io.netcdf import NETCDF_LOCK, read_netcdf, write_netcdf
from pgflex.sweeps.assembly import one_of_each_shape, shared_slots, stack, text_of
from pgflex.sweeps.gathered import Gathered
from pgflex.sweeps.points import digest
from pgflex.sweeps.pool import Failure

_INDEX, _GATHERED = "sweep.nc", "gathered.nc"
_UNSOLVED = Failure("pending", "Not solved yet. Run the sweep again to resume it.")
_MOST_OPEN = 2
_OPEN: dict[tuple, Any] = {}


def _opened(path: Path) -> Any:
    """Opening takes longer than reading, and one point has many variables. In memory, it holds no file.

    The caller holds the locks. Left to the garbage collector, a file would be closed outside them, in any
    thread, and that aborts the process.
    """
    import netCDF4

    key = (path, (stat := path.stat()).st_mtime_ns, stat.st_size, stat.st_ino)
    if key not in _OPEN:
        if len(_OPEN) == _MOST_OPEN:
            _OPEN.pop(next(iter(_OPEN))).close()
        _OPEN[key] = netCDF4.Dataset(path.name, memory=path.read_bytes())
        _OPEN[key].set_auto_mask(False)
    return _OPEN[key]


def open_sweep(store: PathLike) -> xr.Dataset:
    """Open the last sweep that was run on a store. Values are read when they are used."""
    shelf = Store(Path(store).expanduser().resolve())
    return shelf.open(shelf.last_index())


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def begin(cls, path: PathLike, index: xr.Dataset) -> "Store":
        """Make `index` the store's sweep. Points of earlier sweeps stay, to be used again."""
        folder = Path(path).expanduser().resolve()
        if (folder / _INDEX).exists():
            cls(folder).last_index()  # refuses a newer format
        elif folder.exists() and not (
            # Another sweep may be making the store just now.
            folder.is_dir() and all(e.name.startswith((".", "points", _INDEX)) for e in folder.iterdir())
        ):
            raise CaseError(f"{folder} holds something other than a sweep. Choose a new folder as the store.")
        try:
            (folder / "points").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(folder, error, "Choose another folder as the store.") from None
        write_netcdf(index, folder / _INDEX)
        return cls(folder)

    def last_index(self) -> xr.Dataset:
        index = read_netcdf(self.folder / _INDEX) if (self.folder / _INDEX).is_file() else xr.Dataset()
        if "point_key" not in index:
            raise CaseError(f"{self.folder} is not a sweep store. Give the folder that was passed as store=.")
        return index

    def _path(self, key: str, suffix: str) -> Path:
        return self.folder / "points" / f"{key}{suffix}"

    def _failure(self, key: str) -> Failure:
        try:
            return Failure(**json.loads(self._path(key, ".json").read_text()))
        except (OSError, ValueError, TypeError):
            return _UNSOLVED

    def has(self, key: str, retry: bool) -> bool:
        """Say whether a point needs no solving. One whose file is damaged does."""
        if self._path(key, ".nc").exists():
            return self._has_schedule(key)
        failure = self._failure(key)
        return failure is not _UNSOLVED and not (retry and failure.status == "failed")

    def _has_schedule(self, key: str) -> bool:
        try:
            return self._path(key, ".nc").exists() and self._read(key, "status") is not None
        except CaseError:
            return False

    def save(self, key: str, outcome: xr.Dataset | Failure) -> None:
        with suppress(OSError):
            (self.folder / _GATHERED).unlink()
        if isinstance(outcome, Failure):
            if self._has_schedule(key):  # another sweep has solved it meanwhile
                return
            with atomic(self._path(key, ".json")) as scratch:
                scratch.write_text(json.dumps(asdict(outcome)))
            self._path(key, ".nc").unlink(missing_ok=True)
        else:
            write_netcdf(outcome, self._path(key, ".nc"))
            self._path(key, ".json").unlink(missing_ok=True)

    def load(self, key: str) -> xr.Dataset | Failure:
        return read_netcdf(path) if (path := self._path(key, ".nc")).exists() else self._failure(key)

    def _read(self, key: str, name: str) -> Any:
        path = self._path(key, ".nc")
        if not path.exists():
            return text_of(name, self._failure(key))
        try:
            # Opening with xarray would decode every variable to read one. The library is not thread-safe.
            with NETCDF_LOCK, NETCDF4_PYTHON_LOCK:
                file = _opened(path)
                if name in ("message", "settings"):
                    return text_of(name, file.__dict__)
                return file[name][...] if name in file.variables else None
        except (OSError, RuntimeError) as error:
            raise CaseError(f"{path} is damaged ({error}). Run the sweep again to replace it.") from None

    def open(self, index: xr.Dataset, gather: bool = False) -> xr.Dataset:
        """Open the sweep that `index` lists. The store's own list may be another sweep's by now."""
        listed = index["point_key"].values.astype(str)
        sizes = self._sizes(set(listed.flat))
        # A point that ends after this stays pending, so that all variables tell the same story.
        keys = np.where(np.isin(listed, [path.stem for path in sizes]), listed, "none")
        solved = {path.stem for path in sizes if path.suffix == ".nc"}
        state = digest([listed.tolist(), sorted((path.name, size) for path, size in sizes.items())])
        gathered = Gathered(self.folder / _GATHERED, state, keys, self._read)
        examples = (read_netcdf(self._path(key, ".nc")) for key in one_of_each_shape(index, solved))
        coords, slots = shared_slots(index, examples)
        if gather and not gathered.is_current():
            gathered.write(slots)
        return stack(index, coords, slots, partial(gathered.lazy, is_current=gathered.is_current()))

    def _sizes(self, keys: set[str]) -> dict[Path, int]:
        sizes = {}
        for path in (self.folder / "points").glob("*"):
            with suppress(FileNotFoundError):  # another sweep has just replaced a failure
                sizes.update({path: path.stat().st_size} if path.stem in keys else {})
        return sizes
