"""An AC line or a transformer."""

from math import inf

import numpy as np

from pgflex.components.base import Builder, Case, Component, Field, Variable, ends, in_service

FIELDS = [
    *ends("line", "bus"),
    Field("line_reactance", "pu", None, "series reactance on base_power", sign="any"),
    Field("line_capacity", "MW", inf, "highest flow in either direction", time="optional"),
    Field("line_tap", "1", 1.0, "transformer tap ratio", sign="positive", plausible=(0.1, 10)),
    Field("line_shift", "degree", 0.0, "transformer phase shift", sign="any", plausible=(-360, 360)),
    in_service("line"),
]
VARIABLES = [Variable("line_flow", "MW", "flow on the line")]


def equations(m: Builder, case: Case) -> None:
    """DC power flow f (B.2d) within each line's capacity (B.2e).

    The angle differences add up to zero round each loop of lines in service. That needs no angles, and so
    no reference bus.
    """
    flow = m.variable("line_flow", lower="-line_capacity", upper="line_capacity")
    angle = flow * case.line_reactance * case.line_tap / case.base_power + np.radians(case.line_shift)
    round_loops, is_loop = m.round_loops(angle, "line")
    m.require("voltage_law", round_loops == 0, where=is_loop)
    m.power.transfer(flow, "line")


COMPONENT = Component("line", "power", FIELDS, VARIABLES, equations)
