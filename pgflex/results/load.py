"""Saved results."""

import os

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


def as_result(given: xr.Dataset | PathLike) -> xr.Dataset:
    """As given, or loaded from its path."""
    return load_result(given) if isinstance(given, str | os.PathLike) else given
