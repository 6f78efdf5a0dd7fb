"""The tables of a matgas file, as rows with named columns in pgflex's units."""

import re
from collections import Counter
from itertools import zip_longest
from math import inf, isnan, nan, sqrt
from typing import Any

from pgflex.constants import ATMOSPHERE, PASCAL_PER_BAR
from pgflex.errors import CaseError
from pgflex.io.draft import Draft, Row
from pgflex.io.matgas.text import Cell, Table

_LINK = "id fr_junction to_junction"
_TRADER = "name company_name daily_scheduled_flow design_capacity operating_capacity is_firm edi_id"
_WITHDRAWAL = "id junction_id withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status"
_RATES = "flow_injection_rate_min flow_injection_rate_max flow_withdrawal_rate_min flow_withdrawal_rate_max"
# Each table's columns, in the order that holds unless the file names them.
_ORDER = {
    "junction": "id p_min p_max p_nominal junction_type status pipeline_name edi_id lat lon",
    "pipe": f"{_LINK} diameter length friction_factor p_min p_max status is_bidirectional pipeline_name "
    "num_spatial_discretization_points",
    "compressor": f"{_LINK} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max "
    "outlet_p_min outlet_p_max status operating_cost directionality compressor_station_name pipeline_name "
    "total_installed_power num_compressor_units compressor_type design_suction_pressure "
    "design_discharge_pressure max_compressed_volume design_fuel_required design_electric_power_required "
    "num_units_for_peak_service peak_year",
    "short_pipe": f"{_LINK} status is_bidirectional pipeline_name",
    "resistor": f"{_LINK} drag diameter status is_bidirectional pipeline_name",
    "loss_resistor": f"{_LINK} p_loss status is_bidirectional pipeline_name",
    "regulator": f"{_LINK} reduction_factor_min reduction_factor_max flow_min flow_max status directionality "
    "discharge_coefficient design_flow_rate design_inlet_pressure design_outlet_pressure pipeline_name",
    "valve": f"{_LINK} status flow_coefficient pipeline_name",
    "receipt": "id junction_id injection_min injection_max injection_nominal is_dispatchable status "
    f"offer_price {_TRADER}",
    "delivery": f"{_WITHDRAWAL} bid_price {_TRADER}",
    "transfer": f"{_WITHDRAWAL} bid_price offer_price exchange_point_name pipeline_name other_pipeline_name "
    "design_pressure meter_capacity daily_scheduled_flow",
    "storage": "id junction_id well_diameter well_depth well_friction_factor reservoir_p_max "
    "base_gas_capacity total_field_capacity initial_field_capacity_percent reduction_factor_max c_ratio_max "
    f"status {_RATES} name owner_name storage_type daily_withdrawal_max seasonal_withdrawal_max edi_id",
}
# The columns in use, with their defaults. None marks those that a table must have.
_ENDS = {"fr_junction": None, "to_junction": None, "flow_min": -inf, "flow_max": inf, "flow_direction": 0}
_PASSIVE = _ENDS | {"is_bidirectional": 1}
_TAKEN = dict.fromkeys(_WITHDRAWAL.split()[1:-1]) | {"bid_price": nan}
_USED: dict[str, dict[str, Any]] = {
    "junction": {"p_min": None, "p_max": None, "p_nominal": nan, "junction_type": 0, "elevation": 0,
                 "lat": nan, "lon": nan},
    "pipe": _PASSIVE | {"diameter": None, "length": None, "friction_factor": None, "p_min": 0, "p_max": inf},
    "compressor": _ENDS | {"c_ratio_min": None, "c_ratio_max": None, "power_max": inf, "directionality": 0,
                           "inlet_p_min": 0, "inlet_p_max": inf, "outlet_p_min": 0, "outlet_p_max": inf},
    "short_pipe": _PASSIVE,
    "resistor": _PASSIVE | {"drag": None, "diameter": None},
    "loss_resistor": _PASSIVE | {"p_loss": None},
    "regulator": _PASSIVE | {"reduction_factor_min": None, "reduction_factor_max": None},
    "valve": _PASSIVE,
    "receipt": dict.fromkeys(_ORDER["receipt"].split()[1:6]) | {"offer_price": nan},
    "delivery": _TAKEN,
    "transfer": _TAKEN | {"offer_price": nan},
    "storage": dict.fromkeys(_RATES.split(), nan) | {
        "junction_id": None, "capacity": nan, "base_gas_capacity": 0, "total_field_capacity": nan,
        "initial_field_capacity_percent": 0},
}  # fmt: skip
_FLAGS = dict.fromkeys(("status", "is_dispatchable", "is_bidirectional", "junction_type"), (0, 1))
_CODES = _FLAGS | {"directionality": (0, 1, 2), "flow_direction": (-1, 0, 1)}
_JUNCTIONS = ("fr_junction", "to_junction", "junction_id")
_QUANTITIES = {
    "pressure": r"(\w+let_)?p_.*",
    "flow": r"(flow|injection|withdrawal)_(\w+_rate_)?(min|max|nominal)",
    "length": "length",
    "height": "elevation",
    "diameter": "diameter",
    "power": "power_max",
    "price": r"\w+_price",
    "mass": r".*capacity",
}
# These describe, or serve the methods of GasModels, and leave the answer as it is.
_DESCRIPTIVE = re.compile(
    r"(\w*_)?name|version|year|sources|pipeline_id|base_\w+|standard_density|\w+_start|comment|edi_id"
)
_MOLAR_MASS_OF_AIR = 0.02896  # kg/mol, as GasModels rounds it
_PSI, _MILE, _INCH, _HORSEPOWER = 6894.75729, 1609.344, 0.0254, 745.7  # in SI units
_MILLION_CUBIC_FEET, _DAY = 1e6 * 0.3048**3, 86_400.0


