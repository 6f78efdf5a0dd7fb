"""The physics check: every equation, every limit and the cost, from a result's values alone.

It states each equation a second time on purpose, and may import nothing of the model.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.hydrogen import tracked
from pgflex.case.kinds import is_simulation
from pgflex.check import batteries, gas, generators, injections, power, stations, suppliers
from pgflex.check.base import Check, Residual
from pgflex.check.hydrogen import Blend

_MODULES = (gas, suppliers, stations, generators, power, batteries, injections)
_KINDS = [each for module in _MODULES for each in vars(module).values() if hasattr(each, "needs")] + [Blend]
_LAWS = ("momentum", "resistor_loss", "compressor_power")  # which a relaxation may miss
_COST_PARTS = ("gas_supply", "generation", "gas_shedding", "power_shedding", "carbon")  # listed even if zero
_COST_TOLERANCE = 1e-5


def checks_of(result: xr.Dataset) -> list[Check]:
    return [kind(result) for kind in _KINDS if all(name in result.variables for name in kind.needs)]


def limits(result: xr.Dataset) -> Iterator[Residual]:
    return (limit for each in checks_of(result) for limit in each.limits())


def surplus(result: xr.Dataset, table: str) -> np.ndarray:
    """Return what flows into each node (B.5) or bus (B.3) less what flows out, of the Dataset's flows."""
    total = np.zeros((result.sizes["time"], result.sizes[table]))
    for each in checks_of(result):
        for place, flow in each.gas() if table == "node" else each.power():
            where = positions(result, place, table)
            np.add.at(total.T, where[where >= 0], flow[:, where >= 0].T)
    return total


def cost_parts(result: xr.Dataset) -> dict[str, float]:
    """Return the cost (B.1) by part."""
    parts = dict.fromkeys(_COST_PARTS, 0.0)
    for part, amounts in (cost for each in checks_of(result) for cost in each.all_costs()):
        parts[part] = parts.get(part, 0.0) + float(amounts.sum())
    return parts


def _residuals(result: xr.Dataset) -> Iterator[Residual]:
    yield from (equation for each in checks_of(result) for equation in each.equations())
    if "node" in result.dims:
        yield Residual("gas_balance", "kg/s", "node", np.abs(surplus(result, "node")))
    if tracked(result):
        yield from Blend(result).balances(checks_of(result))
    if "bus" in result.dims and not is_simulation(result):
        yield Residual("power_balance", "MW", "bus", np.abs(surplus(result, "bus")))
    yield from limits(result)
    if np.isfinite(cost := result["cost"].item()):
        parts = [*cost_parts(result).values(), result["cost_parts"].sel(cost_part="custom").item()]
        allowed = _COST_TOLERANCE * np.abs(parts).sum() + 1e-6
        yield Residual("cost", "currency", None, np.abs(cost - np.sum(parts)), allowed)


def largest_errors(result: xr.Dataset, is_relaxed: bool) -> pd.DataFrame:
    """Tabulate the largest error of each kind, its place and time, and whether it is within tolerance."""
    return tabulate(result, _residuals(result), is_relaxed)


def tabulate(result: xr.Dataset, residuals: Iterable[Residual], is_relaxed: bool) -> pd.DataFrame:
    worst: dict[str, tuple[float, int, Residual]] = {}
    for residual in residuals:
        errors = np.where(np.isnan(residual.errors), np.inf, residual.errors).ravel()
        if (error := max(errors.max(), 0.0)) > worst.get(residual.name, (-1,))[0]:
            worst[residual.name] = error, int(errors.argmax()), residual
    rows = {}
    for name, (error, position, residual) in worst.items():
        (where,), (time,) = residual.locate(result, np.array([position]))
        ok, promised = error <= residual.allowed, not (is_relaxed and name in _LAWS)
        rows[name] = error, residual.unit, residual.allowed, where, time, ok, promised
    columns = ["error", "unit", "tolerance", "where", "time", "ok", "promised"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="check"), columns)
