"""A simulation under settings that the user gives."""

import time
import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import column, positions
from pgflex.case.modes import allowed_modes, given_modes
from pgflex.case.schema import by_step
from pgflex.case.standard import as_label, standardise
from pgflex.case.time import Duration, time_step
from pgflex.check.base import at
from pgflex.check.generators import Generator
from pgflex.constants import EXTRA_FUELS
from pgflex.errors import CaseError, PgflexWarning, suggest
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh import make_mesh
from pgflex.mesh.blend import with_tracking
from pgflex.mesh.initial import Initial, initial_state, kind_of
from pgflex.mesh.steps import to_steps
from pgflex.options import ModelOptions
from pgflex.simulator.controls import has_gas_behind, outlets_to_hold
from pgflex.simulator.mixing import simulation_on
from pgflex.simulator.network import FLOWS, Decisions, Simulation
from pgflex.simulator.stations import Settings, Stations
from pgflex.simulator.throttles import OPEN
from pgflex.simulator.verdict import with_verdict

Setting: TypeAlias = float | Mapping | pd.Series | pd.DataFrame | xr.DataArray | None
_STATIONS = {"compressor": "compressor_ratio", "control_valve": "control_valve_drop"}
_TABLES = FLOWS | {name: table for table, name in _STATIONS.items()}
_TABLES |= {f"{table}_outlet_pressure": table for table in _STATIONS}


def simulate(
    case: xr.Dataset | PathLike,
    *,
    supply: Setting = None,
    generation: Setting = None,
    compressor_ratio: Setting = None,
    compressor_outlet_pressure: Setting = None,
    control_valve_drop: Setting = None,
    control_valve_outlet_pressure: Setting = None,
    storage_flow: Setting = None,
    electrolyser_power: Setting = None,
    physics: str = "dy",
    dt: Duration | None = None,
    dx: str = "5km",
    initial: Initial = "steady",
    gravity: bool = False,
    track_hydrogen: bool = False,
) -> xr.Dataset:
    """Step the gas network forward under given settings, with no optimiser.

    Offtakes are the case's `gas_demand`, and held pressures its `pressure_fixed`. Each setting is one
    number, a dict by label, or a DataFrame or DataArray on the case's times. It is needed for suppliers,
    gas-fired plants and stations, unless the case's limits leave no choice or the supplier is at a held
    node. A station takes its ratio or its drop, or else an outlet pressure. It shuts rather than let gas
    flow backwards. Stores and electrolysers are idle by default.

    The result lists the limits that are broken; see `result.pgflex.violations()`. If a pressure collapses,
    it has the steps up to then and the status "failed". The other arguments are those of `pgflex.solve`.
    """
    began = time.monotonic()
    ModelOptions(physics, dt, dx, gravity=gravity, track_hydrogen=track_hydrogen)
    case = standardise(as_case(case))
    if "node" not in case.dims:
        raise CaseError("simulate needs a case with a gas network.")
    case = case.drop_vars("valve_switchable", errors="ignore")  # each valve is as valve_open says
    given = {
        "supply": supply,
        "generation": generation,
        "compressor_ratio": compressor_ratio,
        "compressor_outlet_pressure": compressor_outlet_pressure,
        "control_valve_drop": control_valve_drop,
        "control_valve_outlet_pressure": control_valve_outlet_pressure,
        "storage_flow": storage_flow,
        "electrolyser_power": electrolyser_power,
    }
    mistakes: list[str] = []
    settings = {}
    for name in (name for name in FLOWS if name in given):
        values = _setting(case, name, given[name], _no_choice(case, name), mistakes)
        settings[name] = np.where(by_step(case, f"{FLOWS[name]}_in_service"), values, 0)
        _require_given(case, name, settings[name], mistakes)
    settings |= _stations(case, given, mistakes)
    if mistakes:
        raise CaseError(mistakes)
    if any(name in case for name in EXTRA_FUELS):
        plants = Generator(case.assign(generation=(("time", "generator"), settings["generation"])))
        settings["generator_fuel"] = plants.fuel_needed
    mesh = with_tracking(make_mesh(case, dt, dx, gravity), case, track_hydrogen)
    variables = {name: (("time", _TABLES[name]), values) for name, values in settings.items()}
    averaged = to_steps(xr.Dataset(variables, {"time": case["time"]}, case.attrs), time_step(mesh))
    on_mesh = {name: averaged[name].values for name in settings}
    flows = {name: values for name, values in on_mesh.items() if name in FLOWS and values.size}
    decisions = Decisions(flows, _station_settings(mesh, on_mesh))
    if kind_of(initial) not in ("steady", "given"):
        raise CaseError(f"initial={initial!r} needs an optimiser. Give 'steady', a result or a table.")
    steady = physics == "st" or "pipe" not in mesh.dims or kind_of(initial) == "steady"
    simulation = simulation_on(mesh, decisions, physics, None if steady else initial_state(initial, mesh))
    if steady:
        _require_pressure_level(simulation)
    result = simulation.result("simulation", gravity)
    if result["status"].item() == "failed":
        warnings.warn(f"The simulation stops early: {result.attrs['message']}.", PgflexWarning, stacklevel=2)
    advice = "Change the settings, or let pgflex.solve choose them with hold=True."
    return with_verdict(result, began, advice=advice)


