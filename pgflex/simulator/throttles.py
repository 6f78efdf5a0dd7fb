"""Suppliers give less than they are told to, rather than feed against more than `supply_pressure_max`."""

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.schema import FIELDS, by_step
from pgflex.case.time import format_duration, time_step
from pgflex.simulator.passages import DROOP
from pgflex.simulator.stations import holding_suppliers
from pgflex.simulator.tolerances import flow_tolerance

OPEN, THROTTLED, SHUT = range(3)
_SLACK = 1e-8  # of a pressure or a supply, so that rounding moves nothing


class Throttles:
    """One for each supplier that has a limit. Its unknown is the `cut`, the flow that it holds back."""

    def __init__(self, mesh: xr.Dataset, supply: np.ndarray) -> None:
        limit = np.where(holding_suppliers(mesh), np.inf, by_step(mesh, "supply_pressure_max"))
        acts = np.isfinite(limit) & (supply > 0)
        self.suppliers = rows = np.flatnonzero(acts.any(axis=0))
        self.node = positions(mesh, "supplier_node")[rows]
        self.acts, self.supply, self.limit = acts[:, rows], supply[:, rows], np.where(acts, limit, 0)[:, rows]
        # Those that meet the same pressure then hold back the same share.
        self.droop = DROOP * self.limit / self.supply.clip(1e-9)

    def position(self, step: int, cut: np.ndarray) -> np.ndarray:
        if not len(cut):  # as in most runs, and this is in each step
            return cut
        return self.acts[step] * (cut > 0) * np.where(cut < self.supply[step], THROTTLED, SHUT)

    def equations(self, step: int, position: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return a, b and c of `a * pressure + b * cut = c`, for these positions."""
        if not len(position):
            return position, position, position
        holds, shut = position == THROTTLED, position == SHUT
        value = np.where(holds, self.limit[step], shut * self.supply[step])
        return holds * 1.0, np.where(holds, -self.droop[step], 1.0), value

    def moved(self, step: int, position: np.ndarray, above: np.ndarray, cut: np.ndarray) -> np.ndarray:
        """Return the next positions, at pressures so far `above` the limits."""
        supply, limit = self.supply[step], self.limit[step]
        closes = np.choose(position, [above > _SLACK * limit, cut > (1 + _SLACK) * supply, False])
        opens = np.choose(position, [False, cut < -_SLACK * supply, above < (DROOP - _SLACK) * limit])
        return self.acts[step] * (position + closes - opens)


def with_limits_of_nodes(mesh: xr.Dataset, start: pd.Timestamp | None) -> xr.Dataset:
    """From `start` on, give each supplier without a limit of its own the `pressure_max` of its node."""
    if start is None or "supplier" not in mesh.dims:
        return mesh
    own = by_step(mesh, "supply_pressure_max")
    of_node = by_step(mesh, "pressure_max")[:, positions(mesh, "supplier_node")]
    limit = np.where(np.isinf(own) & (mesh.indexes["time"] >= start)[:, None], of_node, own)
    return mesh.assign(supply_pressure_max=(("time", "supplier"), limit, FIELDS["supply_pressure_max"].attrs))


def remark_on_throttling(run: xr.Dataset) -> str:
    if "supply_throttled" not in run:
        return ""
    cut, step = run["supply_throttled"].values, time_step(run)
    cut = cut * (cut > flow_tolerance(run)[positions(run, "supplier_node")])
    if not (count := cut.any(axis=0).sum()):
        return ""
    most = cut.sum(axis=0).argmax()
    steps, lost = np.flatnonzero(cut[:, most]), cut.sum(axis=0) * step.total_seconds()
    others = f" In all, {count} suppliers hold back {lost.sum():,.0f} kg." * int(count > 1)
    return (
        f"Supplier {run['supplier'].values[most]} is throttled at "
        f"{by_step(run, 'supply_pressure_max')[steps[0], most]:.4g} bar for "
        f"{format_duration(len(steps) * step)}, first at {run.indexes['time'][steps[0]]:%Y-%m-%d %H:%M}, "
        f"and gives {lost[most]:,.0f} kg less.{others}"
    )
