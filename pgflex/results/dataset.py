"""The variables of a result, and how values become one."""

from dataclasses import replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.columns import column, extended
from pgflex.case.hydrogen import tracked
from pgflex.case.modes import as_states, given_modes
from pgflex.case.schema import FIELDS, FORMAT, PERIOD, filled
from pgflex.case.sizes import BUILD_FIELDS
from pgflex.check import cost_parts
from pgflex.check.segments import Segments
from pgflex.components import COMPONENTS
from pgflex.components.base import Variable
from pgflex.components.station import STATIONS
from pgflex.constants import INJECTIONS, SECONDS_PER_HOUR
from pgflex.mesh.bounds import relative_gap
from pgflex.mesh.initial import State
from pgflex.mesh.space import pipe_segments
from pgflex.mesh.topology import end_nodes
from pgflex.results.whole import recorded_sizes

# What a run adds to the variables of the components. name: dimensions, unit, meaning
_OF_THE_RUN = {
    "status": ("", "1", "how the run ended"),
    "cost": ("", "currency", "total cost"),
    "cost_parts": ("cost_part", "currency", "cost by part"),
    "lower_bound": ("", "currency", "proven lower bound on the cost"),
    "hold_premium": ("", "currency", "extra cost of a schedule that holds, with hold=True"),
    "solve_time": ("", "s", "time of the whole call"),
    "gas_slack": ("time node", "kg/s", "injection that holds a pressure, in a simulation"),
    "supply_throttled": ("time supplier", "kg/s", "gas held back at supply_pressure_max, in a simulation"),
    "gas_injection": ("time node", "kg/s", "sum of the terms given to Problem.inject"),
    "power_injection": ("time bus", "MW", "sum of the terms given to Problem.inject"),
    "planned_pressure": ("time node", "bar", "pressure in the schedule, in a replay"),
    "linepack_shortfall": ("", "kg", "linepack missing at the end, in a replay"),
    "hydrogen_share": ("time node", "1", "share of hydrogen, by moles"),
    "segment_hydrogen_share": ("time segment", "1", "share of hydrogen in the segment, by moles"),
    "initial_hydrogen_share": ("segment", "1", "share of hydrogen before the first step, by moles"),
    "storage_hydrogen_share": ("time storage", "1", "share of hydrogen in the store, by moles"),
    "linepack_energy": ("time pipe", "MWh", "energy of the blend in the pipe, with track_hydrogen"),
    "gas_price": ("time node", "currency/kg", "marginal cost of gas"),
    "power_price": ("time bus", "currency/MWh", "marginal cost of power"),
    "reserve_price": ("time", "currency/MW/h", "marginal cost of reserve"),
    "scenario_cost": ("scenario", "currency", "cost in each scenario, with first_stage"),
    "period_cost": ("period", "currency", "cost of running through each period once, in a plan"),
    "build_cost": ("", "currency/year", "cost of what a plan builds"),
    "relaxation_gap": ("time segment", "1", "relative error in the friction law"),
    "friction_error": ("time segment", "bar", "error in the friction law, as a pressure"),
    "iteration_cost": ("iteration", "currency", "cost of the slp iterate"),
    "iteration_gap": ("iteration", "1", "largest relative gap of the slp iterate"),
    "iteration_penalty": ("iteration", "1", "penalty on the step of the slp iterate"),
}
VARIABLES = {variable.name: variable for component in COMPONENTS.values() for variable in component.variables}
VARIABLES |= {
    name: Variable(name, unit, meaning, tuple(dims.split()), is_text=name == "status")
    for name, (dims, unit, meaning) in _OF_THE_RUN.items()
}
_NEEDED_BY = {"reserve_price": "reserve_required", "scenario_cost": "scenario_probability"}
_NEEDED_BY["supply_throttled"] = "supply_pressure_max"
_NEEDED_BY |= dict.fromkeys(("period_cost", "build_cost"), PERIOD)
_NEEDED_BY |= dict.fromkeys(INJECTIONS.values(), "Problem.inject")
_OF_HYDROGEN = [name for name in VARIABLES if name.endswith(("hydrogen_share", "linepack_energy"))]
_NEEDED_BY |= dict.fromkeys(_OF_HYDROGEN, "track_hydrogen")
VARIABLES |= {name: replace(VARIABLES[name], needed_by=(field,)) for name, field in _NEEDED_BY.items()}
_SEGMENT_VALUES = ("segment_pressure_from", "segment_pressure_to", "segment_inflow", "segment_outflow")


def reserved_names(mesh: xr.Dataset, hold: bool) -> set[str]:
    """What a user's own variable may not be called. A later name is free unless the run has a use for it."""
    free = set() if hold else {"hold_premium"}
    for unused in (each for table, each in COMPONENTS.items() if each.since > 1 and table not in mesh.dims):
        free |= {each.name for each in unused.fields} | {each.name for each in unused.variables}
    free |= {name for name, field in FIELDS.items() if field.sparse and name not in mesh}
    free |= set() if PERIOD in mesh.dims else {*BUILD_FIELDS, "period_weight"}  # as PyPSA's networks have
    free |= {
        name
        for name, each in VARIABLES.items()
        if each.needed_by is not None and not any(field in mesh for field in each.needed_by)
    }
    return {*VARIABLES, *FIELDS} - free | {*(_OF_HYDROGEN if tracked(mesh) else ())}