def _no_choice(case: xr.Dataset, name: str) -> np.ndarray:
    """The value of a setting where the case settles it, and NaN elsewhere."""
    if name in ("storage_flow", "electrolyser_power"):
        return np.array(0.0)
    stem = "ratio" if name == "compressor_ratio" else name
    low, high = column(case, f"{stem}_min"), column(case, f"{stem}_max")
    settled = low == high
    if name == "supply":
        settled = settled | ~np.isnan(at(case, "pressure_fixed", "supplier_node"))
    if name == "generation":
        settled = settled | (column(case, "generator_node") == "")
    return np.where(settled, low, np.nan)


def _setting(
    case: xr.Dataset, name: str, given: Setting, default: np.ndarray | float, mistakes: list[str]
) -> np.ndarray:
    table = _TABLES[name]
    labels = list(case.indexes.get(table, []))
    values = np.full((case.sizes["time"], len(labels)), default)
    if isinstance(given, xr.DataArray):
        by_time = given.transpose("time", ..., missing_dims="ignore")
        given = by_time.to_pandas() if given.ndim else given.item()
    over_time = isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex)
    by_label = isinstance(given, Mapping | pd.Series | pd.DataFrame) and not over_time
    by_row: Any = given if by_label else dict.fromkeys([] if given is None else labels, given)
    for label, value in by_row.items():
        if as_label(label) not in labels:
            mistakes.append(f"{name} of {label!r}: there is no such {table}. {suggest(label, labels)}")
            continue
        try:
            if isinstance(value, pd.Series) and not np.array_equal(value.index, case.indexes["time"]):
                raise ValueError("its times are not the case's")
            values[:, labels.index(as_label(label))] = value
        except (TypeError, ValueError) as error:
            mistakes.append(f"{name} of {label!r}: {error}. Give numbers on the case's times.")
    return values


def _require_given(
    case: xr.Dataset, name: str, values: np.ndarray, mistakes: list[str], alternative: str = ""
) -> None:
    table = _TABLES[name]
    if missing := column(case, table)[~np.isfinite(values).all(axis=0)].tolist():
        mistakes.append(
            f"{name}{alternative} is needed for the {table} {', '.join(map(repr, missing[:10]))}. "
            f"Pass {name}={{{missing[0]!r}: ...}}."
        )


