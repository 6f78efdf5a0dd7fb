"""A station that lowers the pressure."""

from math import inf

import numpy as np

from pgflex.components import station
from pgflex.components.base import PRESSURES, Component, Field, Variable, ends
from pgflex.components.builder import Builder, Case

FIELDS = [
    *ends("control_valve"),
    Field("control_valve_drop_min", "bar", 0.0, "smallest pressure drop", time="optional",
          plausible=PRESSURES, at_most="control_valve_drop_max", is_difference=True),
    Field("control_valve_drop_max", "bar", inf, "largest pressure drop", time="optional",
          plausible=PRESSURES, is_difference=True),
    Field("control_valve_flow_max", "kg/s", inf, "highest flow; at 0 it is closed", time="optional"),
    *station.fields("control_valve"),
]  # fmt: skip
VARIABLES = [
    Variable(
        "control_valve_flow", "kg/s", "flow through the control valve", capacity="control_valve_flow_max"
    ),
    station.state("control_valve"),
]


def equations(m: Builder, case: Case) -> None:
    """A pressure drop within its range."""
    least = case.control_valve_drop_min
    most = np.minimum(case.control_valve_drop_max, least + 2 * case.pressure_max.array.max())
    valve = station.machine(m, case, "control_valve", 0, least)
    drop = valve.inlet - valve.outlet
    m.limit_range("control_valve_drop", (drop >= least, drop <= most), least == most, valve.runs.may, "bar")


COMPONENT = Component("control_valve", "gas", FIELDS, VARIABLES, equations)
