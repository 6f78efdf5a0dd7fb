"""Run a schedule's decisions through the true dynamic physics."""

import math
import time

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.standard import standardise
from pgflex.case.time import Duration, parse_duration, time_step
from pgflex.case.units import PASCAL_PER_BAR
from pgflex.errors import CaseError
from pgflex.io.files import PathLike
from pgflex.io.load import case_of
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import State
from pgflex.mesh.space import column, parse_length, pipe_segments, positions
from pgflex.results.dataset import variable
from pgflex.results.equations import PASSAGES
from pgflex.results.residual import at
from pgflex.results.segments import Segments
from pgflex.results.whole import whole_result
from pgflex.studies.simulation import FLOWS, Decisions, Simulation
from pgflex.studies.verdict import with_verdict


def replay(result: xr.Dataset | PathLike, dt: Duration | None = None, dx: str | None = None) -> xr.Dataset:
    """Simulate a schedule with physics "dy", by default at 1 minute and 5 km, or on its own mesh if finer.

    Supplies, offtakes and the settings of stations are held as scheduled, and pressures follow.
    The result has the attribute `verdict`, the broken limits (`result.pgflex.violations()`),
    `planned_pressure` and `linepack_shortfall`.
    """
    began = time.monotonic()
    result = whole_schedule(result, "replay")
    dt = pd.Timedelta(math.gcd(time_step(result).value, 60 * 10**9)) if dt is None else dt
    simulation = simulation_of(
        result, dt, min("5km", result.attrs["dx"], key=parse_length) if dx is None else dx
    )
    replayed = simulation.result("replay", result.attrs["gravity"])
    steps = replayed.sizes["time"]
    planned = _ramp(result["pressure"].values, simulation.mesh.sizes["time"] // result.sizes["time"])[:steps]
    shortfall = np.nan
    deviation = np.abs(replayed["pressure"].values - planned).max()
    remark = f"Pressures differ from the plan by up to {deviation:.3f} bar"
    if steps == simulation.mesh.sizes["time"]:
        pipes = Segments(replayed)
        lost = pipes.by_pipe(pipes.initial_linepack - pipes.linepack[-1])
        shortfall = (lost if result.attrs["restore"] == "segment" else lost.sum()).clip(0).sum()
        remark += f", and the linepack ends {shortfall:,.0f} kg short" if shortfall >= 1 else ""
    return with_verdict(replayed, f"{remark}.").assign(
        planned_pressure=variable("planned_pressure", planned),
        linepack_shortfall=variable("linepack_shortfall", shortfall),
        solve_time=variable("solve_time", time.monotonic() - began),
    )


def whole_schedule(result: xr.Dataset | PathLike, purpose: str) -> xr.Dataset:
    result = whole_result(result, purpose)
    if "pipe" not in result.dims or "gas_price" not in result:
        raise CaseError(f"{purpose} needs a schedule with pipes, from pgflex.solve or pgflex.rolling.")
    return result


def simulation_of(result: xr.Dataset, dt: Duration, dx: str) -> Simulation:
    """A schedule's decisions and its initial state, on a mesh with the same or shorter steps."""
    parts = time_step(result) / parse_duration(dt)
    if parts % 1:
        raise CaseError(f"dt must be the schedule's step, {result.attrs['dt']}, or a whole fraction of it.")
    parts = int(parts)
    mesh = make_mesh(standardise(case_of(result)), dt, dx, result.attrs["gravity"])
    for name in ("pressure_fixed", "ratio_min", "ratio_max"):  # limits move with the settings
        if name in mesh and "time" in mesh[name].dims:
            mesh[name] = mesh[name].copy(data=_ramp(result[name].values, parts))

    def ends(table: str) -> tuple[np.ndarray, np.ndarray]:
        return at(result, "pressure", f"{table}_from"), at(result, "pressure", f"{table}_to")

    def held(name: str) -> np.ndarray:
        return np.repeat(result[name].values, parts, axis=0)

    decisions = Decisions(
        flows={name: held(name) for name in FLOWS if name in result},
        compressor_ratio=_ramp(1 / np.divide(*ends("compressor")), parts),
        control_valve_drop=_ramp(np.subtract(*ends("control_valve")), parts),
        station_flows={
            table: held(f"{table}_flow") for table in ("compressor", "control_valve") if table in result.dims
        },
        flow_controlled=_entry_stations(mesh),
    )
    return Simulation(mesh, decisions, "dy", _initial_state(result, mesh))


def _ramp(values: np.ndarray, parts: int) -> np.ndarray:
    """A state holds at the end of its step, so move to it evenly. A jump would shock the pipes."""
    before = np.concatenate([values[:1], values[:-1]])
    before = np.where(np.isnan(before), values, before)
    share = (np.arange(1, parts + 1) / parts)[None, :, None]
    return (before[:, None] + share * (values - before)[:, None]).reshape(
        len(values) * parts, values.shape[1]
    )


def _entry_stations(mesh: xr.Dataset) -> np.ndarray:
    """Compressors that are the only way out of a held node. Holding their flow holds its supply."""
    ends = [positions(mesh, f"{table}_{side}") for table in ("pipe", *PASSAGES) for side in ("from", "to")]
    degree = np.bincount(np.concatenate(ends), minlength=mesh.sizes["node"])
    held = ~np.isnan(mesh["pressure_fixed"].values.reshape(-1, len(degree))).any(axis=0)
    return ((degree == 1) & held)[positions(mesh, "compressor_from")]


def _initial_state(result: xr.Dataset, mesh: xr.Dataset) -> State:
    """The schedule's initial state on other segments, with the same gas in each pipe."""
    old = Segments(result)
    owner = mesh.indexes["pipe"].get_indexer(mesh["segment_owner"].values[pipe_segments(mesh)])
    pressure, flow = np.zeros((2, mesh.sizes["segment"]))
    old_pressure, old_flow = result["initial_pressure"].values, result["initial_flow"].values
    drop = (old.pressure_from[0] - old.pressure_to[0]) / PASCAL_PER_BAR
    for pipe in range(len(column(mesh, "pipe"))):
        source, target = np.flatnonzero(old.pipe == pipe), np.flatnonzero(owner == pipe)
        if len(source) == len(target):
            pressure[target], flow[target] = old_pressure[source], old_flow[source]
            continue
        along = (np.arange(len(target)) + 0.5) / len(target) * len(source)
        holder = source[along.astype(int)]
        # Within a segment, the squared pressure falls evenly between its ends.
        inlet, outlet = old_pressure[holder] + drop[holder] / 2, old_pressure[holder] - drop[holder] / 2
        profile = np.sqrt(inlet**2 + (outlet**2 - inlet**2) * (along % 1))
        pressure[target] = profile * old_pressure[source].mean() / profile.mean()
        flow[target] = np.interp(along, np.arange(len(source)) + 0.5, old_flow[source])
    return State(pressure, flow)
