"""The schema: the one table of a case's variables. It drives checks, defaults, files and the docs."""

from dataclasses import dataclass
from math import inf, nan
from typing import Literal

FORMAT = 1  # of cases, results and sweep stores; stored as the attribute `pgflex_format`
DEFAULT_START = "2025-01-01"  # for input that has no dates

GAS_TABLES = (
    "node", "pipe", "compressor", "short_pipe", "valve", "control_valve", "resistor", "supplier",
    "gas_load", "storage",
)  # fmt: skip
POWER_TABLES = ("bus", "line", "generator", "wind_farm", "power_load", "battery")
TABLES = (*GAS_TABLES, *POWER_TABLES, "electrolyser")
CURVE_POINT = "curve_point"
CASE_DIMS = {"time", CURVE_POINT, *TABLES}


@dataclass(frozen=True)
class Field:
    """One variable of a case."""

    name: str
    table: str | None  # its dimension; None for a single number
    unit: str
    default: float | bool | str | None  # None: required. NaN or "": may be left empty
    meaning: str
    time: Literal["never", "optional", "always"] = "never"
    refers: str | None = None  # the table whose labels it holds
    sign: Literal["any", "positive", "non-negative"] = "non-negative"
    plausible: tuple[float, float] = (-inf, inf)  # beyond this the unit must be wrong
    at_most: str | None = None  # another field that it may not exceed
    curve: bool = False  # has the dimension `curve_point`
    is_difference: bool = False  # of pressures, and so the same whether gauge or absolute

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions that it always has."""
        names = ("time" if self.time == "always" else None, self.table, CURVE_POINT if self.curve else None)
        return tuple(name for name in names if name)

    @property
    def is_flag(self) -> bool:
        return isinstance(self.default, bool)

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.unit, "long_name": self.meaning}


def _place(name: str, table: str, refers: str, meaning: str, default: str | None = None) -> Field:
    return Field(name, table, "1", default, meaning, refers=refers)


def _ends(table: str, refers: str = "node") -> list[Field]:
    return [
        _place(f"{table}_from", table, refers, f"{refers} at which positive flow enters"),
        _place(f"{table}_to", table, refers, f"{refers} at which positive flow leaves"),
    ]


_PRESSURE = (0, 1000)
_DIAMETER = (0.005, 5)
_SHARE = (0, 1)

# fmt: off
_FIELDS = [
    Field("sound_speed", None, "m/s", 350.0, "speed of sound in the gas", plausible=(100, 1500)),
    Field("heating_value", None, "MJ/kg", 48.96, "lower heating value of the gas", plausible=(1, 150)),
    Field("gas_emissions", None, "kg/kg", 2.75, "CO2 from gas burnt in plants and compressors",
          plausible=(0, 4)),
    Field("carbon_price", None, "currency/t", 0.0, "price of CO2", time="optional"),
    Field("base_power", None, "MW", 100.0, "base of the per-unit reactances", sign="positive"),

    Field("pressure_min", "node", "bar", None, "lowest absolute pressure", sign="positive",
          plausible=_PRESSURE, at_most="pressure_max"),
    Field("pressure_max", "node", "bar", None, "highest absolute pressure", sign="positive",
          plausible=_PRESSURE),
    Field("pressure_fixed", "node", "bar", nan, "pressure at which the node is held", time="optional",
          sign="positive", plausible=_PRESSURE, at_most="pressure_max"),
    Field("node_elevation", "node", "m", 0.0, "height, used with gravity=True", sign="any",
          plausible=(-5000, 9000)),
    Field("node_x", "node", "1", nan, "horizontal position on the map", sign="any"),
    Field("node_y", "node", "1", nan, "vertical position on the map", sign="any"),

    *_ends("pipe"),
    Field("pipe_length", "pipe", "km", None, "length", sign="positive", plausible=(0, 5000)),
    Field("pipe_diameter", "pipe", "m", None, "inner diameter", sign="positive", plausible=_DIAMETER),
    Field("pipe_friction", "pipe", "1", 0.01, "Darcy friction factor", sign="positive", plausible=_SHARE),

    *_ends("compressor"),
    Field("ratio_min", "compressor", "1", 1.0, "lowest ratio of outlet to inlet pressure", time="optional",
          sign="positive", at_most="ratio_max"),
    Field("ratio_max", "compressor", "1", None, "highest ratio of outlet to inlet pressure", time="optional",
          sign="positive", plausible=(0, 20)),
    Field("compressor_flow_min", "compressor", "kg/s", 0.0, "lowest flow", at_most="compressor_flow_max"),
    Field("compressor_flow_max", "compressor", "kg/s", inf, "highest flow"),
    Field("compressor_fuel_share", "compressor", "1", 0.0, "gas burnt, as a share of the flow",
          plausible=(0, 0.2)),
    _place("compressor_fuel_node", "compressor", "node", "node that gives the fuel; the inlet if empty", ""),
    Field("compressor_power_rate", "compressor", "MW/(kg/s)", 0.0, "power drawn by an electric drive"),
    _place("compressor_bus", "compressor", "bus", "bus that feeds an electric drive", ""),

    *_ends("short_pipe"),

    *_ends("valve"),
    Field("valve_open", "valve", "1", True, "whether the valve is open", time="optional"),

    *_ends("control_valve"),
    Field("control_valve_drop_min", "control_valve", "bar", 0.0, "smallest pressure drop",
          plausible=_PRESSURE, at_most="control_valve_drop_max", is_difference=True),
    Field("control_valve_drop_max", "control_valve", "bar", inf, "largest pressure drop",
          plausible=_PRESSURE, is_difference=True),
    Field("control_valve_flow_max", "control_valve", "kg/s", inf, "highest flow"),

    *_ends("resistor"),
    Field("resistor_drag", "resistor", "1", None, "drag factor", sign="positive"),
    Field("resistor_diameter", "resistor", "m", None, "inner diameter", sign="positive", plausible=_DIAMETER),

    _place("supplier_node", "supplier", "node", "node that it feeds"),
    Field("supply_min", "supplier", "kg/s", 0.0, "lowest supply", time="optional", at_most="supply_max"),
    Field("supply_max", "supplier", "kg/s", None, "highest supply", time="optional"),
    Field("supply_cost", "supplier", "currency/kg", 0.0, "linear cost of gas", time="optional", sign="any"),
    Field("supply_cost_quadratic", "supplier", "currency/kg/(kg/s)", 0.0, "quadratic cost of gas"),

    _place("gas_load_node", "gas_load", "node", "node that it draws from"),
    Field("gas_demand", "gas_load", "kg/s", None, "gas demand", time="always", sign="any"),
    Field("gas_shed_cost", "gas_load", "currency/kg", 10.0, "cost of gas not served"),

    _place("storage_node", "storage", "node", "node that it is connected to"),
    Field("storage_capacity", "storage", "kg", None, "working gas when full"),
    Field("storage_initial", "storage", "kg", 0.0, "content at the start", at_most="storage_capacity"),
    Field("storage_final", "storage", "kg", nan, "least content at the end; the initial one if empty",
          at_most="storage_capacity"),
    Field("storage_injection_max", "storage", "kg/s", None, "highest flow into the store"),
    Field("storage_withdrawal_max", "storage", "kg/s", None, "highest flow out of the store"),

    Field("bus_x", "bus", "1", nan, "horizontal position on the map", sign="any"),
    Field("bus_y", "bus", "1", nan, "vertical position on the map", sign="any"),

    *_ends("line", "bus"),
    Field("line_reactance", "line", "pu", None, "series reactance on base_power", sign="any"),
    Field("line_capacity", "line", "MW", inf, "highest flow in either direction"),
    Field("line_tap", "line", "1", 1.0, "transformer tap ratio", sign="positive", plausible=(0.1, 10)),
    Field("line_shift", "line", "degree", 0.0, "transformer phase shift", sign="any", plausible=(-360, 360)),

    _place("generator_bus", "generator", "bus", "bus that it feeds"),
    Field("generation_min", "generator", "MW", 0.0, "lowest output", time="optional", sign="any",
          at_most="generation_max"),
    Field("generation_max", "generator", "MW", None, "highest output", time="optional", sign="any",
          plausible=(-1e6, 1e6)),
    Field("generation_cost", "generator", "currency/MWh", 0.0, "linear cost, without gas from the network",
          time="optional", sign="any"),
    Field("generation_cost_quadratic", "generator", "currency/MWh/MW", 0.0, "quadratic cost"),
    Field("generation_cost_constant", "generator", "currency/h", 0.0, "cost at any output", sign="any"),
    Field("curve_power", "generator", "MW", nan, "outputs of a convex piecewise-linear cost", sign="any",
          curve=True),
    Field("curve_cost", "generator", "currency/h", nan, "costs at those outputs", sign="any", curve=True),
    _place("generator_node", "generator", "node", "gas node that fuels it; empty if not gas-fired", ""),
    Field("generator_fuel_rate", "generator", "kg/s/MW", 0.0, "gas drawn for each MW", plausible=(0, 2)),
    Field("generator_emissions", "generator", "t/MWh", 0.0, "CO2, other than from the network's gas",
          plausible=(0, 10)),
    Field("ramp_up", "generator", "MW/h", inf, "fastest rise in output, used with ramps=True"),
    Field("ramp_down", "generator", "MW/h", inf, "fastest fall in output, used with ramps=True"),
    Field("generation_initial", "generator", "MW", nan, "output before the first step, used with ramps=True",
          sign="any"),

    _place("wind_farm_bus", "wind_farm", "bus", "bus that it feeds"),
    Field("wind_available", "wind_farm", "MW", None, "available wind power", time="always",
          plausible=(0, 1e6)),

    _place("power_load_bus", "power_load", "bus", "bus that it draws from"),
    Field("power_demand", "power_load", "MW", None, "power demand", time="always", sign="any",
          plausible=(-1e6, 1e6)),
    Field("power_shed_cost", "power_load", "currency/MWh", 1000.0, "cost of power not served"),
    Field("power_shed_last_resort", "power_load", "1", False, "shed only if nothing else is feasible"),

    _place("battery_bus", "battery", "bus", "bus that it is connected to"),
    Field("battery_capacity", "battery", "MWh", None, "energy when full"),
    Field("battery_initial", "battery", "MWh", 0.0, "energy at the start", at_most="battery_capacity"),
    Field("battery_final", "battery", "MWh", nan, "least energy at the end; the initial one if empty",
          at_most="battery_capacity"),
    Field("battery_power", "battery", "MW", None, "highest charge and discharge"),
    Field("battery_efficiency", "battery", "1", 1.0, "one-way efficiency", sign="positive", plausible=_SHARE),

    _place("electrolyser_bus", "electrolyser", "bus", "bus that it draws from"),
    _place("electrolyser_node", "electrolyser", "node", "gas node that it feeds"),
    Field("electrolyser_capacity", "electrolyser", "MW", None, "highest power drawn"),
    Field("electrolyser_efficiency", "electrolyser", "1", None, "gas energy made over power drawn",
          sign="positive", plausible=_SHARE),
]
# fmt: on

FIELDS = {field.name: field for field in _FIELDS}


def fields_of(table: str | None) -> list[Field]:
    """The fields of one table, or the single numbers for None."""
    return [field for field in _FIELDS if field.table == table]
