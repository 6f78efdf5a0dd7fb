"""A schedule's decisions and its initial state, on the finer mesh of a replay."""

import numpy as np
import xarray as xr

from pgflex.algebra.values import rank_in_group
from pgflex.case.hydrogen import tracked
from pgflex.case.schema import FIELDS, by_step
from pgflex.case.time import Duration, parse_duration, time_step
from pgflex.check.segments import Segments, drag_loss
from pgflex.components.station import END_LIMITS
from pgflex.constants import GRAVITY, PASCAL_PER_BAR
from pgflex.errors import CaseError
from pgflex.io.load import case_of
from pgflex.mesh import make_mesh
from pgflex.mesh.blend import hydrogen_beside
from pgflex.mesh.initial import State
from pgflex.mesh.space import pipe_segments
from pgflex.mesh.topology import PASSAGES
from pgflex.results.seam import Seam
from pgflex.simulator.controls import planned_settings
from pgflex.simulator.mixing import simulation_on
from pgflex.simulator.network import FLOWS, Decisions, Simulation
from pgflex.simulator.other_case import as_scheduled, with_gas_side
from pgflex.simulator.surprise import first_surprise, with_stranded_suppliers
from pgflex.simulator.throttles import with_limits_of_nodes

# Limits on pressures hold at the ends of steps, and move with the settings in between.
_RAMPED: tuple[str, ...] = ("pressure_fixed", "pressure_min", "pressure_max", "ratio_min", "ratio_max")
_RAMPED += ("control_valve_drop_min", "control_valve_drop_max", "supply_pressure_max", *END_LIMITS)


def simulation_of(
    result: xr.Dataset,
    dt: Duration,
    dx: str,
    other: xr.Dataset | None = None,
    seam: Seam | None = None,
    track: bool | None = None,
) -> Simulation:
    """Set up a schedule's replay on a mesh with the same or shorter steps, perhaps in an `other` case.

    By default it tracks hydrogen if the schedule does.
    """
    parts = time_step(result) / parse_duration(dt)
    if parts % 1:
        raise CaseError(f"dt must be the schedule's step, {result.attrs['dt']}, or a whole fraction of it.")
    parts = int(parts)
    case, changed = case_of(result), set[str]()
    if other is not None:
        case, changed = with_gas_side(case, other, parse_duration(dt))
    mesh = make_mesh(as_scheduled(case, result), dt, dx, result.attrs["gravity"])
    if tracked(result) if track is None else track:
        own = None if changed & {"sound_speed", "heating_value"} else tracked(result)
        mesh = _with_first_levels((own or hydrogen_beside(case)).record(mesh), result)
    before = _step_before(result) if seam is None else seam.past.isel(time=-1)
    for name in _RAMPED:
        if name in result and "time" in result[name].dims and name not in changed:
            ramped = _ramp(before[name].values, result[name].values, parts)
            mesh[name] = (result[name].dims, ramped, result[name].attrs)

    def held(*names: str) -> np.ndarray:
        given = [result[name].values for name in names if name in result]
        return np.repeat(np.hstack([np.zeros((result.sizes["time"], 0)), *given]), parts, axis=0)

    flows = {name: held(name) for name in FLOWS if name in result and name != "gas_shed"}
    if "gas_load" in mesh.dims:
        flows["gas_shed"] = _shed(result, mesh, parts)
    pressure = _ramp(before["pressure"].values, result["pressure"].values, parts)
    stations = planned_settings(mesh, pressure, held("compressor_flow", "control_valve_flow"))
    pipes = Segments(result)
    holder, along = _holders(pipes, mesh)
    points = np.zeros((result.sizes["time"], mesh.sizes["point"]))
    inlets = _squares_between(pipes.pressure_from[:, holder], pipes.pressure_to[:, holder], along)
    points[:, mesh["segment_to"].values[: len(holder)]] = pipes.pressure_to[:, holder] / PASCAL_PER_BAR
    points[:, mesh["segment_from"].values[: len(holder)]] = inlets / PASCAL_PER_BAR
    inner = np.where(points > 0, points, result["pressure"].values[:, mesh["point_start"].values])
    inner = inner[:, mesh.sizes["node"] :]
    flow = np.repeat(pipes.flow[:, holder], parts, axis=0)
    passages = held("resistor_flow", *(f"{table}_flow" for table in PASSAGES))
    plan = np.hstack([pressure, _ramp(inner[0], inner, parts), flow, passages])
    start = _initial_state(result, mesh) if seam is None else seam.replayed
    decisions = Decisions(flows, stations, plan)
    if other is not None:
        mesh, decisions = with_stranded_suppliers(mesh, decisions, result)
        mesh = with_limits_of_nodes(mesh, first_surprise(mesh, result))
    return simulation_on(mesh, decisions, "dy", start)


def _with_first_levels(mesh: xr.Dataset, result: xr.Dataset) -> xr.Dataset:
    """The mesh with what the stores hold as the schedule begins, which a periodic one has chosen."""
    if "storage" not in mesh.dims:
        return mesh
    level = result["storage_level"][0] + result["storage_flow"][0] * time_step(result).total_seconds()
    first = {"storage_initial": level.values.clip(0, mesh["storage_capacity"].values)}
    if result.attrs["initial"] == "periodic" and tracked(result):
        first["storage_hydrogen_initial"] = result["storage_hydrogen_share"].values[-1]
    return mesh.assign({name: ("storage", values, FIELDS[name].attrs) for name, values in first.items()})


