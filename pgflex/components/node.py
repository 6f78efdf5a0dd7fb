"""A place in the gas network."""

from math import nan

from pgflex.components.base import PRESSURES, SHARES, Component, Field, Rule, Variable
from pgflex.components.builder import Builder, Case

FIELDS = [
    Field("pressure_min", "bar", None, "lowest absolute pressure", time="optional", sign="positive",
          plausible=PRESSURES, at_most="pressure_max"),
    Field("pressure_max", "bar", None, "highest absolute pressure", time="optional", sign="positive",
          plausible=PRESSURES),
    Field("pressure_fixed", "bar", nan, "pressure at which the node is held", time="optional",
          sign="positive", plausible=PRESSURES, at_most="pressure_max"),
    Field("node_elevation", "m", 0.0, "height, used with gravity=True", sign="any", plausible=(-5000, 9000)),
    Field("node_x", "1", nan, "horizontal position on the map", sign="any"),
    Field("node_y", "1", nan, "vertical position on the map", sign="any"),
    Field("node_longitude", "degree", nan, "to the east; only for coupling", sign="any", sparse=True),
    Field("node_latitude", "degree", nan, "to the north; only for coupling", sign="any", sparse=True),
    Field("hydrogen_max", "1", 1.0, "highest share of hydrogen by moles, used with track_hydrogen=True",
          time="optional", plausible=SHARES, sparse=True),
]  # fmt: skip
VARIABLES = [Variable("pressure", "bar", "absolute pressure")]
RULES = [Rule("pressure_fixed", "pressure_min", lambda a, b: a < b, "below pressure_min. Widen the range.")]


def equations(m: Builder, case: Case) -> None:
    """The pressure π lies in its range (B.4b), or at its held value (B.4c)."""
    m.variable("pressure", lower="pressure_min", upper="pressure_max", fixed="pressure_fixed")


COMPONENT = Component("node", "gas", FIELDS, VARIABLES, equations, RULES)
