"""A station that lowers the pressure."""

from math import inf

import numpy as np

from pgflex.components.base import PRESSURES, Builder, Case, Component, Field, Variable, ends

FIELDS = [
    *ends("control_valve"),
    Field("control_valve_drop_min", "bar", 0.0, "smallest pressure drop",
          plausible=PRESSURES, at_most="control_valve_drop_max", is_difference=True),
    Field("control_valve_drop_max", "bar", inf, "largest pressure drop",
          plausible=PRESSURES, is_difference=True),
    Field("control_valve_flow_max", "kg/s", inf, "highest flow"),
]  # fmt: skip
VARIABLES = [Variable("control_valve_flow", "kg/s", "flow through the control valve")]


def equations(m: Builder, case: Case) -> None:
    """One-way flow, and a pressure drop within its range."""
    flow = m.variable("control_valve_flow", upper="control_valve_flow_max")
    inlet, outlet = m.pressures("control_valve")
    least = case.control_valve_drop_min
    most = np.minimum(case.control_valve_drop_max, least + 2 * case.pressure_max.array.max())
    m.limit_range("control_valve_drop", inlet - outlet >= least, inlet - outlet <= most, meet=least == most)
    m.gas.transfer(flow, "control_valve")


COMPONENT = Component("control_valve", "gas", FIELDS, VARIABLES, equations)
