"""An AC line or a transformer."""

from math import inf

import numpy as np

from pgflex.components.base import Builder, Case, Component, Field, Variable, ends

FIELDS = [
    *ends("line", "bus"),
    Field("line_reactance", "pu", None, "series reactance on base_power", sign="any"),
    Field("line_capacity", "MW", inf, "highest flow in either direction"),
    Field("line_tap", "1", 1.0, "transformer tap ratio", sign="positive", plausible=(0.1, 10)),
    Field("line_shift", "degree", 0.0, "transformer phase shift", sign="any", plausible=(-360, 360)),
]
VARIABLES = [Variable("line_flow", "MW", "flow on the line")]


def equations(m: Builder, case: Case) -> None:
    """DC power flow f (B.2d) within each line's capacity (B.2e).

    The angle differences add up to zero round each loop. That needs no angles, and so no reference bus.
    """
    flow = m.variable("line_flow", lower="-line_capacity", upper="line_capacity")
    angle = flow * case.line_reactance * case.line_tap / case.base_power + np.radians(case.line_shift)
    m.require("voltage_law", m.round_loops(angle, "line") == 0)
    m.power.transfer(flow, "line")


COMPONENT = Component("line", "power", FIELDS, VARIABLES, equations)
