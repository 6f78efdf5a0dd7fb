"""An AC line or a transformer."""

from math import inf, nan

import numpy as np

from pgflex.components.base import Component, Field, Size, Variable, ends, in_service
from pgflex.components.builder import Builder, Case

FIELDS = [
    *ends("line", "bus"),
    Field("line_reactance", "pu", None, "series reactance on base_power", sign="any"),
    Field("line_capacity", "MW", inf, "highest flow in either direction", time="optional"),
    Field("line_tap", "1", 1.0, "transformer tap ratio", sign="positive", plausible=(0.1, 10)),
    Field("line_shift", "degree", 0.0, "transformer phase shift", sign="any", plausible=(-360, 360)),
    Field("line_angle_min", "degree", nan, "lowest voltage angle of the from-bus less that of the to-bus",
          sign="any", plausible=(-360, 360), at_most="line_angle_max", sparse=True),
    Field("line_angle_max", "degree", nan, "highest such difference in angle", sign="any",
          plausible=(-360, 360), sparse=True),
    in_service("line"),
]  # fmt: skip
VARIABLES = [
    Variable(
        "line_flow",
        "MW",
        "flow on the line",
        capacity="line_capacity",
        grows=("-line_capacity", "line_capacity"),
    )
]


def equations(m: Builder, case: Case) -> None:
    """DC power flow f (B.2d) within each line's capacity (B.2e).

    The angle differences add up to zero round each loop of lines in service. That needs no angles, and so
    no reference bus. A line's limits on its angle difference lapse while it is out of service.
    """
    flow = m.variable("line_flow", lower="-line_capacity", upper="line_capacity")
    angle = flow * case.line_reactance * case.line_tap / case.base_power + np.radians(case.line_shift)
    round_loops, is_loop = m.round_loops(angle, "line")
    m.require("voltage_law", round_loops == 0, where=is_loop)
    m.power.transfer(flow, "line")

    degrees, least, most = angle * np.degrees(1), case.line_angle_min, case.line_angle_max
    for name, limit, within in (
        ("line_angle_min", least, degrees >= least.fillna(0)),
        ("line_angle_max", most, degrees <= most.fillna(0)),
    ):
        if (applies := ~np.isnan(limit) & case.line_in_service).array.any():
            m.limit(name, within, "degree", where=applies)


SIZES = [Size("line", "MW", {"line_capacity": 1.0})]
COMPONENT = Component("line", "power", FIELDS, VARIABLES, equations, sizes=SIZES)
