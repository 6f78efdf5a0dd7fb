"""Saved results."""

import xarray as xr

from pgflex.case.kinds import is_result
from pgflex.errors import CaseError
from pgflex.io.files import PathLike
from pgflex.io.netcdf import read_netcdf


def load_result(path: PathLike) -> xr.Dataset:
    """Read a saved result or sweep into memory."""
    result = read_netcdf(path)
    if not is_result(result) or "pgflex_format" not in result.attrs:
        raise CaseError(f"{path} is not a pgflex result. Make one with 'pgflex solve CASE -o FILE'.")
    return result
