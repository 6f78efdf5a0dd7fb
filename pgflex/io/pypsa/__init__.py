"""The reader of PyPSA's networks, with the conventions of its linear optimal power flow."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from pgflex.case.origin import Origin
from pgflex.case.periods import IN_A_PLAN
from pgflex.case.schema import DEFAULT_START, FIELDS
from pgflex.case.tables import standardise_with
from pgflex.case.time import format_duration
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.errors import CaseError
from pgflex.io.draft import with_notes
from pgflex.io.netcdf import NETCDF_LOCK, read_netcdf
from pgflex.io.pypsa import grid
from pgflex.io.pypsa.folder import from_folder, is_pypsa_folder
from pgflex.io.pypsa.network import COMPONENTS, Network, from_dataset, from_object
from pgflex.io.pypsa.plants import plants
from pgflex.io.pypsa.stores import storage_units, stores
from pgflex.io.pypsa.table import Rows, Table
from pgflex.io.tables.sheet import Dialect

_KNOWN_VERSION = (1, 4)  # whose conventions these are
_HOUR = pd.Timedelta("1h")
_MOST_HOURS = 100 * 8766  # a century, which dates can still hold


def is_pypsa(path: Path) -> bool:
    """Whether PyPSA wrote this netCDF file, or this folder of CSV files. Only a header is read."""
    import netCDF4

    try:
        if path.is_dir():
            return is_pypsa_folder(path)
        with NETCDF_LOCK, NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path.resolve()) as file:
            return "snapshots" in file.dimensions and any(key[:8] == "network_" for key in file.ncattrs())
    except Exception:  # the reader of cases says what is wrong with it
        return False


def read_folder(folder: Path, dialect: Dialect) -> xr.Dataset:
    return _as_case(from_folder(folder, dialect), folder.resolve().name)


def read_pypsa(path: Path) -> xr.Dataset:
    dataset = read_netcdf(path)
    try:
        network = from_dataset(dataset)
    except CaseError:
        raise
    except (KeyError, ValueError) as error:
        raise CaseError(f"{path} is not laid out as PyPSA writes it ({error}). Export it again.") from None
    return _as_case(network, path.name)


def from_pypsa(network: Any) -> xr.Dataset:
    """Read a `pypsa.Network`, its netCDF file or its folder of CSV files as a case. Files need no PyPSA.

    Capacities are the optimised ones if there are any, and else the given ones. Those that are extendable get
    a build cost, for `pgflex.invest`. Whatever would change the answer and is not modelled raises a
    PgflexWarning, and is listed in the attribute `not_modelled`. Ramp limits apply only with `ramps=True`.
    """
    if isinstance(network, str | os.PathLike):
        path = Path(network).expanduser()
        if not is_pypsa(path):
            if not path.is_dir():
                read_netcdf(path)  # which names a file that is missing or broken
            raise CaseError(f"{path} is no PyPSA network. Read it with pgflex.load_case.")
        case = read_folder(path, Dialect()) if path.is_dir() else read_pypsa(path)
        return case.assign_attrs({"name": path.stem} | case.attrs)
    if not hasattr(network, "snapshot_weightings"):
        raise CaseError(
            f"from_pypsa takes a pypsa.Network or the path of its netCDF file, not {type(network).__name__}."
        )
    return _as_case(from_object(network), "The PyPSA network")


def _as_case(network: Network, source: str) -> xr.Dataset:
    tables = {name: Table(network, name) for name in dict.fromkeys([*COMPONENTS, *network.components])}
    if tables["buses"].labels.empty or network.weightings.index.empty:
        raise CaseError(f"{source} has no buses or no snapshots. Add them.")
    step = _step(network, any(len(tables[name].labels) for name in ("storage_units", "stores")))
    snapshots = network.weightings.index
    start = snapshots[0] if isinstance(snapshots, pd.DatetimeIndex) else pd.Timestamp(DEFAULT_START)
    times = pd.date_range(start.tz_convert(None) if start.tz else start, periods=len(snapshots), freq=step)
    with np.errstate(divide="ignore", invalid="ignore"):  # the checks name a value that is not finite
        parts = _rows(tables, step / _HOUR)
    limits = tables["global_constraints"]
    for label, kind in zip(limits.labels, limits.text("type", "primary_energy"), strict=True):
        network.notes.append(f"the global constraint {label!r} on {kind}")
    for name, other in tables.items():
        other.note("all", np.full(len(other.labels), name == "processes" or name not in COMPONENTS))
    variables: dict = {"time": times, "base_power": grid.BASE_POWER}
    for table, rows in parts.items():
        variables |= _variables(table, rows)
    quiet = ["reactive power and losses"]
    if any(name.endswith("_build_cost") for name in variables):
        variables["period_weight"] = 1.0  # the capital costs are for the snapshots, and not for a year
        quiet += [IN_A_PLAN + note for note in dict.fromkeys(network.plan_notes)]
    if network.version > _KNOWN_VERSION:
        quiet.append("attributes that came after PyPSA {}.{}".format(*_KNOWN_VERSION))
    attrs = {"dt": format_duration(step)}
    attrs |= {} if network.name in ("", "Unnamed Network") else {"name": network.name}
    origin = Origin(is_file=True, derived=set(variables))
    case = standardise_with(xr.Dataset(variables, attrs=attrs), [], origin)
    return with_notes(case, source, list(dict.fromkeys(network.notes)), quiet)


def _step(network: Network, has_storage: bool) -> pd.Timedelta:
    """A snapshot lasts as long as its weighting, whatever its date. A case has one length for all steps."""
    given, snapshots = network.weightings, network.weightings.index
    used = ("stores", "objective") if has_storage else ("objective",)
    weights = {name: np.ravel(given.get(name, given.get("weightings", 1))).astype(float) for name in used}
    is_dated = isinstance(snapshots, pd.DatetimeIndex) and len(snapshots) > 1
    spacing = np.asarray((snapshots[1:] - snapshots[:-1]) / _HOUR) if is_dated else np.array([np.nan])
    even = [each[0] for each in (*weights.values(), spacing) if np.allclose(each, each[0], rtol=1e-6, atol=0)]
    if not even or not 1 / SECONDS_PER_HOUR <= even[0] <= _MOST_HOURS / len(snapshots):
        raise CaseError(
            "The PyPSA network's snapshot_weightings are uneven or out of range, but all steps of a case "
            "last the same. Give the network equal steps, and their hours as the weightings."
        )
    step = pd.Timedelta(seconds=round(even[0] * SECONDS_PER_HOUR))
    instead = f"each step lasts and counts {format_duration(step)}"
    for name, each in weights.items():
        if not np.allclose(each, step / _HOUR, rtol=1e-6, atol=0):
            network.notes.append(f"the snapshot weighting {name!r} ({instead})")
    if is_dated and not np.allclose(spacing, step / _HOUR, rtol=1e-6, atol=0):
        network.notes.append(f"the snapshots' dates after the first ({instead})")
    return step


def _rows(tables: dict[str, Table], hours: float) -> dict[str, list[Rows]]:
    generators, variable = plants(tables["generators"], tables["carriers"], hours)
    loads = tables["loads"]
    # Far above any marginal cost, so that once shedding is unavoidable it stays small.
    dearest = np.max(np.abs(generators.fields["generation_cost"]), initial=100)
    demand = {
        "power_load_bus": loads.text("bus"),
        "power_demand": -loads["sign"] * loads["p_set"],
        "power_shed_last_resort": True,
        "power_shed_cost": 100 * dearest,
    }
    buses, branches = tables["buses"], (tables["lines"], tables["transformers"])
    is_ac = grid.ac_buses(buses, *branches)
    lines, transformers = grid.lines(branches[0], buses, is_ac), grid.transformers(branches[1], buses, is_ac)
    return {
        "bus": [grid.buses(buses)],
        "line": _apart(lines, transformers, "transformer"),
        "link": grid.links(tables["links"]),
        "generator": [generators],
        "wind_farm": [variable],
        "power_load": [Rows(loads.labels, demand)],
        "battery": _apart(storage_units(tables["storage_units"]), stores(tables["stores"], hours), "store"),
    }


def _apart(first: Rows, second: Rows, prefix: str) -> list[Rows]:
    """Two of PyPSA's components share one table, and may have the same names."""
    clash = second.labels.isin(first.labels).any()
    return [first, replace(second, labels=f"{prefix} " + second.labels) if clash else second]


def _variables(table: str, parts: list[Rows]) -> dict[str, tuple]:
    """One table of a case. A field has times only if it changes, and a sparse one is there only if used."""
    parts = [part for part in parts if len(part.labels)]
    if not parts:
        return {}
    labels = np.concatenate([np.array(part.labels, object) for part in parts])
    variables: dict[str, tuple] = {table: (table, labels)}
    for name in dict.fromkeys(name for part in parts for name in part.fields):
        field = FIELDS[name]
        blocks = [np.atleast_2d(np.asarray(part.fields.get(name, field.default))) for part in parts]
        shapes = [(max(map(len, blocks)), len(part.labels)) for part in parts]
        values = np.hstack(list(map(np.broadcast_to, blocks, shapes)))
        if not (field.sparse and _same(values, field.default)):
            variables[name] = (table, values[0]) if _same(values, values[0]) else (("time", table), values)
    return variables


def _same(values: np.ndarray, other: Any) -> bool:
    return bool(((values == other) | (pd.isna(values) & pd.isna(other))).all())
