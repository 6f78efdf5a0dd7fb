"""The base class of a component's check, and the errors that it reports."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.columns import column, positions
from pgflex.case.hydrogen import tracked
from pgflex.case.kinds import is_simulation
from pgflex.case.time import time_step
from pgflex.constants import SECONDS_PER_HOUR

TOLERANCES = {"bar": 1e-4, "kg/s": 1e-3, "MW": 1e-3, "MWh": 1e-3, "kg": 1.0, "1": 1e-5, "h": 1e-9}


@dataclass(frozen=True)
class Residual:
    """A check's errors over (time, table), or at the end if without times. Zero or less is a fit."""

    name: str
    unit: str
    table: str | None
    errors: np.ndarray
    tolerance: float | np.ndarray | None = None  # the unit's usual one, if None

    @property
    def allowed(self) -> float | np.ndarray:
        return TOLERANCES[self.unit] if self.tolerance is None else self.tolerance

    def locate(self, result: xr.Dataset, flat: np.ndarray) -> tuple[list[str], np.ndarray]:
        """Return the place and the time of the errors at these positions."""
        rows, columns = np.unravel_index(flat, np.atleast_2d(self.errors).shape)
        times = column(result, "time")[rows if self.errors.ndim == 2 else rows - 1]
        if self.table is None:
            return ["network"] * len(times), times
        kind, labels = ("pipe", "segment_pipe") if self.table == "segment" else (self.table, self.table)
        return [f"{kind} {label}" for label in column(result, labels)[columns]], times


def only(where: np.ndarray, name: str, unit: str, table: str, errors: np.ndarray) -> Residual:
    """Return a Residual whose errors count only in some places."""
    return Residual(name, unit, table, np.where(where, errors, -np.inf))


def at(result: xr.Dataset, name: str, place: str, table: str = "node") -> np.ndarray:
    """Return the variable `name` at the places that the variable `place` names."""
    return column(result, name)[..., positions(result, place, table)]


Flows = Iterable[tuple[str, np.ndarray]]


