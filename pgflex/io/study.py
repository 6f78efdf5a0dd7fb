"""Folders of CSV files in the layout of Raheli, Werner and Kazempour's study."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.schema import FIELDS
from pgflex.case.tables import align_profiles
from pgflex.case.units import SECONDS_PER_HOUR
from pgflex.errors import CaseError, suggest
from pgflex.io.files import files_in
from pgflex.io.sheet import Dialect, Sheet, fold
from pgflex.io.text import read_csv

_MEGAPASCAL = 10.0
_PER_HOUR = 1 / SECONDS_PER_HOUR

# For each table: its file, its label column, and its columns with their variables and unit factors.
_TABLES: dict[str, tuple[str, str, dict[str, tuple[str, float]]]] = {
    "node": ("gas_nodes", "Node_No", {
        "Pmin_MPa": ("pressure_min", _MEGAPASCAL), "Pmax_MPa": ("pressure_max", _MEGAPASCAL),
        "x": ("node_x", 1), "y": ("node_y", 1)}),
    "pipe": ("gas_pipes", "Pipe_No", {
        "From_Node": ("pipe_from", 1), "To_Node": ("pipe_to", 1), "Length_m": ("pipe_length", 1e-3),
        "Diameter_m": ("pipe_diameter", 1), "friction": ("pipe_friction", 1)}),
    "compressor": ("gas_compressors", "Compressor_No", {
        "From_Node": ("compressor_from", 1), "To_Node": ("compressor_to", 1), "CR_Min": ("ratio_min", 1),
        "CR_Max": ("ratio_max", 1), "fuel_gas_node": ("compressor_fuel_node", 1),
        "fuel_gas_consumption": ("compressor_fuel_share", 1)}),
    "supplier": ("gas_supply", "Supply_No", {
        "Node": ("supplier_node", 1), "Smin_kg_s": ("supply_min", 1), "Smax_kg_s": ("supply_max", 1),
        "C1_per_kgh": ("supply_cost", _PER_HOUR), "C2_per_kgh2": ("supply_cost_quadratic", _PER_HOUR)}),
    "gas_load": ("gas_load", "Load_No", {"Node": ("gas_load_node", 1)}),
    "bus": ("buses_EL", "Bus_No", {}),
    "line": ("lines", "Line_num", {
        "Start": ("line_from", 1), "Stop": ("line_to", 1), "X_pu": ("line_reactance", 1),
        "Capacity_MW": ("line_capacity", 1)}),
    "generator": ("dispatchablegenerators", "Gen_num", {
        "EL_node": ("generator_bus", 1), "Pmin_MW": ("generation_min", 1), "Pmax_MW": ("generation_max", 1),
        "P_up_MW_h": ("ramp_up", 1), "P_down_MW_h": ("ramp_down", 1), "NG_node": ("generator_node", 1),
        "Conversion_kg_sMW": ("generator_fuel_rate", 1), "C1_per_MWh": ("generation_cost", 1),
        "C2_per_MWh2": ("generation_cost_quadratic", 1)}),
    "wind_farm": ("windgenerators", "Wind_num", {"EL_node": ("wind_farm_bus", 1)}),
    "power_load": ("electricity_load", "Load_No", {"EL_Node": ("power_load_bus", 1)}),
}  # fmt: skip
_OPTIONAL_COLUMNS = {"x", "y", "fuel_gas_node", "fuel_gas_consumption", "P_up_MW_h", "P_down_MW_h"}
# For each profile: the columns with its size and its name, and the file with its shape.
_PROFILES = {
    "gas_demand": ("Load_kg_s", "Profile", "gas_profile"),
    "power_demand": ("Load_MW", "Profile", "electricity_profile"),
    "wind_available": ("Pmax_MW", "profile_type", "wind_profile"),
}


def _files(folder: Path) -> dict[str, Path]:
    parts = [part for part in folder.iterdir() if part.is_dir() and fold(part.name) in ("gas", "power")]
    return {name: path for place in (folder, *parts) for name, path in files_in(place).items()}


def is_study(folder: Path) -> bool:
    return bool({"gas_nodes", "buses_el"} & set(_files(folder)))


def read_study(folder: Path, dialect: Dialect) -> tuple[xr.Dataset, list[str]]:
    """The case as it stands in the files, and the problems met in reading them."""
    files = _files(folder)
    sheets: list[Sheet] = []

    def read(name: str, headers: list[str]) -> Sheet:
        if fold(name) not in files:
            raise CaseError(
                f"{folder} has no {name}.csv. Add it; a table without rows needs only its header."
            )
        sheets.append(read_csv(files[fold(name)], headers, dialect))
        return sheets[-1]

    variables: dict = {}
    tables: dict[str, Sheet] = {}
    for table, (name, key, columns) in _TABLES.items():
        has_network = ("buses_el" if table in list(_TABLES)[5:] else "gas_nodes") in files
        if has_network and len(sheet := read(name, [key, *columns])):
            tables[table] = sheet
            variables[table] = (table, sheet.labels(key))
            for header, (variable, factor) in columns.items():
                if header in sheet or header not in _OPTIONAL_COLUMNS:
                    is_label = FIELDS[variable].refers
                    values = sheet.labels(header) if is_label else sheet.numbers(header) * factor
                    variables[variable] = (table, values)
    if "node" in tables:
        variables["pressure_fixed"] = ("node", _held_pressures(tables["node"]))
    if "generator" in tables:
        _split_by_fuel(tables["generator"], variables)
    if "bus" in tables and len(base := read("el_params", ["S_base_MVA"]).numbers("S_base_MVA")):
        variables["base_power"] = base[0]

    profiles = {}
    for variable, (size, choice, name) in _PROFILES.items():
        if (owner := str(FIELDS[variable].table)) in tables:
            sheet = tables[owner]
            shapes = read(name, ["time", "time_h", *sheet.labels(choice)])
            profiles[variable] = _profile(sheet, size, choice, shapes)
    times, profiles = align_profiles(profiles)
    variables |= {name: (FIELDS[name].dims, frame.to_numpy()) for name, frame in profiles.items()}
    case = xr.Dataset(variables, {"time": times} if len(times) else {}, {"name": folder.resolve().name})
    return case, [problem for sheet in sheets for problem in sheet.problems]


def _held_pressures(nodes: Sheet) -> np.ndarray:
    kind = nodes.numbers("Node_Type")
    held = nodes.numbers("Pslack_MPa") if "Pslack_MPa" in nodes else np.full(len(nodes), np.nan)
    low, high = nodes.numbers("Pmin_MPa"), nodes.numbers("Pmax_MPa")
    held = np.where(np.isnan(held) & (low == high), high, held)
    for label, value, pressure in zip(nodes.labels("Node_No"), kind, held, strict=True):
        if value not in (0, 1) or (value == 1 and np.isnan(pressure)):
            nodes.problems.append(
                f"node {label!r}: Node_Type is {value:g}. Give 0, or 1 with the pressure in Pslack_MPa."
            )
    return np.where(kind == 1, held * _MEGAPASCAL, np.nan)


def _split_by_fuel(generators: Sheet, variables: dict) -> None:
    """Gas-fired plants have a node and a fuel rate. The others have costs."""
    kind = np.array([fold(value) for value in generators.labels("Type")])
    for label, value in zip(generators.labels("Gen_num"), generators.labels("Type"), strict=True):
        if fold(value) not in ("ngfpp", "non_ngfpp"):
            generators.problems.append(f"generator {label!r}: Type is {value!r}. Give NGFPP or non-NGFPP.")
    gas_fired = kind == "ngfpp"
    for name, applies, otherwise in (
        ("generator_node", gas_fired, ""),
        ("generator_fuel_rate", gas_fired, 0.0),
        ("generation_cost", ~gas_fired, 0.0),
        ("generation_cost_quadratic", ~gas_fired, 0.0),
    ):
        variables[name] = ("generator", np.where(applies, variables[name][1], otherwise))


def _profile(users: Sheet, size: str, choice: str, shapes: Sheet) -> pd.DataFrame:
    """Each row's size times the shape that it names."""
    times = shapes.times("time_h" if "time_h" in shapes else "time")
    names = users.labels(choice)
    shape = {name: shapes.numbers(name) for name in set(names) if name and name in shapes}
    for name in sorted(set(names) - set(shape)):
        users.problems.append(
            f"{users.name}: {choice} is {name!r}, which {shapes.name} lacks. {suggest(name, shapes.headers)}"
        )
    columns = [shape.get(name, np.zeros(len(times))) for name in names]
    return pd.DataFrame(np.column_stack(columns) * users.numbers(size), index=times)