def variable(name: str, values: Any) -> xr.Variable:
    declared = VARIABLES[name]
    data = np.array(values, dtype=object if declared.is_text else float)
    return xr.Variable(declared.dims[: data.ndim], data, declared.attrs)


def make_result(mesh: xr.Dataset, values: dict[str, Any], start: State | None, settings: dict) -> xr.Dataset:
    """A result that carries its case. Values for segments come in the mesh's order, resistors included."""
    values = {"cost": np.nan, "lower_bound": np.nan, "solve_time": np.nan} | values
    result = mesh.drop_dims(["segment", "point"], errors="ignore")
    attrs = {**mesh.attrs, **settings, "steps": mesh.sizes["time"], "pgflex_format": FORMAT}
    result.attrs = attrs | {"versions": _versions()}
    if mesh.sizes.get("segment"):
        pipes = pipe_segments(mesh)
        if "resistor" in mesh.dims:
            values["resistor_flow"] = values["segment_inflow"][:, pipes.stop :]
        names = [*_SEGMENT_VALUES, *["segment_hydrogen_share"] * bool(tracked(mesh))]
        segments = {name: values.pop(name)[:, pipes] for name in names}
        if pipes.stop:
            result, derived = _with_pipes(result, mesh.isel(segment=pipes), segments, start)
            values = derived | values
    values |= _of_stations(mesh, values)
    result = extended(result, {name: variable(name, value) for name, value in values.items()})
    result.attrs["rows"] = recorded_sizes(result)
    return result


def _of_stations(mesh: xr.Dataset, values: dict[str, Any]) -> dict[str, np.ndarray]:
    """Their states, unless the optimiser chose those, and what follows for the compressors."""
    found = {
        f"{table}_state": values.get(f"{table}_state", as_states(given_modes(mesh, table)))
        for table in STATIONS
        if table in mesh.dims
    }
    if "compressor" in mesh.dims:
        start, end = (values["pressure"][:, ends] for ends in end_nodes(mesh, ["compressor"]))
        state, has_law = found["compressor_state"], filled(mesh, "compressor_efficiency").notnull().values
        inlet, outlet = np.where(state == "reverse", (end, start), (start, end))
        before, after = (filled(mesh, f"compressor_pressure_loss_{side}").values for side in ("in", "out"))
        runs = (state == "active") | (state == "reverse")
        ratio = (outlet + after * runs) / (inlet - before * runs)
        found["compressor_ratio"] = np.where(state == "closed", np.nan, ratio)
        found["compressor_power"] = np.where(has_law, values.get("compressor_power", 0), np.nan * ratio)
    return found


def _with_pipes(
    result: xr.Dataset, mesh: xr.Dataset, values: dict, start: State | None
) -> tuple[xr.Dataset, dict]:
    """The result with the segments' values, and what follows from those."""
    count = mesh.sizes["segment"]
    step = -1 if result.attrs["initial"] == "periodic" else 0
    first = [values[name][step] for name in _SEGMENT_VALUES]
    values["initial_pressure"] = start.pressure[:count] if start else (first[0] + first[1]) / 2
    values["initial_flow"] = start.flow[:count] if start else (first[2] + first[3]) / 2
    if (shares := values.get("segment_hydrogen_share")) is not None:
        values["initial_hydrogen_share"] = (
            (start.hydrogen + 0 * start.flow)[:count] if start else shares[step]
        )
    coords = {
        "segment": ("segment", np.arange(count), {"long_name": "segment"}),
        "segment_pipe": (
            "segment",
            column(mesh, "segment_owner"),
            {"units": "1", "long_name": "pipe of the segment"},
        ),
    }
    result = extended(result, {name: variable(name, value) for name, value in values.items()}, coords)
    pipes = Segments(result)
    error = pipes.friction_error()
    derived = {
        "linepack": pipes.by_pipe(pipes.linepack),
        "pipe_flow": pipes.by_pipe(pipes.flow) / np.bincount(pipes.pipe),
        "friction_error": error,
        "relaxation_gap": relative_gap(mesh, error, pipes.flow),
    }
    if tracked(result):
        energy = pipes.by_pipe(pipes.linepack * pipes.richness) * result["heating_value"].item()
        derived["linepack_energy"] = energy / SECONDS_PER_HOUR
    return result, derived


def with_cost_parts(result: xr.Dataset, custom: float = 0.0) -> xr.Dataset:
    """Add the cost by part. `custom` is what a user's own terms cost."""
    parts = cost_parts(result) | {"custom": custom}
    names = ("cost_part", np.array(list(parts), dtype=object), {"long_name": "part of the cost"})
    return extended(
        result, {"cost_parts": variable("cost_parts", list(parts.values()))}, {"cost_part": names}
    )


@cache
def _versions() -> str:
    found, solvers = [], ("cyipopt", "cyipopt-wheels", "pounce-solver", "piqp", "highspy", "pyscipopt")
    for package in ("pgflex", "linopy", "xarray", *solvers):
        try:
            found.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    return ", ".join(found)
