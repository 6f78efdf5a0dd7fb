"""The physics check: every equation, every limit and the cost, from a result's values alone."""

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.methods import RELAXED
from pgflex.results.cost import cost_parts
from pgflex.results.equations import FRICTION, equations
from pgflex.results.limits import limits
from pgflex.results.residual import Residual
from pgflex.results.whole import whole_result


def check(result: xr.Dataset) -> pd.DataFrame:
    """The largest error of each kind, where and when it occurs, and whether it is within tolerance."""
    result = whole_result(result, "The check")
    residuals = [*equations(result), *limits(result)]
    if np.isfinite(cost := result["cost"].item()):
        parts = [*cost_parts(result).values(), result["cost_parts"].sel(cost_part="custom").item()]
        allowed = 1e-5 * np.abs(parts).sum() + 1e-6
        residuals.append(Residual("cost", "currency", None, np.abs(cost - np.sum(parts)), allowed))
    rows = []
    for residual in residuals:
        errors = np.nan_to_num(residual.errors, nan=np.inf, posinf=np.inf).ravel()
        (where,), (time,) = residual.locate(result, errors.argmax(keepdims=True))
        error = max(errors.max(), 0.0)
        promised = residual.name not in FRICTION or result.attrs["method"] not in RELAXED
        rows.append(
            (
                residual.name,
                error,
                residual.unit,
                residual.allowed,
                where,
                time,
                error <= residual.allowed,
                promised,
            )
        )
    columns = ["check", "error", "unit", "tolerance", "where", "time", "ok", "promised"]
    table = pd.DataFrame(rows, columns=columns)
    return table.loc[table.groupby("check", sort=False)["error"].idxmax()].set_index("check")


def broken_promises(result: xr.Dataset) -> str:
    """What the schedule breaks that its method promises, or an empty text."""
    table = check(result)
    return "; ".join(
        f"{row.Index} by {row.error:.3g} {row.unit} at {row.where}, {row.time:%Y-%m-%d %H:%M}"
        for row in table[table["promised"] & ~table["ok"]].itertuples()
    )
