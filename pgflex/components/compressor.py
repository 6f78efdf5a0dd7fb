"""A station that raises the pressure, driven by gas or by power."""

from math import inf

from pgflex.components.base import Builder, Case, Component, Field, Rule, Variable, ends, place

FIELDS = [
    *ends("compressor"),
    Field("ratio_min", "1", 1.0, "lowest ratio of outlet to inlet pressure", time="optional",
          sign="positive", at_most="ratio_max"),
    Field("ratio_max", "1", None, "highest ratio of outlet to inlet pressure", time="optional",
          sign="positive", plausible=(0, 20)),
    Field("compressor_flow_min", "kg/s", 0.0, "lowest flow", at_most="compressor_flow_max"),
    Field("compressor_flow_max", "kg/s", inf, "highest flow"),
    Field("compressor_fuel_share", "1", 0.0, "gas burnt, as a share of the flow", plausible=(0, 0.2)),
    place("compressor_fuel_node", "node", "node that gives the fuel; the inlet if empty", "",
          otherwise="compressor_from"),
    Field("compressor_power_rate", "MW/(kg/s)", 0.0, "power drawn by an electric drive"),
    place("compressor_bus", "bus", "bus that feeds an electric drive", ""),
]  # fmt: skip
VARIABLES = [Variable("compressor_flow", "kg/s", "flow through the compressor")]
RULES = [
    Rule("compressor_power_rate", "compressor_bus", lambda a, b: (a > 0) & (b == ""),
         "but compressor_bus is empty. Name the bus that feeds the drive."),
]  # fmt: skip


def equations(m: Builder, case: Case) -> None:
    """One-way flow q^C (B.4e), an outlet pressure within the ratio range (B.4f), and the drive."""
    flow = m.variable("compressor_flow", lower="compressor_flow_min", upper="compressor_flow_max")
    inlet, outlet = m.pressures("compressor")
    ratio = outlet >= case.ratio_min * inlet, outlet <= case.ratio_max * inlet
    m.limit_range("ratio", *ratio, meet=case.ratio_min == case.ratio_max, rows="compression")
    m.gas.transfer(flow, "compressor")
    m.burn(case.compressor_fuel_share * flow, at="compressor_fuel_node")
    m.power.inject(-case.compressor_power_rate * flow, at="compressor_bus")


COMPONENT = Component("compressor", "gas", FIELDS, VARIABLES, equations, RULES, symbol="triangle")
