"""A place in the power system."""

from math import nan

from pgflex.components.base import Component, Field

FIELDS = [
    Field("bus_x", "1", nan, "horizontal position on the map", sign="any"),
    Field("bus_y", "1", nan, "vertical position on the map", sign="any"),
]

COMPONENT = Component("bus", "power", FIELDS, [], lambda m, case: None)
