"""Read and write cases and results as netCDF."""

import threading
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from pgflex.case.standard import check_format
from pgflex.case.time import round_times
from pgflex.errors import CaseError
from pgflex.io.files import PathLike, atomic, check_texts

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
            stored = dataset.load().assign(_stored_flags(path, dataset))
        return _decoded(stored)
    except (CaseError, MemoryError):
        raise
    except Exception as error:  # a damaged file raises errors of many kinds in the libraries that read it
        raise CaseError(f"{path} is not a complete netCDF file ({error}). Copy or write it again.") from None


def _stored_flags(path: Path, dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """As bytes, the flags with unwritten cells. xarray turns those into True even when told not to decode."""
    import netCDF4

    if not (flags := {str(name): each for name, each in dataset.variables.items() if each.dtype == bool}):
        return {}
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        stored = {name: file[name][...] for name in flags}
    return {
        name: xr.Variable(flags[name].dims, values, flags[name].attrs)
        for name, values in stored.items()
        if (values == netCDF4.default_fillvals["i1"]).any()
    }


def _decoded(stored: xr.Dataset) -> xr.Dataset:
    marked = {name: _mark_unwritten(each) for name, each in stored.variables.items()}
    stored = stored.assign({name: each for name, each in marked.items() if each is not None})
    dataset = xr.decode_cf(stored, decode_timedelta=False).load().drop_encoding()
    times = dataset.indexes.get("time")
    if isinstance(times, pd.DatetimeIndex) and len(times) and stored["time"].dtype.kind == "f":
        numbers = stored["time"].values
        span = float(np.ptp(numbers))
        last_bit = float(np.spacing(np.abs(numbers).max()))
        error = (times.max() - times.min()) * (last_bit / span if span > 0 else 0)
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
    attrs = dict(variable.attrs)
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
    import dask

    lazy = {name: each for name, each in dataset.variables.items() if each.chunks is not None}
    # Text cannot be written in pieces, and xarray would warn of that.
    dataset = dataset.assign({name: each.compute() for name, each in lazy.items() if each.dtype == object})
    texts = [each.values.flat for each in dataset.variables.values() if each.dtype.kind in "OUT"]
    check_texts(chain(*texts, dataset.attrs.values()), "netCDF")
    check_texts(chain(dataset.variables, dataset.dims), "a name in netCDF", forbidden="/")
    # Reading the points of a lazy sweep takes the lock too, so dask's threads would wait for ever.
    with atomic(path) as scratch, NETCDF_LOCK, dask.config.set({"scheduler": "synchronous"} if lazy else {}):
        try:
            dataset.to_netcdf(scratch, engine="netcdf4")
        except RuntimeError as error:  # all that the library says of a full disk is "HDF error"
            scratch.write_bytes(b"")  # it keeps the file open, and so would keep the space
            raise OSError(str(error)) from None
