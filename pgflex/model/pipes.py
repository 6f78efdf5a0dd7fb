"""Flow in the pipes (B.6), up to the friction law, which is left to the methods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model

from pgflex.mesh.initial import State
from pgflex.model.draft import Draft, add_variable
from pgflex.model.expressions import change, pick, weighted_sum

PHYSICS = ("dy", "qd", "st")
RESTORES = ("segment", "total", "none")


@dataclass(frozen=True)
class Pipes:
    """Expressions over time and segment. Only end pressures and `flow` are variables; the rest follows."""

    pressure_from: LinearExpression
    pressure_to: LinearExpression
    mean_pressure: LinearExpression  # π̄
    flow: LinearExpression  # m
    inflow: LinearExpression
    outflow: LinearExpression
    loss: LinearExpression  # R γ: the part of the pressure drop that friction must explain


def add_pipes(draft: Draft, mesh: xr.Dataset, physics: str, start: State | None) -> Pipes:
    """Mass (B.6a) and momentum (B.6b) of each segment. With no `start`, the first step is steady
    or follows the last.
    """
    pressures = [draft.model["pressure"]]
    inner = slice(mesh.sizes["node"], None)
    if len(low := mesh.point_min.values[inner]):
        coords = [mesh.indexes["time"], pd.RangeIndex(len(low), name="inner_point")]
        high = mesh.point_max.values[inner]
        pressures.append(
            add_variable(draft.model, "inner_pressure", coords, low, high, draft.scales.pressure)
        )
    pressure_from = pick(pressures, mesh.segment_from.values, mesh.indexes["segment"])
    pressure_to = pick(pressures, mesh.segment_to.values, mesh.indexes["segment"])
    mean_pressure = weighted_sum((0.5, pressure_from), (0.5, pressure_to))
    flow = draft.variable("segment_flow", "segment", -np.inf, np.inf, draft.scales.flow)

    inflow = outflow = mean_flow = weighted_sum((1, flow))
    if physics != "st":
        rise = change(mean_pressure, start.pressure if start else None, draft.periodic)
        packing = mesh.capacitance.values / draft.seconds
        inflow = weighted_sum((1, flow), (packing / 2, rise))
        outflow = weighted_sum((1, flow), (-packing / 2, rise))
    draft.gas.add(inflow, mesh.segment_from.values, -1)
    draft.gas.add(outflow, mesh.segment_to.values)

    weight = mesh.incline.values / 2  # of the gas column, for each bar at either end
    drop = [(1 - weight, pressure_from), (-1 - weight, pressure_to)]
    if physics == "dy":
        drop.append(
            (
                -mesh.inertance.values / draft.seconds,
                change(flow, start.flow if start else None, draft.periodic),
            )
        )
    return Pipes(pressure_from, pressure_to, mean_pressure, mean_flow, inflow, outflow, weighted_sum(*drop))


def add_restoration(model: Model, mesh: xr.Dataset, pipes: Pipes, start: State | None, restore: str) -> None:
    """End with at least the linepack of the start, in each segment (B.6g) or in total."""
    if restore == "none" or (start is None and mesh.sizes["time"] == 1):
        return
    last = pipes.mean_pressure.isel(time=-1, drop=True)
    if start is None:
        gain = last - pipes.mean_pressure.isel(time=0, drop=True)
    else:
        gain = last - mesh.capacitance.copy(data=start.pressure)
    gain = gain * mesh.capacitance
    if restore == "total":
        model.add_constraints(gain.sum() >= 0, name="restore_linepack")
    else:
        model.add_constraints(gain >= 0, name="restore_linepack", mask=mesh.capacitance > 0)
