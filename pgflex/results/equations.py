"""Every equation of the problem, recomputed from a result's values."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pgflex.case.time import time_step
from pgflex.case.units import PASCAL_PER_BAR, SECONDS_PER_HOUR
from pgflex.mesh.space import positions
from pgflex.results.residual import Residual, at
from pgflex.results.segments import Segments, drag_loss

FRICTION = ("momentum", "resistor_loss")
PASSAGES = ("compressor", "short_pipe", "valve", "control_valve", "resistor")


def equations(result: xr.Dataset) -> Iterator[Residual]:
    if "pipe" in result.dims:
        yield from _pipes(result)
    if "node" in result.dims:
        yield from _links(result)
        yield Residual("gas_balance", "kg/s", "node", np.abs(gas_surplus(result)))
    if "power_price" in result:  # a simulation has no power side
        yield Residual("power_balance", "MW", "bus", np.abs(_power_surplus(result)))
    if "line_flow" in result:
        yield Residual("line_flow", "MW", "line", np.abs(_line_flow_error(result)))
    yield from _stores(result)


def _pipes(result: xr.Dataset) -> Iterator[Residual]:
    pipes = Segments(result)
    packing = pipes.packing() / pipes.seconds if result.attrs["physics"] != "st" else 0
    yield Residual("mass", "kg/s", "segment", np.abs(pipes.inflow - pipes.outflow - packing))
    yield Residual("momentum", "bar", "segment", np.abs(pipes.friction_error()))
    if result.attrs["initial"] == "periodic":
        gained = pipes.pressure[-1] / PASCAL_PER_BAR - result["initial_pressure"].values
        yield Residual("periodic_pressure", "bar", "segment", np.abs(gained))
        yield Residual(
            "periodic_flow", "kg/s", "segment", np.abs(pipes.flow[-1] - result["initial_flow"].values)
        )
    handed_on = np.where(pipes.is_first, 0, pipes.inflow - np.roll(pipes.outflow, 1, axis=1))
    yield Residual("flow_continuity", "kg/s", "segment", np.abs(handed_on))
    node = result["pressure"].values * PASCAL_PER_BAR
    before = np.where(pipes.is_first, node[:, pipes.start], np.roll(pipes.pressure_to, 1, axis=1))
    jump = (
        np.abs(pipes.pressure_from - before) + np.abs(pipes.pressure_to - node[:, pipes.end]) * pipes.is_last
    )
    yield Residual("pressure_continuity", "bar", "segment", jump / PASCAL_PER_BAR)
    yield Residual(
        "linepack", "kg", "pipe", np.abs(result["linepack"].values - pipes.by_pipe(pipes.linepack))
    )


def _links(result: xr.Dataset) -> Iterator[Residual]:
    def ends(table: str) -> tuple[np.ndarray, np.ndarray]:
        return at(result, "pressure", f"{table}_from"), at(result, "pressure", f"{table}_to")

    if "short_pipe" in result.dims:
        yield Residual("short_pipe_pressure", "bar", "short_pipe", np.abs(np.subtract(*ends("short_pipe"))))
    if "valve" in result.dims:
        is_open = result["valve_open"].values
        yield Residual("valve_pressure", "bar", "valve", np.abs(np.subtract(*ends("valve"))) * is_open)
        yield Residual("valve_closed", "kg/s", "valve", np.abs(result["valve_flow"].values) * ~is_open)
    if "resistor" in result.dims:
        inlet, outlet = ends("resistor")
        shape = result["resistor_drag"].values, result["resistor_diameter"].values
        mean = (inlet + outlet) / 2 * PASCAL_PER_BAR
        loss = drag_loss(*shape, result["sound_speed"].item(), result["resistor_flow"].values, mean)
        yield Residual("resistor_loss", "bar", "resistor", np.abs(inlet - outlet - loss / PASCAL_PER_BAR))


def _sum_at(result: xr.Dataset, table: str, flows: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    total = np.zeros((result.sizes["time"], result.sizes[table]))
    for where, values in flows:
        np.add.at(total.T, where[where >= 0], values[:, where >= 0].T)
    return total


def _placed(result: xr.Dataset, table: str, terms: list[tuple]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each term is a variable, the one that names its place, a sign, and maybe one to multiply by."""
    return [
        (
            positions(result, place, table),
            sign * result[name].values * (result[rate[0]].values if rate else 1),
        )
        for name, place, sign, *rate in terms
        if name in result
    ]