class MatgasFile(Draft):
    """A matgas file: its gas, its `rows` that are in service, and the draft of the case made of them."""

    def __init__(self, fields: dict[str, Cell | Table], source: str) -> None:
        super().__init__(source)
        self._unread = dict(fields)
        if "producer" in fields or "consumer" in fields:
            raise CaseError(
                f"{source} is in an early form of matgas, with producers and consumers. Give one with "
                "receipts and deliveries."
            )
        self.temperature = self._number("temperature", 288.706)
        self.specific_gravity = self._number("gas_specific_gravity", 0.6)
        self.heat_capacity_ratio = self._number("specific_heat_capacity_ratio", 1.4)
        if self.heat_capacity_ratio <= 1:
            self.refuse("mgc.specific_heat_capacity_ratio is 1 or less. Give one such as 1.3.")
        self.gas_constant = self._number("R", 8.314)
        molar_mass = self._number("gas_molar_mass", _MOLAR_MASS_OF_AIR * self.specific_gravity)
        self.compressibility = self._number("compressibility_factor", 1.0)
        self.states_sound_speed = "sound_speed" in fields
        self.assumed = ["temperature"] * ("temperature" not in fields)
        self.assumed += ["molar mass"] * {"gas_molar_mass", "gas_specific_gravity"}.isdisjoint(fields)
        ideal = sqrt(self.gas_constant * self.temperature / molar_mass)
        self.sound_speed = self._number("sound_speed", ideal)
        self._factors = self._unit_factors()
        self.rows = {name: self._rows(name) for name in _ORDER}
        self._keep_those_in_service()
        self._note_the_rest()

    def _number(self, name: str, default: float | None) -> float:
        value = self._unread.pop(name, default)
        if not isinstance(value, float) or not 1e-12 < value < 1e12:
            self.refuse(f"mgc.{name} is {_shown(value)}. Give a positive number.")
        return value

    def _unit_factors(self) -> dict[str, float]:
        """From the file's unit of each quantity to pgflex's."""
        units = self._unread.pop("units", None)
        if not isinstance(units, str) or units.strip().lower() not in ("si", "usc"):
            self.refuse(f"mgc.units is {_shown(units)}. Give 'si' or 'usc'.")
        is_us = units.strip().lower() == "usc"
        per_unit = self._unread.pop("is_per_unit", self._unread.pop("per_unit", 0.0))
        if per_unit not in (0, 1):
            self.refuse(f"mgc.is_per_unit is {_shown(per_unit)}. Give 0 or 1.")
        if per_unit and is_us:
            raise CaseError(
                f"{self.source} is per unit and in US units, and the manual and the code of GasModels read "
                "such bases differently. Give the bases in Pa, m and kg/s, and set mgc.units to 'si'."
            )
        pascal = metre = diameter = flow = watt = seconds = 1.0
        if per_unit:
            pascal, metre = self._number("base_pressure", None), self._number("base_length", None)
            flow = watt = self._number("base_flow", pascal / self.sound_speed)
            seconds = metre / self.sound_speed
        elif is_us:
            # A standard cubic foot is of the ideal gas, at one atmosphere and the file's own temperature.
            moles = ATMOSPHERE * PASCAL_PER_BAR * _MILLION_CUBIC_FEET / self.gas_constant / self.temperature
            flow = moles * _MOLAR_MASS_OF_AIR * self.specific_gravity / _DAY
            pascal, metre, diameter, watt, seconds = _PSI, _MILE, _INCH, _HORSEPOWER, _DAY
        return {
            "pressure": pascal / PASCAL_PER_BAR,
            "flow": flow,
            "length": metre / 1000,
            "height": metre,
            "diameter": diameter,
            "power": watt / 1e6,
            "price": 1 / flow,
            "mass": flow * seconds,
        }

    def _rows(self, name: str) -> list[Row]:
        table = self._unread.pop(name, Table(""))
        if not isinstance(table, Table):
            self.refuse(f"mgc.{name} is {_shown(table)}. Give a table in brackets.")
        if not table.rows:
            return []
        used = {"id": None, "status": 1} | _USED[name]
        columns = self._named(name, table, self._names(name, table, used))
        for other, more in list(self._unread.items()):
            if other.startswith(f"{name}_") and isinstance(more, Table):
                columns |= self._extension(other, more, name, len(table.rows), columns)
        for column in columns:
            if column not in (*used, *_ORDER[name].split()) and not _DESCRIPTIVE.fullmatch(column[:100]):
                self.notes[f"the column {column[:40]} of mgc.{name}"] = 0
        values = {}
        for column, default in used.items():
            if column in columns:
                values[column] = self._column(name, column, columns[column], default)
            elif default is None:
                self.refuse(f"mgc.{name} has no column {column}. Add it.")
            else:
                values[column] = [default] * len(table.rows)
        label, count = Counter(values["id"]).most_common(1)[0]
        if count > 1:
            self.refuse(f"mgc.{name} has the id {label} twice. Give each row its own.")
        return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]

    def _names(self, name: str, table: Table, used: dict[str, Any]) -> list[str]:
        if declared := _declared(table):
            return declared
        usual, width = _ORDER[name].split(), len(table.rows[0])
        remarked = table.comment.lstrip("%#").replace(",", " ").split()[:width]
        is_moved = any(word in used and word != own for word, own in zip_longest(remarked, usual))
        if remarked[:1] == ["id"] and is_moved:
            # The manual of GasModels lets a plain comment name the columns, and its code does not.
            self.notes[f"the usual order of mgc.{name}, since the comment above it names another"] = 0
            return remarked
        return usual

    def _named(self, name: str, table: Table, names: list[str]) -> dict[str, tuple[Cell, ...]]:
        if len(set(names)) < len(names) or len(names) < len(table.rows[0]):
            self.refuse(
                f"mgc.{name} has {len(table.rows[0])} columns and {len(set(names))} different "
                "names for them. Name each in a line above it that starts with %column_names%."
            )
        return dict(zip(names, zip(*table.rows, strict=True), strict=False))

    def _extension(self, name: str, table: Table, of: str, size: int, taken: dict) -> dict[str, tuple]:
        """A table such as mgc.pipe_data holds more columns of mgc.pipe."""
        del self._unread[name]
        if (count := len(table.rows)) != size:
            self.refuse(f"mgc.{name} has {count} rows. Give one for each of the {size} in mgc.{of}.")
        columns = self._named(name, table, _declared(table))
        if both := [column for column in columns if column in taken]:
            self.refuse(f"mgc.{name} and mgc.{of} both have {both[0][:40]}. Keep one.")
        return columns

    def _column(self, name: str, column: str, cells: tuple[Cell, ...], default: float | None) -> list:
        is_label, codes = column in ("id", *_JUNCTIONS), _CODES.get(column)
        quantity = next((each for each, names in _QUANTITIES.items() if re.fullmatch(names, column)), "")
        factor, values = self._factors.get(quantity, 1.0), []
        may_be_empty = default is not None and isnan(default)
        for number, cell in enumerate(cells, start=1):
            if isinstance(cell, str) or (isnan(cell) and not may_be_empty):
                wanted = "a number"
            elif is_label and not (cell.is_integer() and abs(cell) < 2**53):
                wanted = "a whole number of up to 15 digits"
            elif codes and cell not in codes:
                wanted = " or ".join(map(str, codes))
            else:
                values.append(str(int(cell)) if is_label else cell * factor)
                continue
            self.refuse(f"mgc.{name}, row {number}: {column} is {_shown(cell)}. Give {wanted}.")
        return values

    def _keep_those_in_service(self) -> None:
        is_on = {row["id"]: row["status"] for row in self.rows["junction"]}
        if not any(is_on.values()):
            raise CaseError(f"{self.source} has no junction in service. Give the table mgc.junction.")
        for name, rows in self.rows.items():
            self.rows[name] = []
            for row in (row for row in rows if row["status"]):
                junctions = [row[column] for column in _JUNCTIONS if column in row]
                if unknown := [junction for junction in junctions if junction not in is_on]:
                    self.refuse(
                        f"{name} {row['id']} is at junction {unknown[0]}, which mgc.junction "
                        "lacks. Add it or correct the id."
                    )
                if all(is_on[junction] for junction in junctions):
                    self.rows[name].append(row)
                else:
                    self.notes[f"rows of mgc.{name} at junctions that are out of service"] += 1

    def _note_the_rest(self) -> None:
        if self._unread.pop("economic_weighting", 1.0) != 1:
            self.notes["the weight of compressor power in the cost, mgc.economic_weighting"] = 0
        for name, value in self._unread.items():
            if name in ("ne_pipe", "ne_compressor") and isinstance(value, Table) and value.rows:
                self.notes[f"candidates in mgc.{name}, which are not built"] = len(value.rows)
            elif (not isinstance(value, Table) or value.rows) and not _DESCRIPTIVE.fullmatch(name):
                self.notes[f"mgc.{name}"] = 0


def _declared(table: Table) -> list[str]:
    _, marker, names = table.comment.partition("%column_names%")
    return names.replace(",", " ").split() if marker else []


def _shown(value: object) -> str:
    if isinstance(value, Table):
        return "a table"
    return "missing" if value is None else repr(value[:40]) if isinstance(value, str) else f"{value:g}"
