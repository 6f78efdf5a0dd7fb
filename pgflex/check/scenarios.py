"""The check of what the scenarios of a two-stage result share, and of its expected cost."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.check import largest_errors, tabulate
from pgflex.check.base import Check, Residual
from pgflex.check.generators import Generator
from pgflex.constants import WHOLE_STEPS


def across_scenarios(scenarios: list[xr.Dataset], cost: float, is_relaxed: bool) -> pd.DataFrame:
    return across(
        "scenario", scenarios, tabulate(scenarios[0], _common(scenarios, cost), is_relaxed), is_relaxed
    )


def across(dim: str, parts: list[xr.Dataset], common: pd.DataFrame, is_relaxed: bool) -> pd.DataFrame:
    """Return the largest error of each kind in any scenario or period, and those in what they share."""
    tables = [common]
    for each in parts:
        table = largest_errors(each, is_relaxed)
        tables.insert(-1, table.assign(where=table["where"] + f", {dim} {each[dim].values}"))
    table = pd.concat(tables).reset_index()
    worst = (table["error"] / table["tolerance"]).groupby(table["check"], sort=False).idxmax()
    return table.loc[worst].set_index("check")


def _are_free(scenarios: list[xr.Dataset], table: str) -> list[np.ndarray]:
    """Where a row is forced off, or is a plant with minimum times that has had an outage of its own."""
    if table != "generator":
        return [~Check(each).in_service(table) for each in scenarios]
    plants, found = [Generator(each) for each in scenarios], []
    runs_in_any = np.any([each.can_run for each in plants], axis=0)
    for each in plants:
        steps = np.maximum(each.get("min_up_time", 0), each.get("min_down_time", 0)) / each.hours
        is_slow = each.get("generator_committable", False) & (steps > 1 + WHOLE_STEPS)
        found.append(~each.can_run | (is_slow & (np.cumsum(runs_in_any & ~each.can_run, axis=0) > 0)))
    return found


def _common(scenarios: list[xr.Dataset], cost: float) -> Iterator[Residual]:
    """The initial state of the pipes is stored once, so each scenario's own check covers that."""
    first = scenarios[0]
    for name, labels in json.loads(first.attrs["first_stage"]).items():
        table = str(first[name].dims[-1])
        values = np.ma.array([each[name].values for each in scenarios], mask=_are_free(scenarios, table))
        spread = np.ma.filled(values.max(axis=0) - values.min(axis=0), 0)
        is_shared = labels is None or np.isin(first[table].values, labels)
        yield Residual(f"first_stage_{name}", first[name].units, table, spread * is_shared)
    for table, unit in (("storage", "kg"), ("battery", "MWh")):
        if table in first.dims:
            wraps = np.full(first.sizes[table], first.attrs["initial"] == "periodic")
            if table == "battery" and "battery_cyclic" in first:
                wraps |= np.all([each["battery_cyclic"].values for each in scenarios], axis=0)
            if wraps.any():
                spread = np.ptp([each[f"{table}_level"].values[-1] for each in scenarios], axis=0)
                yield Residual(f"common_{table}_level", unit, table, spread * wraps)
    weighted = [(each["scenario_probability"] * each["cost"]).item() for each in scenarios]
    allowed = 1e-5 * np.abs(weighted).sum() + 1e-6
    yield Residual("expected_cost", "currency", None, np.abs(cost - np.sum(weighted)), allowed)
