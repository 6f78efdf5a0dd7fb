"""Which limits a simulation breaks, and a line that says so."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.errors import CaseError
from pgflex.results.dataset import variable
from pgflex.results.limits import limits
from pgflex.results.residual import Residual

# The table's columns are stored as variables named violation_<column>.
_COLUMNS = {
    "limit": "the limit that is broken",
    "where": "where it is broken",
    "size": "the largest excess, in violation_unit",
    "unit": "the unit of the excess",
    "time": "start of the step with the largest excess",
    "first": "start of the first step with an excess",
    "steps": "how many steps have an excess",
}
_LEEWAY = 10  # times the tolerances of the physics check


def excesses(result: xr.Dataset) -> Iterator[Residual]:
    """Every limit. In a replay, a node without a supplier may not take gas to hold its pressure."""
    yield from limits(result)
    if result.attrs["method"] == "replay":
        for sign in (1, -1):
            yield Residual("pressure_fixed", "kg/s", "node", sign * result["gas_slack"].values)


def with_verdict(result: xr.Dataset, remark: str = "") -> xr.Dataset:
    """Add the violations, one for each limit and place, and the attribute `verdict`."""
    found = []
    for residual in excesses(result):
        flat = np.flatnonzero(residual.errors > _LEEWAY * residual.allowed)
        where, times = residual.locate(result, flat)
        columns = {
            "limit": residual.name,
            "where": where,
            "size": residual.errors.ravel()[flat],
            "unit": residual.unit,
        }
        found.append(pd.DataFrame(columns | {"time": times, "is_flow": residual.unit != "bar"}))
    steps = pd.concat([frame for frame in found if len(frame)] or found[:1]).sort_values(
        ["is_flow", "size"], ascending=[True, False]
    )
    table = steps.groupby(["limit", "where"], sort=False, as_index=False).agg(
        size=("size", "first"),
        unit=("unit", "first"),
        time=("time", "first"),
        first=("time", "min"),
        steps=("time", "nunique"),
    )
    if result["status"].item() == "failed":
        verdict = f"Does not hold: {result.attrs['message']}."
    elif len(table):
        worst = table.iloc[0]
        others = f", the first of {len(table)} violations" if len(table) > 1 else ""
        verdict = (
            f"Does not hold: {worst['limit']} at {worst['where']} is broken by {worst['size']:.3g} "
            f"{worst['unit']} at {worst['time']:%Y-%m-%d %H:%M}{others}."
        )
        result = result.assign(status=variable("status", "infeasible"))
    else:
        verdict = "Holds: no limit is broken."
    for name, meaning in _COLUMNS.items():
        values = table[name].to_numpy(str if name in ("limit", "where", "unit") else None)
        units = {} if name in ("time", "first") else {"units": "1"}
        result[f"violation_{name}"] = ("violation", values, units | {"long_name": meaning})
    return result.assign_attrs(verdict=f"{verdict} {remark}".strip())


def violation_table(result: xr.Dataset) -> pd.DataFrame:
    if "violation_limit" not in result:
        raise CaseError(
            "Only a simulation or a replay has violations. For a schedule, use result.pgflex.check()."
        )
    return pd.DataFrame({name: result[f"violation_{name}"].values for name in _COLUMNS})
