"""The check of what the periods of a plan share: what is built, its cost, and the gas that stores carry."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.kinds import ADDED
from pgflex.check import tabulate
from pgflex.check.base import Residual
from pgflex.check.scenarios import across


def across_periods(plan: xr.Dataset, periods: list[xr.Dataset], is_relaxed: bool) -> pd.DataFrame:
    """Return the largest error of each kind in any period, and in what they share."""
    common = tabulate(plan.isel(period=0), (*_built(plan), *_carried(plan, periods)), is_relaxed)
    return across("period", periods, common, is_relaxed)


def _built(plan: xr.Dataset) -> Iterator[Residual]:
    spent = []
    for offer in (
        name for name, each in plan.items() if str(name).endswith("_build_cost") and each.units != ADDED
    ):
        size, cost = str(offer).removesuffix("_build_cost"), plan[offer].values
        amount = plan[f"{size}_built"]
        built, unit, table = amount.values, amount.units, str(amount.dims[0])
        spent.append(np.nansum(cost * built))
        if unit == "1":
            yield Residual(f"{size}_built", unit, table, np.minimum(np.abs(built), np.abs(built - 1)))
            continue
        for side, sign, usual in (("min", -1, 0.0), ("max", 1, np.inf)):
            limit = np.asarray(plan.get(name := f"{size}_build_{side}", usual))
            yield Residual(name, unit, table, sign * (built - np.where(np.isnan(cost), 0, limit)))
    running = (plan["period_weight"] * plan["period_cost"]).values
    for name, stated, parts in (
        ("build_cost", "build_cost", spent),
        ("yearly_cost", "cost", [*spent, *running]),
    ):
        error = np.abs(plan[stated].item() - np.sum(parts))
        yield Residual(name, "currency", None, error, 1e-5 * np.abs(parts).sum() + 1e-6)


def _carried(plan: xr.Dataset, periods: list[xr.Dataset]) -> Iterator[Residual]:
    """Each day moves a store as its period does, from where the day before left it."""
    if "storage_day_level" not in plan:
        return
    morning = plan["storage_day_level"].transpose("day", "storage").values
    for each in periods:
        days = np.array(each["period_days"].item().split(), dtype=int)
        level = morning[days, None] + each["storage_level"].values - each["storage_initial"].values
        errors = np.abs(level[:, -1] - morning[(days + 1) % len(morning)]).max(axis=0)
        yield Residual("storage_carried", "kg", "storage", errors)
        yield Residual("storage_level_min", "kg", "storage", -level.min(axis=0))
        yield Residual(
            "storage_capacity", "kg", "storage", level.max(axis=0) - each["storage_capacity"].values
        )
