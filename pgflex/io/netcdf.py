"""Cases and results as netCDF."""

from pathlib import Path

import xarray as xr

from pgflex.case.standard import check_format
from pgflex.errors import CaseError
from pgflex.io.files import PathLike, atomic

MAX_NETCDF_BYTES = 4 * 2**30  # once unpacked


def read_netcdf(path: PathLike) -> xr.Dataset:
    """Read a whole file into memory and close it."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise CaseError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_dataset(path, engine=_engine(path), decode_timedelta=False) as dataset:
            check_format(dataset)
            if dataset.nbytes > MAX_NETCDF_BYTES:
                raise CaseError(
                    f"{path} unpacks to {dataset.nbytes / 2**30:.0f} GiB, and the limit is "
                    f"{MAX_NETCDF_BYTES / 2**30:.0f}. Select a part of it with xarray."
                )
            return dataset.load().drop_encoding()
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


def _engine(path: Path) -> str:
    """The netCDF library reads the missing end of a truncated NETCDF3 file as zeros. SciPy notices it."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\x05":
        raise CaseError(f"{path} is CDF-5, in which truncation would go unnoticed. Write it as NETCDF4.")
    return "scipy" if magic.startswith(b"CDF") else "netcdf4"


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a case or a result, atomically."""
    with atomic(path) as scratch:
        dataset.to_netcdf(scratch, engine="netcdf4")
