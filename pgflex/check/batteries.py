"""The equations, limits and costs of stores of power."""

from collections.abc import Iterator

import numpy as np

from pgflex.check.base import Flows, Residual, Store, only

_PRICED = ("charge", "discharge", "spill", "level")


class Battery(Store):
    table, unit, needs = "battery", "MWh", ("battery_level",)
    ranges = [("battery_discharge", None, "battery_power"), ("battery_level", None, "battery_capacity")]

    def equations(self) -> Iterator[Residual]:
        level, wraps = self["battery_level"], self.get("battery_cyclic", False) | self.is_periodic
        before = np.vstack([np.where(wraps, level[-1], self["battery_initial"]), level[:-1]])
        rise = level - before * (1 - self.get("battery_standing_loss", 0.0)) ** self.hours
        stored = (
            self["battery_charge"] * self.either("battery_charge_efficiency", "battery_efficiency")
            - self["battery_discharge"] / self.either("battery_discharge_efficiency", "battery_efficiency")
            + self.get("battery_inflow", 0.0)
            - self.get("battery_spill", 0.0)
        )
        yield Residual("battery_balance", "MW", "battery", np.abs(rise / self.hours - stored))
        if "battery_cyclic_level" in self.result:
            errors = np.abs(level[-1] - self["battery_cyclic_level"])
            is_given = self.get("battery_cyclic", False) & ~np.isnan(self["battery_cyclic_level"])
            yield only(is_given, "battery_cyclic_level", "MWh", "battery", errors)

    def limits(self) -> Iterator[Residual]:
        charge, level, in_service = self["battery_charge"], self["battery_level"], self.in_service("battery")
        has_rating = ~np.isnan(self.get("battery_charge_max", np.nan))
        yield only(in_service, "battery_charge_min", "MW", "battery", -charge)
        yield only(in_service & ~has_rating, "battery_power", "MW", "battery", charge - self["battery_power"])
        if not in_service.all():
            yield only(~in_service, "battery_in_service", "MW", "battery", np.abs(charge))
        yield from super().limits()
        for name, unit, values, side in (
            ("battery_charge_max", "MW", charge, 1),
            ("battery_level_min", "MWh", level, -1),
            ("battery_level_max", "MWh", level, 1),
        ):
            if name in self.result:
                applies = in_service & ~np.isnan(self[name])
                yield only(applies, name, unit, "battery", side * (values - self[name]))
        if "battery_reserve" in self.result:
            yield from self._reserve()
        if "battery_spill" in self.result:
            spill = self["battery_spill"]
            yield Residual("battery_spill_min", "MW", "battery", -spill)
            yield Residual("battery_inflow", "MW", "battery", spill - self["battery_inflow"])
        yield from self.final_level()

    def _reserve(self) -> Iterator[Residual]:
        """It must last for an hour, whether it is called at the start of the step or at its end."""
        reserve, level, in_service = (
            self["battery_reserve"],
            self["battery_level"],
            self.in_service("battery"),
        )
        net = self["battery_discharge"] - self["battery_charge"]
        yield Residual("battery_reserve_min", "MW", "battery", -reserve)
        yield Residual(
            "battery_reserve_max", "MW", "battery", reserve - self["battery_reserve_max"] * in_service
        )
        yield Residual("battery_power", "MW", "battery", net + reserve - self["battery_power"])
        floor = self.get("battery_level_min", 0.0) * in_service
        wraps = self.get("battery_cyclic", False) | self.is_periodic
        level_before, floor_before = (
            np.vstack([np.where(wraps, each[-1], self["battery_initial"]), each[:-1]])
            for each in (level, floor)
        )
        stored = np.minimum(level - floor, level_before - np.minimum(floor, floor_before))
        needed = reserve / self.either("battery_discharge_efficiency", "battery_efficiency")
        yield Residual("battery_reserve_energy", "MWh", "battery", needed - stored)

    def power(self) -> Flows:
        return [("battery_bus", self["battery_discharge"] - self["battery_charge"])]

    def costs(self) -> Flows:
        yield from super().costs()
        for name in (f"battery_{each}" for each in _PRICED):
            if f"{name}_cost" in self.result:
                amount = self.get(name, 0.0) * self.in_service("battery")
                yield "batteries", self.hours * self[f"{name}_cost"] * amount
