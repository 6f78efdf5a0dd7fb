"""A power plant, which may burn the network's gas."""

from math import inf, nan

import numpy as np

from pgflex.components.base import (
    CURVE_POINT,
    Builder,
    Case,
    Component,
    Expression,
    Field,
    Rule,
    Variable,
    in_service,
    place,
)
from pgflex.components.curves import lines

FIELDS = [
    place("generator_bus", "bus", "bus that it feeds"),
    Field("generation_min", "MW", 0.0, "lowest output", time="optional", sign="any",
          at_most="generation_max"),
    Field("generation_max", "MW", None, "highest output", time="optional", sign="any", plausible=(-1e6, 1e6)),
    Field("generation_cost", "currency/MWh", 0.0, "linear cost, without gas from the network",
          time="optional", sign="any"),
    Field("generation_cost_quadratic", "currency/MWh/MW", 0.0, "quadratic cost"),
    Field("generation_cost_constant", "currency/h", 0.0, "cost at any output", sign="any"),
    Field("curve_power", "MW", nan, "outputs of a convex piecewise-linear cost", sign="any", curve=True),
    Field("curve_cost", "currency/h", nan, "costs at those outputs", sign="any", curve=True),
    place("generator_node", "node", "gas node that fuels it; empty if not gas-fired", ""),
    Field("generator_fuel_rate", "kg/s/MW", 0.0, "gas drawn for each MW", plausible=(0, 2)),
    Field("generator_emissions", "t/MWh", 0.0, "CO2, other than from the network's gas", plausible=(0, 10)),
    Field("ramp_up", "MW/h", inf, "fastest rise in output, used with ramps=True"),
    Field("ramp_down", "MW/h", inf, "fastest fall in output, used with ramps=True"),
    Field("generation_initial", "MW", nan, "output before the first step, used with ramps=True", sign="any"),
    in_service("generator"),
]  # fmt: skip
VARIABLES = [Variable("generation", "MW", "power generated", carried_to="generation_initial")]
RULES = [
    Rule("generator_fuel_rate", "generator_node", lambda a, b: (a == 0) & (b != ""),
         "but the plant has a generator_node. Give its gas use, or empty the node."),
    Rule("generator_fuel_rate", "generator_node", lambda a, b: (a > 0) & (b == ""),
         "but generator_node is empty. Name the gas node that fuels the plant."),
    Rule("generation_min", "generator_node", lambda a, b: (a < 0) & (b != ""),
         "but a gas-fired plant cannot run backwards. Use an electrolyser for that."),
]  # fmt: skip


def equations(m: Builder, case: Case) -> None:
    """Output p^G between its limits (B.2a). A gas-fired plant draws η^G kg/s for each MW (B.5)."""
    output = m.variable("generation", lower="generation_min", upper="generation_max")
    m.power.inject(output, at="generator_bus")
    m.burn(case.generator_fuel_rate * output, at="generator_node")
    price = case.generation_cost + case.carbon_price * case.generator_emissions
    m.pay(m.hours * (price * output + case.generation_cost_constant * case.generator_in_service))
    m.pay(m.hours * case.generation_cost_quadratic * output**2)
    if m.settings["ramps"]:
        rise = m.change(output, case.generation_initial.fillna(0))
        has_past = (m.has_previous | ~np.isnan(case.generation_initial)) & m.stays_in_service("generator")
        m.limit("ramp_up", rise <= case.ramp_up * m.hours, "MW", has_past & np.isfinite(case.ramp_up))
        m.limit("ramp_down", -rise <= case.ramp_down * m.hours, "MW", has_past & np.isfinite(case.ramp_down))
    if "curve_cost" in case.mesh:
        _pay_by_curve(m, case, output)


def _pay_by_curve(m: Builder, case: Case, output: Expression) -> None:
    """A convex curve is the highest of the lines through its pieces."""
    found = lines(case.curve_power.array, case.curve_cost.array)
    slope, offset = (m.values(each, "generator", CURVE_POINT) for each in found)
    reach = m.values(np.where(np.isnan(found[0]).all(axis=1), 0, inf), "generator")
    rate = m.add_variable("curve_cost_rate", "generator", -reach, reach, "currency/h")
    line = slope.fillna(0) * output + offset.fillna(0) * case.generator_in_service
    m.require("cost_curve", rate >= line, where=~np.isnan(slope))
    m.pay(m.hours * rate)


COMPONENT = Component("generator", "power", FIELDS, VARIABLES, equations, RULES)
