"""A station that raises the pressure, driven by gas or by power."""

from math import inf, nan
from typing import Any

import numpy as np

from pgflex.components import station
from pgflex.components.base import SHARES, Component, Field, Rule, Size, Variable, ends, place
from pgflex.components.builder import Builder, Case, Expression
from pgflex.constants import MOTOR_EFFICIENCY, TURBINE_EFFICIENCY

FIELDS = [
    *ends("compressor"),
    Field("ratio_min", "1", 1.0, "lowest ratio of outlet to inlet pressure", time="optional",
          sign="positive", at_most="ratio_max"),
    Field("ratio_max", "1", None, "highest ratio of outlet to inlet pressure", time="optional",
          sign="positive", plausible=(0, 20)),
    Field("compressor_flow_min", "kg/s", 0.0, "lowest flow", time="optional", at_most="compressor_flow_max"),
    Field("compressor_flow_max", "kg/s", inf, "highest flow; at 0 it is closed", time="optional"),
    Field("compressor_fuel_share", "1", 0.0, "gas burnt, as a share of the flow", plausible=(0, 0.2)),
    place("compressor_fuel_node", "node", "node that gives the fuel; the inlet if empty", "",
          otherwise="compressor_from"),
    Field("compressor_power_rate", "MW/(kg/s)", 0.0, "power drawn by an electric drive"),
    place("compressor_bus", "bus", "bus that feeds an electric drive", ""),
    Field("compressor_efficiency", "1", nan, "isentropic; if empty, its power is not modelled",
          sign="positive", plausible=SHARES, sparse=True),
    Field("compressor_drive_efficiency", "1", nan,
          f"of the gas turbine, or of the motor; if empty, {TURBINE_EFFICIENCY} or {MOTOR_EFFICIENCY}",
          sign="positive", plausible=SHARES, sparse=True),
    Field("compressor_power_max", "MW", inf, "highest power at the shaft", time="optional", sparse=True),
    *station.fields("compressor"),
]  # fmt: skip
VARIABLES = [
    Variable("compressor_flow", "kg/s", "flow through the compressor", capacity="compressor_flow_max"),
    Variable("compressor_ratio", "1", "outlet over inlet pressure; empty while closed", needed_by=()),
    Variable("compressor_power", "MW", "power at the shaft; empty without an efficiency",
             needed_by=("compressor_efficiency",)),
    station.state("compressor"),
]  # fmt: skip
_NO_LAW = "but compressor_efficiency is empty, so its power is unknown. Give one, such as 0.8."
RULES = [
    Rule("compressor_power_rate", "compressor_bus", lambda a, b: (a > 0) & (b == ""),
         "but compressor_bus is empty. Name the bus that feeds the drive."),
    Rule("compressor_power_max", "compressor_efficiency", lambda a, b: (a < inf) & b.isnull(), _NO_LAW),
    Rule("compressor_drive_efficiency", "compressor_efficiency", lambda a, b: a.notnull() & b.isnull(),
         _NO_LAW),
    Rule("ratio_min", "compressor_efficiency", lambda a, b: (a < 1) & b.notnull(),
         "but below 1 the compressor would make power. Give 1, and add a control valve to lower pressure."),
]  # fmt: skip


def equations(m: Builder, case: Case) -> None:
    """An outlet pressure within the ratio range (B.4f), and the drive."""
    least_change = abs(case.ratio_min - 1) * case.pressure_max.array.max()
    machine = station.machine(m, case, "compressor", "compressor_flow_min", least_change)
    inlet, outlet = machine.inlet, machine.outlet
    ratio = outlet >= case.ratio_min * inlet, outlet <= case.ratio_max * inlet
    is_fixed = case.ratio_min == case.ratio_max
    m.limit_range("ratio", ratio, is_fixed, machine.runs.may, "bar", rows="compression", room=inlet)

    fuel = case.compressor_fuel_share * machine.flow
    drawn, backward_fuel = (
        case.compressor_power_rate * machine.flow,
        case.compressor_fuel_share * machine.backward,
    )
    if not np.isnan(case.compressor_efficiency.array).all():
        power = _power(m, case, machine)
        fuel, drawn = fuel + fuel_per_power(case) * power, drawn + draw_per_power(case) * power
        reverse = m.modes("compressor")["reverse"]
        backward_fuel += fuel_per_power(case) * m.product(
            "compressor_backward_power", reverse, power, _most_power(m, case), "MW"
        )
    at_to_node = backward_fuel * (case.compressor_fuel_node == "")
    m.burn(fuel - at_to_node, at="compressor_fuel_node")
    m.burn(at_to_node, at="compressor_to")
    m.power.inject(-drawn, at="compressor_bus")


def _power(m: Builder, case: Case, machine: station.Machine) -> Expression:
    applies = ~np.isnan(case.compressor_efficiency) & machine.runs.may
    # The law keeps it from below zero. A bound there would meet those on flow and ratio, and trouble Ipopt.
    power = m.variable("compressor_power", None, "compressor_power_max", only=applies)
    m.power_law(power, machine, work_per_flow(case), 1 - 1 / case.heat_capacity_ratio, applies)
    return power * applies


def _most_power(m: Builder, case: Case) -> Any:
    most_flow = np.minimum(case.compressor_flow_max, m.most_flow("compressor"))
    return work_per_flow(case) * most_flow * (case.ratio_max ** (1 - 1 / case.heat_capacity_ratio) - 1)


def work_per_flow(case: Case) -> Any:
    """c² κ / (κ - 1) / η, in MW for each kg/s."""
    kappa = case.heat_capacity_ratio
    return (case.sound_speed**2 * kappa / (kappa - 1) / case.compressor_efficiency / 1e6).fillna(0)


def fuel_per_power(case: Case) -> Any:
    return (
        (case.compressor_bus == "")
        / case.compressor_drive_efficiency.fillna(TURBINE_EFFICIENCY)
        / case.heating_value
    )


def draw_per_power(case: Case) -> Any:
    return (case.compressor_bus != "") / case.compressor_drive_efficiency.fillna(MOTOR_EFFICIENCY)


SIZES = [Size("compressor")]
COMPONENT = Component(
    "compressor", "gas", FIELDS, VARIABLES, equations, RULES, symbol="triangle", sizes=SIZES
)