def _stations(case: xr.Dataset, given: dict[str, Setting], mistakes: list[str]) -> dict[str, np.ndarray]:
    """Each station needs its own setting or an outlet pressure, and may change between the two."""
    found: dict[str, np.ndarray] = {}
    stations, counts = Stations(case), [case.sizes.get(table, 0) for table in _STATIONS]
    held = np.full((sum(counts), case.sizes["time"]), np.nan)
    np.fmax.at(held, stations.column, np.where(stations.runs, outlets_to_hold(case), np.nan).T)
    held_outlets = dict(zip(_STATIONS, np.split(held.T, counts[:1], axis=1), strict=True))
    for table, name in _STATIONS.items():
        modes, allowed = given_modes(case, table), allowed_modes(case, table)
        has_choice, labels = np.sum(list(allowed.values()), axis=0) > 1, column(case, table)
        outlet_name = f"{table}_outlet_pressure"
        own, outlet = (_setting(case, each, given[each], np.nan, mistakes) for each in (name, outlet_name))
        for bad, complaint in (
            (has_choice, f"has several modes, and simulate cannot choose. Give {table}_mode one"),
            (~np.isnan(own) & ~np.isnan(outlet), f"has both {name} and {outlet_name}. Give one of them"),
            (outlet <= 0, f"needs an {outlet_name} above 0. Give it in bar, absolute"),
            (own < (1e-9 if table == "compressor" else 0), f"has a {name} that is not positive. Correct it"),
        ):
            mistakes += [f"The {table} {label!r} {complaint}." for label in labels[bad.any(axis=0)]]
        own = np.where(np.isnan(own) & np.isnan(outlet), _no_choice(case, name), own)
        outlet = np.where(np.isnan(own) & np.isnan(outlet), held_outlets[table], outlet)
        is_idle = ~(modes["active"] | modes["reverse"])
        own, outlet = np.where(is_idle, table == "compressor", own), np.where(is_idle, np.nan, outlet)
        _require_given(case, name, np.fmax(own, outlet), mistakes, f" or {outlet_name}")
        found |= {name: own, outlet_name: outlet}
    return found


def _station_settings(mesh: xr.Dataset, given: dict[str, np.ndarray]) -> Settings:
    """Where a station cannot hold its outlet, a compressor runs idle and a control valve opens fully."""
    ratio, drop = given["compressor_ratio"], given["control_valve_drop"]
    stations = Stations(mesh)
    outlet = np.hstack([given[f"{table}_outlet_pressure"] for table in _STATIONS])[:, stations.column]
    outlet = np.where(stations.runs, outlet, np.nan)
    drop = np.where(np.isnan(drop), column(mesh, "control_valve_drop_min"), drop)
    able = has_gas_behind(mesh, ~np.isnan(outlet), ~stations.runs)
    if len(unable := stations.column[~np.isnan(outlet).all(axis=0) & ~able.any(axis=0)]):
        table, label = [(table, label) for table in _STATIONS for label in column(mesh, table)][unable[0]]
        raise CaseError(
            f"The {table} {label!r} cannot hold an outlet pressure: no pipe or held node lies before it, so "
            f"its flow is given. Set pressure_fixed at its inlet, or give {_STATIONS[table]}."
        )
    return Settings(
        ratio=np.hstack([np.nan_to_num(ratio, nan=1), np.ones(drop.shape)])[:, stations.column],
        drop=np.hstack([np.zeros(ratio.shape), drop])[:, stations.column],
        outlet=np.where(able, outlet, np.nan),
        flow=np.zeros(outlet.shape),
        holds_flow=~stations.runs,
    )


def _require_pressure_level(simulation: Simulation) -> None:
    """In a steady state, only a held pressure can set the level of its part of the network."""
    mesh, passages = simulation.mesh, simulation.passages
    step = simulation.step(0, simulation.injection[0], simulation.first_guess())
    shut, throttles = np.zeros_like(passages.is_station), np.full(len(simulation.throttles.node), OPEN)
    regime = simulation.equations.regime(step, shut, ~np.isnan(passages.target[0]), throttles)
    piped = positions(mesh, "pipe_from")[by_step(mesh, "pipe_in_service")[0]]
    if len(loose := piped[np.isin(regime.part[piped], regime.part[regime.adrift])]):
        raise CaseError(
            f"A steady state has no pressure level around node {mesh['node'].values[loose[0]]!r}. "
            "Set pressure_fixed at a node there, or give initial= a result or a table."
        )
