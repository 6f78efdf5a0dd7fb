"""The equations and limits of stores of power."""

from collections.abc import Iterator

import numpy as np

from pgflex.check.base import Check, Flows, Residual


class Battery(Check):
    needs = ("battery_level",)
    ranges = [
        ("battery_charge", None, "battery_power"),
        ("battery_discharge", None, "battery_power"),
        ("battery_level", None, "battery_capacity"),
    ]

    def equations(self) -> Iterator[Residual]:
        efficiency = self["battery_efficiency"]
        stored = self["battery_charge"] * efficiency - self["battery_discharge"] / efficiency
        yield Residual("battery_balance", "MW", "battery", np.abs(self.rise("battery") / self.hours - stored))

    def limits(self) -> Iterator[Residual]:
        yield from (*super().limits(), *self.final_level("battery", "MWh"))

    def power(self) -> Flows:
        return [("battery_bus", self["battery_discharge"] - self["battery_charge"])]
