"""A power plant, which may burn the network's gas."""

from math import inf, nan
from typing import Any

import numpy as np

from pgflex.components import commitment, reserve
from pgflex.components.base import CURVE_POINT, Component, Field, Rule, Size, Variable, in_service, place
from pgflex.components.builder import Builder, Case, Expression
from pgflex.components.curves import lines
from pgflex.constants import EXTRA_FUELS, MOST_POWER

FIELDS = [
    place("generator_bus", "bus", "bus that it feeds"),
    Field("generation_min", "MW", 0.0, "lowest output", time="optional", sign="any",
          at_most="generation_max", unless="generator_committable"),
    Field("generation_max", "MW", None, "highest output", time="optional", sign="any",
          plausible=(-MOST_POWER, MOST_POWER)),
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
    Field("generation_fixed", "MW", nan, "output that is decided already; if empty, chosen", time="optional",
          sign="any", at_most="generation_max", sparse=True),
    Field("generator_carrier", "1", "", "its kind or fuel, as in PyPSA; only for selecting", sparse=True),
    Field("no_load_fuel", "kg/s", 0.0, "gas drawn while it is on, at any output", sparse=True),
    Field("reserve_max", "MW", inf, "most reserve that it may hold", time="optional", sparse=True),
    *commitment.FIELDS,
]  # fmt: skip
VARIABLES = [
    Variable(
        "generation",
        "MW",
        "power generated",
        capacity="generation_max",
        grows=("generation_min", "generation_max"),
    ),
    Variable("generator_fuel", "kg/s", "all the gas that it draws", needed_by=EXTRA_FUELS),
    commitment.VARIABLE,
    *reserve.VARIABLES,
]
RULES = [
    Rule("generator_fuel_rate", "generator_node", lambda a, b: (a == 0) & (b != ""),
         "but the plant has a generator_node. Give its gas use, or empty the node."),
    Rule("generation_min", "generator_node", lambda a, b: (a < 0) & (b != ""),
         "but a gas-fired plant cannot run backwards. Use an electrolyser for that."),
    Rule("generation_fixed", "generation_min", lambda a, b: (a < b) & (a != 0),
         "below generation_min. Raise it or empty it."),
    *(Rule(name, "generator_node", lambda a, b: (a > 0) & (b == ""),
           "but generator_node is empty. Name the gas node that fuels the plant.")
      for name in ("generator_fuel_rate", *EXTRA_FUELS)),
    *commitment.RULES,
]  # fmt: skip


def equations(m: Builder, case: Case) -> None:
    """Output p^G between its limits (B.2a). A gas-fired plant draws η^G kg/s for each MW (B.5)."""
    (on, starts), is_free = commitment.commit(m, case), case.generator_committable
    least = is_free.choose(0, case.generation_min) if is_free.array.any() else "generation_min"
    output = m.variable("generation", lower=least, upper="generation_max", fixed="generation_fixed", room=on)
    price = case.generation_cost + case.carbon_price * case.generator_emissions
    spare = reserve.hold(m, case, price) if "reserve_required" in case.mesh else 0 * output
    most = case.generation_max * on + m.grown("generation_max")
    if (is_coupled := case.generator_in_service & (is_free | ("reserve_required" in case.mesh))).array.any():
        above, below = output >= case.generation_min * on, output + spare <= most
        m.limit("generation_min", above, "MW", is_coupled & is_free, "least_output", room=on)
        m.limit("generation_max", below, "MW", is_coupled, "headroom", room=on)
    m.power.inject(output, at="generator_bus")
    fuel = case.generator_fuel_rate * output + case.no_load_fuel * on + case.start_fuel / m.seconds * starts
    m.count("generator_fuel", fuel)
    m.burn(fuel, at="generator_node")
    m.emit(m.hours * case.generator_emissions * output)
    m.pay(m.hours * (case.generation_cost * output + case.generation_cost_constant * on))
    m.pay(m.hours * case.generation_cost_quadratic * output**2)
    if m.ramps:
        _limit_ramps(m, case, output, spare, on)
    if "curve_cost" in case.mesh:
        _pay_by_curve(m, case, output, on)


def _limit_ramps(m: Builder, case: Case, output: Expression, spare: Expression, on: Expression) -> None:
    """A start may always reach the lowest output, and a stop may leave from there.

    Ramps lapse as a plant is forced off, and as it returns.
    """
    was_off = (case.initial_up_time < 0) & case.generator_committable
    before, least = was_off.choose(0, case.generation_initial), m.by_step(case.generation_min)
    was_on = on - m.change(on, np.isnan(case.initial_up_time).choose(before > 0, ~was_off))
    is_able, first_jump = m.by_step(commitment.can_run(case)), case.generation_jump_initial.fillna(least)
    applies = is_able & m.has_previous.choose(is_able.previous(), ~np.isnan(before))
    rise = m.change(output, before.fillna(0))
    for name, ramp, change, jump, is_steady in (
        ("ramp_up", case.ramp_up, rise + spare, least, was_on),
        ("ramp_down", case.ramp_down, -rise, least.previous(), on),
    ):
        most = np.isfinite(ramp).choose(ramp * m.hours, 0)
        more = np.maximum(m.has_previous.choose(jump, first_jump) - most, 0) * case.generator_committable
        room = m.hours * (1 - (more > 0) * (1 - is_steady))
        m.limit(name, change <= most + more * (1 - is_steady), "MW", applies & np.isfinite(ramp), room=room)


def _pay_by_curve(m: Builder, case: Case, output: Expression, on: Expression) -> None:
    """A convex curve is the highest of the lines through its pieces."""
    slope, offset = _pieces(m, case)
    reach = (~np.isnan(slope)).any(CURVE_POINT).choose(inf, 0)
    rate = m.add_variable("curve_cost_rate", "generator", -reach, reach, "currency/h")
    line = slope.fillna(0) * output + offset.fillna(0) * on
    m.require("cost_curve", rate >= line, where=~np.isnan(slope))
    m.pay(m.hours * rate)


def _pieces(m: Builder, case: Case) -> list[Any]:
    power, cost = case.curve_power + 0 * case.curve_cost, case.curve_cost + 0 * case.curve_power
    found = lines(*(each.array.reshape(-1, power.array.shape[-1]) for each in (power, cost)))
    return [m.values(each.reshape(*power.array.shape[:-1], -1), *power.coords) for each in found]


SIZES = [Size("generator", "MW", {"generation_max": 1.0, "generation_min": 0.0})]
COMPONENT = Component("generator", "power", FIELDS, VARIABLES, equations, RULES, sizes=SIZES)