class Check:
    """One component's part of the check. It applies to a Dataset that has all that it `needs`."""

    needs: tuple[str, ...]
    # A variable, and the fields that are its lower and upper limit. "-" negates, and None is zero.
    ranges: Iterable[tuple[str, str | None, str]] = ()

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.seconds = result, time_step(result).total_seconds()
        self.hours = self.seconds / SECONDS_PER_HOUR
        self.is_periodic = result.attrs.get("initial") == "periodic"
        self.hydrogen = tracked(result) if "hydrogen_share" in result.variables else None

    def __getitem__(self, name: str) -> np.ndarray:
        return self.result.variables[name].values

    def get(self, name: str, default: float | str) -> np.ndarray:
        """Return a field, or `default` if the case lacks it."""
        return self[name] if name in self.result.variables else np.array(default)

    def either(self, name: str, otherwise: str) -> np.ndarray:
        """Return a field, with another in its gaps."""
        given = self.get(name, np.nan)
        return np.where(np.isnan(given), self[otherwise], given)

    def in_service(self, table: str) -> np.ndarray:
        shape = self.result.sizes["time"], self.result.sizes[table]
        return np.broadcast_to(self.get(f"{table}_in_service", True), shape)

    def equations(self) -> Iterable[Residual]:
        return ()

    def limits(self) -> Iterator[Residual]:
        for name, lower, upper in self.ranges:
            if name in self.result:
                variable = self.result.variables[name]
                unit, table = variable.attrs["units"], str(variable.dims[-1])
                least = 0 if lower is None else self[lower.lstrip("-")] * (-1 if lower[0] == "-" else 1)
                most = self[upper].clip(0) if lower is None else self[upper]
                applies = self.in_service(table) | name.endswith("_level")  # a store keeps its content
                yield only(applies, (lower or f"{name}_min").lstrip("-"), unit, table, least - self[name])
                yield only(applies, upper, unit, table, self[name] - most)
                if not applies.all():
                    yield only(~applies, f"{table}_in_service", unit, table, np.abs(self[name]))

    def gas(self) -> Flows:
        """Return what the component puts into the nodes that a field names, in kg/s."""
        return ()

    def power(self) -> Flows:
        """Return what the component puts into the buses that a field names, in MW."""
        return ()

    def costs(self) -> Flows:
        """Return the component's costs over time and its table, by part. Carbon follows from `emissions`."""
        return ()

    def emissions(self) -> np.ndarray | float:
        """Return the component's tonnes of CO2, over time and its table."""
        return 0.0

    def all_costs(self) -> Flows:
        yield from self.costs()
        if np.ndim(tonnes := self.emissions()):
            yield "carbon", tonnes * np.reshape(self["carbon_price"], (-1, 1))

    def fixed(self, name: str, unit: str, table: str, where: np.ndarray) -> Iterator[Residual]:
        """Check a variable against what is decided already. A simulation may depart from that."""
        if f"{name}_fixed" in self.result and name in self.result and not is_simulation(self.result):
            errors = np.abs(self[name] - self[f"{name}_fixed"])
            yield only(where & ~np.isnan(self[f"{name}_fixed"]), f"{name}_fixed", unit, table, errors)

    def share_at(self, place: str) -> np.ndarray:
        """Return hydrogen's share of the volume at the nodes that a field names; untracked, 0."""
        return (
            self.hydrogen.by_volume(at(self.result, "hydrogen_share", place))
            if self.hydrogen
            else np.zeros(())
        )

    def carried(self, flow: np.ndarray, start: Any, end: Any, is_open: Any) -> np.ndarray:
        """Return the volume of hydrogen in a flow between two shares. A slow one also mixes them a little."""
        assert self.hydrogen
        near = np.minimum(np.abs(flow) / self.hydrogen.slow_flow, 1)
        exchange = is_open * self.hydrogen.slow_flow * ((3 + 6 * near**2 - near**4) / 16 - near / 2)
        return flow * np.where(flow > 0, start, end) + exchange * (start - end)

    def hydrogen_flows(self) -> Flows:
        """Return the volume of hydrogen that it puts into nodes. Most give none, and take what is there."""
        return self.of_blend(self.gas())

    def of_blend(self, energies: Flows) -> Flows:
        """Return the hydrogen in the part of these flows that leaves the nodes."""
        assert self.hydrogen
        shares = ((place, flow.clip(max=0), self.share_at(place)) for place, flow in energies)
        return [(place, flow * share / self.hydrogen.richness(share)) for place, flow, share in shares]

    def as_energy(self, volumes: Flows, hydrogen: Callable[[], Flows]) -> Flows:
        """Return the energy in some flows, given the hydrogen in each."""
        if not self.hydrogen:
            return volumes
        pairs = zip(volumes, hydrogen(), strict=True)
        return [(place, flow - (1 - self.hydrogen.energy) * own) for (place, flow), (_, own) in pairs]

    def from_burning(self, gas: np.ndarray, share: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the tonnes of CO2 in each step, from kg/s of gas with this share of hydrogen by volume."""
        fossil = (1 - share) / self.hydrogen.richness(share) if self.hydrogen else 1
        return self.seconds * fossil * gas * self["gas_emissions"] / 1000


class Store(Check):
    """The check of a component with a level: what it must end with, and what that is worth."""

    table: str
    unit: str

    def _end(self) -> tuple[np.ndarray, ...]:
        """By row: the last level, target, value and cost of a shortfall, and whether there is an end."""
        level = self[f"{self.table}_level"]
        given = (self.get(f"{self.table}_{name}", np.nan) for name in ("target", "value", "shortfall_cost"))
        has_end = ~(self.get(f"{self.table}_cyclic", False) | self.is_periodic)
        return level[-1], *(np.broadcast_to(each, level.shape)[-1] for each in given), has_end

    def final_level(self) -> Iterator[Residual]:
        if f"{self.table}_level" not in self.result or self.is_periodic:
            return
        table, (level, target, value, price, has_end) = self.table, self._end()
        applies, final = has_end & self.in_service(table).any(axis=0), self[f"{table}_final"]
        refills = np.isnan(final) & np.isnan(target) & np.isnan(value)
        final = np.where(refills, self[f"{table}_initial"], np.nan_to_num(final))
        yield only(applies, f"{table}_final", self.unit, table, final - level)
        if f"{table}_target" in self.result:
            is_firm = applies & ~np.isnan(target) & np.isnan(price)
            yield only(is_firm, f"{table}_target", self.unit, table, target - level)

    def costs(self) -> Flows:
        if any(f"{self.table}_{name}" in self.result for name in ("value", "shortfall_cost")):
            level, target, value, price, has_end = self._end()
            in_service = self.in_service(self.table)
            missed = np.nan_to_num(price * (target - level).clip(0)) * in_service.any(axis=0)
            amounts = np.zeros(in_service.shape)
            amounts[-1] = has_end * (missed + np.nan_to_num(value) * (self[f"{self.table}_initial"] - level))
            yield "stores", amounts


class Passage(Check):
    """The check of a component that gas passes through without staying."""

    table: str

    def gas(self) -> Flows:
        flow = self[f"{self.table}_flow"]
        return self.as_energy([(f"{self.table}_from", -flow), (f"{self.table}_to", flow)], self.passed)

    def is_open(self) -> np.ndarray:
        return self.in_service(self.table) & self.get(f"{self.table}_open", True)

    def hydrogen_flows(self) -> Flows:
        return self.passed()

    def passed(self) -> Flows:
        """Return the hydrogen that it puts into the nodes at its two ends."""
        start, end = f"{self.table}_from", f"{self.table}_to"
        flow = self.carried(
            self[f"{self.table}_flow"], self.share_at(start), self.share_at(end), self.is_open()
        )
        return [(start, -flow), (end, flow)]

    def pressures(self) -> list[np.ndarray]:
        return [at(self.result, "pressure", f"{self.table}_{side}") for side in ("from", "to")]
