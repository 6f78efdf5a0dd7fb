"""Read a folder of CSV files in the layout of Raheli, Werner and Kazempour's study."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.effects import warn
from pgflex.case.origin import Origin
from pgflex.case.schema import FIELDS
from pgflex.case.tables import align_profiles, standardise_with
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.errors import CaseError, suggest
from pgflex.io.files import files_in
from pgflex.io.tables.sheet import Dialect, Sheet, fold
from pgflex.io.tables.text import read_csv

# For each table: its file, its label column, and its columns with their variables.
_TABLES: dict[str, tuple[str, str, dict[str, str]]] = {
    "node": ("gas_nodes", "Node_No", {
        "Pmin_MPa": "pressure_min", "Pmax_MPa": "pressure_max",
        "x": "node_x", "y": "node_y"}),
    "pipe": ("gas_pipes", "Pipe_No", {
        "From_Node": "pipe_from", "To_Node": "pipe_to", "Length_m": "pipe_length",
        "Diameter_m": "pipe_diameter", "friction": "pipe_friction"}),
    "compressor": ("gas_compressors", "Compressor_No", {
        "From_Node": "compressor_from", "To_Node": "compressor_to", "CR_Min": "ratio_min",
        "CR_Max": "ratio_max", "fuel_gas_node": "compressor_fuel_node",
        "fuel_gas_consumption": "compressor_fuel_share"}),
    "supplier": ("gas_supply", "Supply_No", {
        "Node": "supplier_node", "Smin_kg_s": "supply_min", "Smax_kg_s": "supply_max",
        "C1_per_kgh": "supply_cost", "C2_per_kgh2": "supply_cost_quadratic"}),
    "gas_load": ("gas_load", "Load_No", {"Node": "gas_load_node"}),
    "bus": ("buses_EL", "Bus_No", {}),
    "line": ("lines", "Line_num", {
        "Start": "line_from", "Stop": "line_to", "X_pu": "line_reactance",
        "Capacity_MW": "line_capacity"}),
    "generator": ("dispatchablegenerators", "Gen_num", {
        "EL_node": "generator_bus", "Pmin_MW": "generation_min", "Pmax_MW": "generation_max",
        "P_up_MW_h": "ramp_up", "P_down_MW_h": "ramp_down", "NG_node": "generator_node",
        "Conversion_kg_sMW": "generator_fuel_rate", "C1_per_MWh": "generation_cost",
        "C2_per_MWh2": "generation_cost_quadratic"}),
    "wind_farm": ("windgenerators", "Wind_num", {"EL_node": "wind_farm_bus"}),
    "power_load": ("electricity_load", "Load_No", {"EL_Node": "power_load_bus"}),
}  # fmt: skip
_UNITS = {"Pmin_MPa": "MPa", "Pmax_MPa": "MPa", "Length_m": "m"}  # where they are not the schema's
_PER_HOUR = {"C1_per_kgh", "C2_per_kgh2"}
_OPTIONAL_COLUMNS = {"x", "y", "fuel_gas_node", "fuel_gas_consumption", "P_up_MW_h", "P_down_MW_h"}
# Columns that are read apart from the rest, and those that the study itself does not use.
_OTHER_NUMBERS = ["Node_Type", "Pslack_MPa", "Load_kg_s", "Load_MW", "Pmax_MW"]
_OTHER_COLUMNS = [
    "Type", "Profile", "profile_type", "Slack", "Compression_cost", "share", "X", "wind_zone",
    "wind_zone_old",
]  # fmt: skip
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


def read_study(folder: Path, dialect: Dialect) -> xr.Dataset:
    files = _files(folder)
    sheets: dict[str, Sheet] = {}
    origin = Origin(is_file=True)

    def read(name: str, headers: list[str]) -> Sheet:
        if fold(name) not in files:
            raise CaseError(
                f"{folder} has no {name}.csv. Add it; a table without rows needs only its header."
            )
        sheets[fold(name)] = read_csv(files[fold(name)], headers, dialect)
        return sheets[fold(name)]

    variables: dict = {}
    tables: dict[str, Sheet] = {}
    for table, (name, key, columns) in _TABLES.items():
        has_network = ("buses_el" if table in list(_TABLES)[5:] else "gas_nodes") in files
        if has_network and len(sheet := read(name, [key, *columns])):
            tables[table] = sheet
            variables |= _table(sheet, table, origin)
    if "node" in tables:
        variables["pressure_fixed"] = ("node", _held_pressures(tables["node"], variables, origin))
    if "generator" in tables:
        _split_by_fuel(tables["generator"], variables)
    if "bus" in tables:
        variables["base_power"] = _base_power(read("el_params", ["S_base_MVA"]), origin)

    profiles = {}
    for variable, (size, choice, name) in _PROFILES.items():
        if (owner := str(FIELDS[variable].table)) in tables:
            sheet = tables[owner]
            shapes = read(name, list(dict.fromkeys(["time", "time_h", *sheet.labels(choice)])))
            profiles[variable] = _profile(sheet, size, choice, shapes, FIELDS[variable].unit)
            origin.derived.add(variable)
            origin.unread |= {variable} if sheet.problems or shapes.problems else set()
    times, profiles = align_profiles(profiles)
    variables |= {name: (FIELDS[name].dims, frame.to_numpy()) for name, frame in profiles.items()}
    case = xr.Dataset(variables, {"time": times} if len(times) else {}, {"name": folder.resolve().name})
    for name in sorted(set(files) - {*sheets, "gas_params"}):
        warn(f"{folder.name}: {files[name].name} is left out. Nothing in the study's layout refers to it.")
    problems = [problem for sheet in sheets.values() for problem in sheet.problems]
    return standardise_with(case, problems, origin)


def _table(sheet: Sheet, table: str, origin: Origin) -> dict:
    _, key, columns = _TABLES[table]
    known = [key, *columns, *_OTHER_NUMBERS, *_OTHER_COLUMNS]
    for header in sheet.headers:
        if header and not header.startswith("#") and fold(header) not in map(fold, known):
            choices = suggest(header, columns or [key])
            warn(f"{sheet.name}: the column {header!r} is unknown, and is left out. {choices}")
    sheet.take_units([header for header, name in columns.items() if not FIELDS[name].refers] + _OTHER_NUMBERS)
    variables = {table: (table, _labels(sheet, key))}
    for header, name in columns.items():
        if header not in sheet and header in _OPTIONAL_COLUMNS:
            continue
        if FIELDS[name].refers:
            values = _labels(sheet, header)
        elif header in _PER_HOUR:
            values = sheet.numbers(header) * (1 / SECONDS_PER_HOUR)
            origin.derived.add(name)
            origin.unread |= {name} if sheet.problems else set()
        else:
            values = sheet.variable(header, FIELDS[name], sheet.unit(header, _UNITS.get(header, "")), origin)
        variables[name] = (table, values)
    return variables


def _labels(sheet: Sheet, header: str) -> np.ndarray:
    """The study numbers its rows, and a program that took them for floats writes 1 as 1.0."""
    return np.array([re.sub(r"^(\d+)[.,]0$", r"\1", label) for label in sheet.labels(header)], dtype=object)


def _base_power(sheet: Sheet, origin: Origin) -> float:
    sheet.take_units(["S_base_MVA"])
    values = sheet.numbers("S_base_MVA")
    if not sheet.problems and (len(values) != 1 or np.isnan(values[0])):
        sheet.problems.append(f"{sheet.name} needs one row, with a number under S_base_MVA. Correct it.")
    origin.unread |= {"base_power"} if sheet.problems else set()
    return np.nan if sheet.problems else values[0]


def _held_pressures(nodes: Sheet, variables: dict, origin: Origin) -> np.ndarray:
    held = np.full(len(nodes), np.nan)
    if "Pslack_MPa" in nodes:
        held = nodes.variable("Pslack_MPa", FIELDS["pressure_fixed"], nodes.unit("Pslack_MPa", "MPa"), origin)
    kind, low, high = nodes.numbers("Node_Type"), variables["pressure_min"][1], variables["pressure_max"][1]
    held = np.where(np.isnan(held) & (low == high), high, held)
    wrong = ~np.isin(kind, (0, 1)) | ((kind == 1) & np.isnan(held))
    if not nodes.problems:  # an unreadable cell would be reported twice
        remedy = "Give 0, or 1 with the pressure in Pslack_MPa."
        for label, text in zip(nodes.labels("Node_No")[wrong], nodes.labels("Node_Type")[wrong], strict=True):
            nodes.problems.append(f"node {label!r}: Node_Type is {text!r}. {remedy}")
    return np.where(kind == 1, held, np.nan)


def _split_by_fuel(generators: Sheet, variables: dict) -> None:
    """Gas-fired plants have a node and a fuel rate. The others have costs."""
    kind = np.array([fold(value) for value in generators.labels("Type")])
    for label, value in zip(generators.labels("Gen_num"), generators.labels("Type"), strict=True):
        if fold(value) not in ("ngfpp", "non_ngfpp"):
            generators.problems.append(f"generator {label!r}: Type is {value!r}. Give NGFPP or non-NGFPP.")
    for name in ("generator_node", "generator_fuel_rate", "generation_cost", "generation_cost_quadratic"):
        applies = kind != "ngfpp" if name.startswith("generation_cost") else kind == "ngfpp"
        variables[name] = ("generator", np.where(applies, variables[name][1], FIELDS[name].default))


def _profile(users: Sheet, size: str, choice: str, shapes: Sheet, unit: str) -> pd.DataFrame:
    """Each row's size times the shape that it names."""
    names = users.labels(choice)
    shapes.take_units(names)
    if not len(shapes):
        raise CaseError(f"{shapes.name} has no rows. Add one for each step.")
    times = shapes.times("time_h", "h") if "time_h" in shapes else shapes.times("time")
    shape = {name: shapes.numbers(name, "1") for name in set(names) if name and name in shapes}
    for name in sorted(set(names) - set(shape)):
        users.problems.append(
            f"{users.name}: {choice} is {name!r}, which {shapes.name} lacks. {suggest(name, shapes.headers)}"
        )
    columns = [shape.get(name, np.zeros(len(times))) for name in names]
    return pd.DataFrame(np.column_stack(columns) * users.numbers(size, unit), index=times)
