"""Cases and results as netCDF."""

import threading
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.standard import check_format
from pgflex.case.time import round_times
from pgflex.errors import CaseError
from pgflex.io.files import PathLike, atomic

MAX_NETCDF_BYTES = 4 * 2**30  # once unpacked
# The netCDF library crashes if two threads are in it, and xarray's own lock does not cover all its calls.
NETCDF_LOCK = threading.RLock()


def read_netcdf(path: PathLike) -> xr.Dataset:
    """Read a whole file into memory and close it."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise CaseError(f"There is no file {path}. Check the path.")
    try:
        with NETCDF_LOCK, xr.open_dataset(path, engine=_engine(path), decode_cf=False) as dataset:
            check_format(dataset)
            if dataset.nbytes > MAX_NETCDF_BYTES:
                raise CaseError(
                    f"{path} unpacks to {dataset.nbytes / 2**30:.0f} GiB, and the limit is "
                    f"{MAX_NETCDF_BYTES / 2**30:.0f}. Select a part of it with xarray."
                )
            stored = dataset.load()
        return _decoded(stored)
    except CaseError:
        raise
    except (
        OSError,
        ValueError,
        RuntimeError,
        KeyError,
        AttributeError,
        OverflowError,
        TypeError,
        IndexError,
    ) as error:
        raise CaseError(f"{path} is not a complete netCDF file ({error}). Copy or write it again.") from None


def _decoded(stored: xr.Dataset) -> xr.Dataset:
    stored = stored.assign(
        {
            name: marked
            for name, each in stored.variables.items()
            if (marked := _mark_unwritten(each)) is not None
        }
    )
    dataset = xr.decode_cf(stored, decode_timedelta=False).load().drop_encoding()
    times = dataset.indexes.get("time")
    if isinstance(times, pd.DatetimeIndex) and len(times) and stored["time"].dtype.kind == "f":
        numbers = stored["time"].values
        span = float(np.ptp(numbers))
        # One step of the last bit, in time.
        error = (times.max() - times.min()) * (
            float(np.spacing(np.abs(numbers).max())) / span if span > 0 else 0
        )
        rounded = round_times(times, pd.Timedelta(0) if times.hasnans else error)
        dataset = dataset.assign_coords(time=("time", rounded.values, dataset["time"].attrs))
    return dataset


def _mark_unwritten(variable: xr.Variable) -> xr.Variable | None:
    """The variable with its unwritten cells declared as missing, if any. xarray takes them for numbers."""
    from netCDF4 import default_fillvals

    kind = variable.dtype.str[1:]
    # Any unsigned byte may be data.
    if variable.dtype.kind not in "iuf" or kind == "u1" or "_FillValue" in variable.attrs:
        return None
    fill = variable.dtype.type(default_fillvals[kind])
    if not (unwritten := variable.values == fill).any():
        return None
    # As a flag, a missing value would turn into True.
    attrs = {key: value for key, value in variable.attrs.items() if key != "dtype"}
    mark = np.ravel(attrs.setdefault("missing_value", fill))[0]
    return xr.Variable(variable.dims, np.where(unwritten, mark, variable.values), attrs)


def _engine(path: Path) -> str:
    """The netCDF library reads the missing end of a truncated NETCDF3 file as zeros. SciPy notices it."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":
        raise CaseError(f"{path} is CDF-5, in which truncation would go unnoticed. Write it as NETCDF4.")
    return "scipy" if magic.startswith(b"CDF") else "netcdf4"


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a case or a result, atomically."""
    with atomic(path) as scratch, NETCDF_LOCK:
        try:
            if dataset.chunksizes:  # in this thread, since reading a sweep's points takes the lock too
                dataset.to_netcdf(scratch, engine="netcdf4", compute=False).compute(scheduler="synchronous")
            else:
                dataset.to_netcdf(scratch, engine="netcdf4")
        except RuntimeError as error:  # all that the library says of a full disk is "HDF error"
            raise OSError(str(error)) from None
