"""What a command prints: text for a person, or with --json one object for a program."""

import json
import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.kinds import is_result, is_sweep
from pgflex.errors import CaseError

_ATTRIBUTES = ("name", "method", "physics", "dt", "dx", "solver", "message", "verdict", "not_modelled")


def print_json(content: Any) -> None:
    print(json.dumps(_plain(content), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity. The first becomes null, and the second text."""
    if isinstance(value, pd.DataFrame):
        return _plain((value.reset_index() if any(value.index.names) else value).to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def show(dataset: xr.Dataset, as_json: bool) -> None:
    """A case, a result or a sweep."""
    if as_json:
        print_json(_description(dataset))
    else:
        print(dataset.pgflex.summary())


def _description(dataset: xr.Dataset) -> dict[str, Any]:
    from pgflex.case.schema import tables_of
    from pgflex.results import measures, summary

    if is_sweep(dataset):
        return {"points": summary.points_of(dataset)}
    found = {name: dataset.attrs[name] for name in _ATTRIBUTES if name in dataset.attrs}
    found |= {"start": dataset.indexes["time"][0], "steps": dataset.sizes["time"]}
    found["components"] = {table: dataset.sizes[table] for table in tables_of(dataset)}
    if is_result(dataset):
        numbers = ("status", "cost", "lower_bound", "hold_premium", "solve_time")
        found |= {name: dataset[name].item() for name in numbers if name in dataset}
        found |= {"cost_parts": measures.cost_by_part(dataset)} if "cost_parts" in dataset else {}
        found["measures"] = measures.figures(dataset)
        with suppress(CaseError):
            found["binding"] = dataset.pgflex.binding()
    return found


def wrote(path: Path, as_json: bool = False) -> None:
    print(f"wrote {path}", file=sys.stderr if as_json else sys.stdout)


def save(dataset: xr.Dataset, path: Path | None, as_json: bool) -> None:
    from pgflex.io.netcdf import write_netcdf

    if path is not None:
        write_netcdf(dataset, path)
        wrote(path, as_json)
