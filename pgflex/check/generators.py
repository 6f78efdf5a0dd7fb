"""The plants' limits and costs, with their commitment and their reserve."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pgflex.case.kinds import is_simulation
from pgflex.check.base import Check, Flows, Residual, only
from pgflex.constants import EXTRA_FUELS, SAME_OUTPUT, WHOLE_STEPS


class Generator(Check):
    needs = ("generation",)

    @cached_property
    def can_run(self) -> np.ndarray:
        """Say where a plant is in service, and has at least its lowest output available."""
        return self.in_service("generator") & (self["generation_min"] <= self["generation_max"])

    @cached_property
    def could_run(self) -> np.ndarray:
        """Say the same of the step before."""
        return np.vstack([self.can_run[-1] | (not self.is_periodic), self.can_run[:-1]])

    @cached_property
    def is_on(self) -> np.ndarray:
        """Say where each plant is on. In a simulation, one that can be off is so while it makes nothing."""
        is_idle = self["commitment"] < 0.5 if "commitment" in self.result else self["generation"] == 0
        return self.can_run & ~(is_idle & self.get("generator_committable", False))

    @cached_property
    def was_on(self) -> np.ndarray:
        """Say where each plant was on a step before. Without initial_up_time, it was as in the first."""
        known = self.get("initial_up_time", np.nan)
        first = self.is_on[-1] if self.is_periodic else np.where(np.isnan(known), self.is_on[0], known >= 0)
        return np.vstack([first, self.is_on[:-1]])

    @property
    def fuel_needed(self) -> np.ndarray:
        starts = self.is_on & ~self.was_on & self.get("generator_committable", False)
        extra = (
            self.get("no_load_fuel", 0.0) * self.is_on + self.get("start_fuel", 0.0) * starts / self.seconds
        )
        return self["generation"] * self["generator_fuel_rate"] + extra

    @property
    def fuel(self) -> np.ndarray:
        """Return the kg/s drawn. A simulation is told them, since a start lasts longer than its steps."""
        if any(name in self.result for name in EXTRA_FUELS):
            return self["generator_fuel"] if "generator_fuel" in self.result else self.fuel_needed
        return self["generation"] * self["generator_fuel_rate"]

    def equations(self) -> Iterator[Residual]:
        if "generator_fuel" in self.result and not is_simulation(self.result):
            yield Residual("generator_fuel", "kg/s", "generator", np.abs(self.fuel - self.fuel_needed))
        yield from self.fixed("generation", "MW", "generator", self.in_service("generator"))
        if "commitment" in self.result:
            yield Residual("commitment", "1", "generator", np.abs(self["commitment"] - self.is_on))
        if "reserve" in self.result:
            held = sum(
                self[name].sum(axis=1) for name in ("reserve", "battery_reserve") if name in self.result
            )
            missing = self["reserve_required"] - held - self.get("reserve_shortfall", 0)
            yield Residual("reserve_required", "MW", None, np.abs(missing)[:, None])

    def limits(self) -> Iterator[Residual]:
        output, reserve = self["generation"], self.get("reserve", 0.0)
        least, most = self["generation_min"] * self.is_on, self["generation_max"] * self.is_on
        in_service = self.in_service("generator")
        yield only(in_service, "generation_min", "MW", "generator", least - output)
        yield only(in_service, "generation_max", "MW", "generator", output + reserve - most)
        if not in_service.all():
            yield only(~in_service, "generator_in_service", "MW", "generator", np.abs(output) + reserve)
        if "reserve" in self.result:
            yield Residual("reserve_min", "MW", "generator", -reserve)
            if "reserve_max" in self.result:
                yield Residual("reserve_max", "MW", "generator", reserve - self["reserve_max"])
        if self.result.attrs["ramps"]:
            yield from self.ramps(reserve)
            if "reserve_shortfall" in self.result:  # a release's results have neither that nor this limit
                yield Residual("ramp_up", "MW", "generator", reserve - self["ramp_up"] * self.hours)
        if "commitment" in self.result:
            yield from self._minimum_times()
        yield from self.fixed("commitment", "1", "generator", self.can_run)

    def ramps(self, reserve: np.ndarray) -> Iterator[Residual]:
        output = self["generation"]
        is_free, known = self.get("generator_committable", False), self.get("initial_up_time", np.nan)
        first = np.where(is_free & (known < 0), 0, self["generation_initial"])
        first = output[-1] if self.is_periodic else first
        rise, was_on = np.diff(output, axis=0, prepend=first[None]), self.was_on.copy()
        was_on[0] = np.where(np.isnan(known) & (not self.is_periodic), first > 0, was_on[0])
        stays = self.can_run & self.could_run & ~np.isnan(rise)
        least = np.array(np.broadcast_to(self["generation_min"], output.shape))
        least_before = np.roll(least, 1, axis=0)
        if not self.is_periodic:
            given = self.get("generation_jump_initial", np.nan)
            least[0] = least_before[0] = np.where(np.isnan(given), least[0], given)
        up = np.maximum(self["ramp_up"] * self.hours, least * (is_free & ~was_on))
        down = np.maximum(self["ramp_down"] * self.hours, least_before * (is_free & ~self.is_on))
        yield only(stays, "ramp_up", "MW", "generator", rise + reserve - up)
        yield only(stays, "ramp_down", "MW", "generator", -rise - down)

    def _minimum_times(self) -> Iterator[Residual]:
        """By how many hours each spell that ends is too short, unless it is forced off or recalled."""
        known = np.abs(self.get("initial_up_time", np.nan))
        is_unknown = np.isnan(known) | self.is_periodic
        lasted, spell = np.zeros(self.is_on.shape), np.where(is_unknown, np.inf, known)
        for step in [*range(len(lasted))] * (1 + self.is_periodic):  # twice round, so that spells wrap
            lasted[step] = spell
            spell = np.where(self.is_on[step] == self.was_on[step], spell, 0) + self.hours
        ends = (self.is_on != self.was_on) & self["generator_committable"] & self.can_run
        is_recalled = ~self.could_run & (self.get("commitment_fixed", np.nan) == 1)
        for name, was in (("min_up_time", self.was_on), ("min_down_time", ~self.was_on & ~is_recalled)):
            short = self.get(name, 0.0) - lasted - WHOLE_STEPS * self.hours
            yield only(ends & was, name, "h", "generator", short)

    def gas(self) -> Flows:
        return [("generator_node", -self.fuel)]

    def power(self) -> Flows:
        return [("generator_bus", self["generation"])]

    def emissions(self) -> np.ndarray:
        own = self.hours * self["generation"] * self["generator_emissions"]
        return own + self.from_burning(self.fuel, self.share_at("generator_node"))

    def costs(self) -> Flows:
        output, is_on = self["generation"], self.is_on
        price = self["generation_cost"] + self["generation_cost_quadratic"] * output
        yield "generation", self.hours * (price * output + self["generation_cost_constant"] * is_on)
        if "curve_cost" in self.result:
            rates = np.zeros(output.shape)
            for row, (power, cost) in enumerate(zip(self["curve_power"], self["curve_cost"], strict=True)):
                if (given := ~np.isnan(power)).any():
                    rates[:, row] = _on_curve(power[given], cost[given], output[:, row])
            yield "generation", self.hours * rates * is_on
        if "commitment" in self.result:
            stop_cost = self.get("stop_cost", 0.0) * self.can_run
            paid = np.where(is_on, self.get("start_cost", 0.0), stop_cost)
            yield "starts_and_stops", paid * (is_on != self.was_on) * self["generator_committable"]


class Shortfall(Check):
    needs = ("reserve_shortfall",)

    @cached_property
    def price(self) -> np.ndarray:
        """Return the cost of missing reserve in each step. It is infinite where none may be missing."""
        carbon = np.reshape(self["carbon_price"], (-1, 1)) * self["generator_emissions"]
        plants, loads = self["generation_cost"] + carbon, self.get("power_shed_cost", np.inf)
        load = np.where(loads > plants.min(axis=1, keepdims=True), loads, np.inf).min(axis=1, keepdims=True)
        usual = np.where(plants < load, load - plants, np.inf).min(axis=1) / 2
        most = self["generation_max"].clip(0).sum(axis=-1) + self.get("battery_reserve_max", 0.0).sum(axis=-1)
        usual = np.where(self["reserve_required"] > most, np.inf, usual)
        given = self.get("reserve_shortfall_cost", np.nan)
        return np.where(np.isnan(given), usual, given)

    def equations(self) -> Iterator[Residual]:
        short = self["reserve_shortfall"]
        errors = np.where(np.isinf(self.price), np.abs(short), -short)
        yield Residual("reserve_shortfall", "MW", None, errors[:, None])

    def costs(self) -> Flows:
        price = np.where(np.isinf(self.price), 0, self.price)
        return [("reserve_shortfall", self.hours * price * self["reserve_shortfall"])]


def _on_curve(power: np.ndarray, cost: np.ndarray, output: np.ndarray) -> np.ndarray:
    """The cost on the highest convex curve that no point lies below. Its outer pieces go on."""
    distinct = np.diff(power, prepend=-np.inf) > SAME_OUTPUT * np.abs(power).max()
    power, cost = power[distinct], cost[distinct]
    if len(power) == 1:
        return np.full(len(output), cost[0])
    # From each point, the steepest line that passes below all later points. Each is then lowered
    # until it passes below the earlier ones too.
    slopes = np.array(
        [np.min((cost[k + 1 :] - cost[k]) / (power[k + 1 :] - power[k])) for k in range(len(power) - 1)]
    )
    slopes = slopes.clip(slopes[0])  # none is flatter than the first piece, which goes on to the left
    offsets = np.min(cost - slopes[:, None] * power, axis=1)
    return np.max(offsets[:, None] + slopes[:, None] * output, axis=0)