def gas_surplus(result: xr.Dataset) -> np.ndarray:
    """What flows into each node less what flows out, (B.5), from whichever flows the Dataset holds."""
    flows = _placed(
        result,
        "node",
        [
            ("supply", "supplier_node", 1),
            ("gas_demand", "gas_load_node", -1),
            ("gas_shed", "gas_load_node", 1),
            ("storage_flow", "storage_node", 1),
            ("gas_slack", "node", 1),
            ("generation", "generator_node", -1, "generator_fuel_rate"),
            (
                "electrolyser_power",
                "electrolyser_node",
                1 / result["heating_value"].item(),
                "electrolyser_efficiency",
            ),
            *[(f"{table}_flow", f"{table}_from", -1) for table in PASSAGES],
            *[(f"{table}_flow", f"{table}_to", 1) for table in PASSAGES],
        ],
    )
    if "compressor_flow" in result:
        named = positions(result, "compressor_fuel_node")
        fuel = result["compressor_flow"].values * result["compressor_fuel_share"].values
        flows.append((np.where(named >= 0, named, positions(result, "compressor_from")), -fuel))
    if "segment_inflow" in result:
        pipes = Segments(result)
        flows.append((np.where(pipes.is_first, pipes.start, -1), -pipes.inflow))
        flows.append((np.where(pipes.is_last, pipes.end, -1), pipes.outflow))
    return _sum_at(result, "node", flows)


def _power_surplus(result: xr.Dataset) -> np.ndarray:
    """(B.3)"""
    terms = [
        ("generation", "generator_bus", 1),
        ("wind", "wind_farm_bus", 1),
        ("power_demand", "power_load_bus", -1),
        ("power_shed", "power_load_bus", 1),
        ("line_flow", "line_from", -1),
        ("line_flow", "line_to", 1),
        ("battery_charge", "battery_bus", -1),
        ("battery_discharge", "battery_bus", 1),
        ("electrolyser_power", "electrolyser_bus", -1),
        ("compressor_flow", "compressor_bus", -1, "compressor_power_rate"),
    ]
    return _sum_at(result, "bus", _placed(result, "bus", terms))


def _line_flow_error(result: xr.Dataset) -> np.ndarray:
    """(B.2d): each flow less the one that the best-fitting angles would drive."""
    start, end = positions(result, "line_from", "bus"), positions(result, "line_to", "bus")
    lines = np.arange(len(start))
    shape = (len(start), result.sizes["bus"])
    incidence = sp.csc_array(
        (np.repeat([1.0, -1.0], len(start)), (np.tile(lines, 2), np.append(start, end))), shape
    )
    _, island = connected_components(incidence.T @ incidence, directed=False)
    free = incidence[:, np.setdiff1d(np.arange(shape[1]), np.unique(island, return_index=True)[1])]
    reactance = result["line_reactance"].values * result["line_tap"].values / result["base_power"].item()
    angle = result["line_flow"].values * reactance + np.radians(result["line_shift"].values)
    susceptance = 1 / np.maximum(np.abs(reactance), 1e-7)
    weighted = sp.diags_array(susceptance) @ free
    fitted = free @ splu(sp.csc_array(free.T @ weighted)).solve(weighted.T @ angle.T)
    return (angle - fitted.T) * susceptance


def _stores(result: xr.Dataset) -> Iterator[Residual]:
    seconds = time_step(result).total_seconds()

    def rise(table: str) -> np.ndarray:
        level = result[f"{table}_level"].values
        before = level[-1] if result.attrs["initial"] == "periodic" else result[f"{table}_initial"].values
        return np.diff(level, axis=0, prepend=before[None])

    if "storage_level" in result:
        error = rise("storage") / seconds + result["storage_flow"].values
        yield Residual("storage_balance", "kg/s", "storage", np.abs(error))
    if "battery_level" in result:
        efficiency = result["battery_efficiency"].values
        stored = (
            result["battery_charge"].values * efficiency - result["battery_discharge"].values / efficiency
        )
        yield Residual(
            "battery_balance", "MW", "battery", np.abs(rise("battery") * SECONDS_PER_HOUR / seconds - stored)
        )
