"""pgflex's own algebra against linopy's, on the linear part of (B.1) to (B.6)."""

import warnings

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from measuring import LARGE, START, header, median_of_three, row

import pgflex
from pgflex.case.columns import positions
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import initial_state
from pgflex.mesh.topology import loops_in_service
from pgflex.model.builder import formulate
from pgflex.model.matrices import ScaledModel
from pgflex.model.to_linopy import extend
from pgflex.options import ModelOptions


def in_linopy(mesh, start):
    """The same variables and rows as pgflex's, for a case with no outages, stores or modes."""
    model, seconds = linopy.Model(), pd.Timedelta(mesh.attrs["dt"]).total_seconds()
    mesh = mesh.assign_coords({dim: mesh.get_index(dim) for dim in ("point", "segment")})

    def variable(name, table, lower=0, upper=np.inf):
        return model.add_variables(lower, upper, [mesh.indexes["time"], mesh.indexes[table]], name=name)

    def rows(field, table="node"):
        return mesh[field].copy(data=positions(mesh, field, table))

    def at(places):
        return (1 * pressure).isel(point=places).drop_vars("point")

    def total(terms, dim):
        """Each term is a flow and its places, of which -1 is none."""
        index = pd.RangeIndex(mesh.sizes[dim], name=dim)
        sums = (
            flow.groupby(places.rename(dim)).sum().reindex({dim: index}).fillna(0) for flow, places in terms
        )
        return linopy.merge(list(sums))

    def change(expression, first):
        is_first = xr.DataArray(np.arange(mesh.sizes["time"]) == 0, [mesh.indexes["time"]])
        before = is_first * xr.DataArray(first, [mesh.indexes["segment"]])
        return expression - expression.shift(time=1).fillna(0) - before

    held = mesh.point_min.copy(
        data=np.pad(mesh.pressure_fixed, (0, mesh.sizes["point"] - mesh.sizes["node"]))
    )
    held = held.where(held > 0)
    pressure = variable("pressure", "point", held.fillna(mesh.point_min), held.fillna(mesh.point_max))
    flow, compressed = variable("segment_flow", "segment", -np.inf), variable("compressed", "compressor")
    supply = variable("supply", "supplier", mesh.supply_min, mesh.supply_max)
    gas_shed = variable("gas_shed", "gas_load", 0, mesh.gas_demand)
    generation = variable("generation", "generator", mesh.generation_min, mesh.generation_max)
    wind = variable("wind", "wind_farm", 0, mesh.wind_available)
    power_shed = variable("power_shed", "power_load", 0, mesh.power_demand)
    line_flow = variable("line_flow", "line", -mesh.line_capacity, mesh.line_capacity)

    p_from, p_to = at(mesh.segment_from), at(mesh.segment_to)
    mean = (p_from + p_to) / 2
    packing = change(mean, start.pressure) * mesh.capacitance / seconds
    loss = p_from - p_to - change(1 * flow, start.flow) * mesh.inertance / seconds
    inlet, outlet = at(rows("compressor_from")), at(rows("compressor_to"))
    model.add_constraints(outlet - inlet * mesh.ratio_min >= 0)
    model.add_constraints(outlet - inlet * mesh.ratio_max <= 0)
    model.add_constraints(mean.isel(time=-1) >= xr.DataArray(start.pressure, [mesh.indexes["segment"]]))
    gas = [
        (-flow - packing / 2, mesh.segment_from),
        (flow - packing / 2, mesh.segment_to),
        (1 * supply, rows("supplier_node")),
        (gas_shed - mesh.gas_demand, rows("gas_load_node")),
        (-compressed, rows("compressor_from")),
        (1 * compressed, rows("compressor_to")),
        (-compressed * mesh.compressor_fuel_share, rows("compressor_fuel_node")),
        (-generation * mesh.generator_fuel_rate, rows("generator_node")),
    ]
    power = [
        (1 * generation, rows("generator_bus", "bus")),
        (1 * wind, rows("wind_farm_bus", "bus")),
        (power_shed - mesh.power_demand, rows("power_load_bus", "bus")),
        (-line_flow, rows("line_from", "bus")),
        (1 * line_flow, rows("line_to", "bus")),
    ]
    model.add_constraints(total(gas, "point") == 0)
    model.add_constraints(total(power, "bus") == 0)
    loops = xr.DataArray(loops_in_service(mesh, "line")[0].toarray(), {"line": mesh.line}, ("loop", "line"))
    model.add_constraints((line_flow * mesh.line_reactance * mesh.line_tap * loops).sum("line") == 0)
    hourly = (generation * mesh.generation_cost).sum() + (power_shed * mesh.power_shed_cost).sum()
    hourly += (generation * mesh.generation_cost_quadratic * generation).sum()
    by_second = (supply * mesh.supply_cost).sum() + (gas_shed * mesh.gas_shed_cost).sum()
    by_second += (supply * mesh.supply_cost_quadratic * supply).sum()
    model.add_objective(seconds * (by_second + hourly / 3600))
    matrices = model.matrices
    return matrices.A, matrices.c, matrices.Q, loss


def building():
    """From the mesh to matrices, in pgflex's algebra and in linopy's. Times are medians of three."""
    header(
        "step", "rows × columns", "pgflex ms", "the same as a linopy model", "in linopy's algebra", "ratio"
    )
    case, options = pgflex.load_case(LARGE), ModelOptions(initial="given", restore="segment")
    for dt in ("1h", "15min"):
        mesh = make_mesh(case, dt, "50km")
        start = initial_state(START, mesh)

        def own(mesh=mesh, start=start):
            return ScaledModel(formulate(mesh, options, start)).program.rows

        def handed_over(mesh=mesh, start=start):
            model = formulate(mesh, options, start)
            return extend(linopy.Model(), model.statements, model.cost).matrices.A

        with warnings.catch_warnings(action="ignore"):
            (theirs, *_), slow = median_of_three(in_linopy, mesh, start)
        (ours, quick), (_, handed) = median_of_three(own), median_of_three(handed_over)
        is_same = (ours.shape, ours.nnz) == (theirs.shape, theirs.nnz)
        size = "{:,} × {:,}".format(*ours.shape) if is_same else f"{ours!r} and {theirs!r} differ"
        row(dt, size, *(f"{1e3 * each:.0f}" for each in (quick, handed, slow)), f"{slow / quick:.0f}")
