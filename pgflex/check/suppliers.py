"""The suppliers' limits, contracts and costs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pgflex.case.kinds import is_simulation
from pgflex.check.base import TOLERANCES, Check, Flows, Residual, at, only
from pgflex.constants import SECONDS_PER_DAY, SECONDS_PER_HOUR


class Supplier(Check):
    needs = ("supply",)
    ranges = [("supply", "supply_min", "supply_max")]

    def equations(self) -> Iterator[Residual]:
        return self.fixed("supply", "kg/s", "supplier", self.in_service("supplier"))

    def limits(self) -> Iterator[Residual]:
        for limit in super().limits():
            excused = self.get("supply_throttled", 0.0) if limit.name == "supply_min" else 0.0
            yield replace(limit, errors=limit.errors - excused)
        if "supply_pressure_max" in self.result and "pressure" in self.result:
            above = at(self.result, "pressure", "supplier_node") - self["supply_pressure_max"]
            yield only(self["supply"] > TOLERANCES["kg/s"], "supply_pressure_max", "bar", "supplier", above)
        if is_simulation(self.result):  # whose steps are not those in which supplies are decided
            return
        if "supply_ramp" in self.result:
            supply = np.where(self.in_service("supplier"), self["supply"], np.nan)
            first = supply[-1] if self.is_periodic else self.get("supply_initial", np.nan) + 0 * supply[0]
            change = np.abs(np.diff(supply, axis=0, prepend=first[None]))
            errors = change - self["supply_ramp"] * self.hours
            yield only(~np.isnan(change), "supply_ramp", "kg/s", "supplier", errors)
        if "supply_daily_min" in self.result or "supply_daily_max" in self.result:
            yield from self._daily()

    def _daily(self) -> Iterator[Residual]:
        """Each day's error stands in its last step."""
        supply, in_service = self["supply"], self.in_service("supplier")
        rates = np.broadcast_arrays(
            supply,
            np.nan_to_num(self.get("supply_daily_min", 0.0)) * in_service / SECONDS_PER_DAY,
            self.get("supply_daily_max", np.inf) / SECONDS_PER_DAY,
            self["supply_max"] * in_service,
        )
        ends = self.seconds * np.arange(1, len(supply) + 1)
        short, over = np.full((2, *supply.shape), -np.inf)
        owed, unused = self.get("supply_daily_owed", 0.0), self.get("supply_daily_unused", 0.0)
        began = -(self.get("supply_day_elapsed", 0.0) % 24) * SECONDS_PER_HOUR
        for start in np.arange(began, ends[-1] - 1e-3, SECONDS_PER_DAY):
            seconds = np.minimum(ends, start + SECONDS_PER_DAY) - np.maximum(ends - self.seconds, start)
            steps = np.flatnonzero(seconds > 1e-3)
            given, least, most, possible = (seconds[steps] @ rate[steps] for rate in rates)
            least = np.minimum(least + owed, np.where(in_service[steps].all(axis=0), np.inf, possible))
            short[steps[-1]] = np.maximum(short[steps[-1]], least - given)
            over[steps[-1]] = np.maximum(over[steps[-1]], given - np.maximum(most + unused, 0))
            owed = unused = np.zeros(1)
        tolerance = TOLERANCES["kg/s"] * min(ends[-1], SECONDS_PER_DAY)
        for name, errors in (("supply_daily_min", short), ("supply_daily_max", over)):
            if name in self.result:
                yield Residual(name, "kg", "supplier", errors, tolerance)

    def gas(self) -> Flows:
        return [("supplier_node", self["supply"])]

    def hydrogen_flows(self) -> Flows:
        """At a held node of a simulation, a supply may turn negative, and then takes the node's blend."""
        assert self.hydrogen
        own = self.hydrogen.by_volume(self.get("supplier_hydrogen", 0.0))
        share = np.where(self["supply"] > 0, own, self.share_at("supplier_node"))
        return [("supplier_node", self["supply"] * share / self.hydrogen.richness(share))]

    def costs(self) -> Flows:
        price = self["supply_cost"] + self["supply_cost_quadratic"] * self["supply"]
        return [("gas_supply", self.seconds * price * self["supply"])]
