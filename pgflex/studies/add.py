"""A case with more components."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from pgflex.case.effects import already_warned
from pgflex.case.rows import with_rows
from pgflex.case.standard import standardise
from pgflex.io.files import PathLike
from pgflex.io.load import as_case


def add(case: xr.Dataset | PathLike, **tables: pd.DataFrame | pd.Series | Mapping) -> xr.Dataset:
    """The case with more rows, as in `add(case, generator={"generator_bus": "1", "generation_max": 50})`.

    Args:
        case: A case, or anything that `load_case` takes.
        **tables: The new rows of each table, and profiles for those rows, as for `from_tables`. A dict of
            single values is one row. What a row leaves out takes its default, and a row without a label
            gets the next free number.
    """
    with already_warned():
        case = standardise(as_case(case), allow_extra_dims=True, complete=False)
    return with_rows(case, tables)
