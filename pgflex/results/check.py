"""The physics check: every equation, every limit and the cost, from a result's values alone."""

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.errors import CaseError
from pgflex.methods import RELAXED
from pgflex.results.cost import cost_parts
from pgflex.results.equations import FRICTION, equations
from pgflex.results.limits import limits
from pgflex.results.residual import Residual


def require_result(result: xr.Dataset, purpose: str) -> None:
    """Refuse anything but one whole result."""
    if not isinstance(result, xr.Dataset) or "status" not in result or "physics" not in result.attrs:
        raise CaseError(
            f"{purpose} needs a result of pgflex.solve. For a case, solve it first. For a point of a sweep, "
            "take study.pgflex.point(...)."
        )
    if result["status"].ndim:
        raise CaseError(f"{purpose} needs one result, not a sweep. Take one with study.pgflex.point(...).")
    if "time" not in result.dims or result.sizes["time"] != result.attrs["steps"]:
        raise CaseError(f"{purpose} needs all the steps of a result. Select times afterwards.")


def check(result: xr.Dataset) -> pd.DataFrame:
    """The largest error of each kind, where and when it occurs, and whether it is within tolerance."""
    require_result(result, "The check")
    result = result.transpose("time", ...)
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