def _ramp(before: np.ndarray, values: np.ndarray, parts: int) -> np.ndarray:
    """A state holds at the end of its step, so move to it evenly. A jump would shock the pipes."""
    earlier = np.concatenate([before[None], values[:-1]])
    rise = np.subtract(values, earlier, out=np.zeros(values.shape), where=np.isfinite(earlier + values))
    left = 1 - (np.arange(1, parts + 1) / parts)[None, :, None]
    return (values[:, None] - left * rise[:, None]).reshape(len(values) * parts, -1)


def _step_before(result: xr.Dataset) -> xr.Dataset:
    """The pressures and limits from which the first step sets out."""
    if result.attrs["initial"] in ("steady", "periodic"):
        return result.isel(time=-1 if result.attrs["initial"] == "periodic" else 0)
    first, pipes = result.isel(time=0), Segments(result)
    inlet, outlet = _initial_ends(result, pipes)
    is_open = np.tile(by_step(result, "pipe_in_service")[0], 2)
    node = np.append(pipes.start[pipes.is_first], pipes.end[pipes.is_last])[is_open]
    at_ends = np.append(inlet[pipes.is_first], outlet[pipes.is_last])[is_open]
    total = np.bincount(node, at_ends, first.sizes["node"])
    count = np.bincount(node, minlength=first.sizes["node"]) * np.isnan(first["pressure_fixed"].values)
    pressure = np.where(count > 0, total / count.clip(1), first["pressure"].values)
    return first.assign(pressure=("node", pressure))


def _shed(result: xr.Dataset, mesh: xr.Dataset, parts: int) -> np.ndarray:
    """The share of each load that the schedule sheds, of whatever the load then is."""
    share = xr.zeros_like(mesh["gas_demand"]).values
    if "gas_load" in result.dims:
        demand = result["gas_demand"]
        planned = (result["gas_shed"] / demand.where(demand > 0)).reindex(gas_load=mesh["gas_load"])
        share = np.repeat(planned.fillna(0).values.clip(0, 1), parts, axis=0)
    return share * mesh["gas_demand"].values.clip(0)


def _holders(old: Segments, mesh: xr.Dataset, offset: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """For a place `offset` along each new segment: the schedule's segment, and how far along that."""
    pipe = mesh.indexes["pipe"].get_indexer(mesh["segment_owner"].values[pipe_segments(mesh)])
    along = (rank_in_group(pipe) + offset) * np.bincount(old.pipe)[pipe] / np.bincount(pipe)[pipe]
    return np.flatnonzero(old.is_first)[pipe] + along.astype(int), along % 1


def _squares_between(inlet: np.ndarray, outlet: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Within a segment, the squared pressure falls evenly between its ends."""
    return np.sqrt(inlet**2 + (outlet**2 - inlet**2) * along)


def _initial_ends(result: xr.Dataset, pipes: Segments) -> tuple[np.ndarray, np.ndarray]:
    """The pressures in bar at the ends of each segment before the first step, if its flow is steady."""
    mean, flow = result["initial_pressure"].values * PASCAL_PER_BAR, result["initial_flow"].values
    drag = result["pipe_friction"].values[pipes.pipe] * pipes.length / pipes.diameter
    drop = drag_loss(drag, pipes.diameter, pipes.sound_speed, flow, mean)
    drop = pipes.initial_density * (drop + mean / pipes.sound_speed**2 * GRAVITY * pipes.rise)
    drop = drop.clip(-1.9 * mean, 1.9 * mean)
    return (mean + drop / 2) / PASCAL_PER_BAR, (mean - drop / 2) / PASCAL_PER_BAR


def _initial_state(result: xr.Dataset, mesh: xr.Dataset) -> State:
    """The schedule's initial state on other segments, with the same mean pressure in each pipe."""
    old = Segments(result)
    holder, along = _holders(old, mesh, 0.5)
    pipe, old_pressure = old.pipe[holder], result["initial_pressure"].values
    inlet, outlet = _initial_ends(result, old)
    profile = _squares_between(inlet[holder], outlet[holder], along)
    old_count, count = np.bincount(old.pipe), np.bincount(pipe)
    profile *= (old.by_pipe(old_pressure) / old_count / (np.bincount(pipe, profile) / count))[pipe]
    profile = np.where((old_count == count)[pipe], old_pressure[holder], profile)
    first = np.flatnonzero(old.is_first)[pipe]
    place = (holder + along - 0.5).clip(first, first + old_count[pipe] - 1)
    flow = np.interp(place, np.arange(len(old.pipe)), result["initial_flow"].values)
    resistors = (0, mesh.sizes["segment"] - len(holder))
    share = result["initial_hydrogen_share"].values[holder] if tracked(result) else 0 * flow
    return State(*(np.pad(each, resistors) for each in (profile, flow, share)))
