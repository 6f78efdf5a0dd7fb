"""What the check of one component consists of."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pgflex.case.columns import column, positions
from pgflex.case.time import time_step
from pgflex.constants import SECONDS_PER_HOUR

TOLERANCES = {"bar": 1e-4, "kg/s": 1e-3, "MW": 1e-3, "MWh": 1e-3, "kg": 1.0, "1": 1e-5, "h": 1e-9}


@dataclass(frozen=True)
class Residual:
    """Errors over (time, table). Zero or less is a perfect fit. Without times, they belong to the end."""

    name: str
    unit: str
    table: str | None
    errors: np.ndarray
    tolerance: float | np.ndarray | None = None  # the unit's usual one, if None

    @property
    def allowed(self) -> float | np.ndarray:
        return TOLERANCES[self.unit] if self.tolerance is None else self.tolerance

    def locate(self, result: xr.Dataset, flat: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The place and the time of the errors at these positions."""
        rows, columns = np.unravel_index(flat, np.atleast_2d(self.errors).shape)
        times = column(result, "time")[rows if self.errors.ndim == 2 else rows - 1]
        if self.table is None:
            return ["network"] * len(times), times
        kind, labels = ("pipe", "segment_pipe") if self.table == "segment" else (self.table, self.table)
        return [f"{kind} {label}" for label in column(result, labels)[columns]], times


def only(where: np.ndarray, name: str, unit: str, table: str, errors: np.ndarray) -> Residual:
    """Errors that count only in some places."""
    return Residual(name, unit, table, np.where(where, errors, -np.inf))


def at(result: xr.Dataset, name: str, place: str, table: str = "node") -> np.ndarray:
    """The variable `name` at the places that the variable `place` names."""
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

    def __getitem__(self, name: str) -> np.ndarray:
        return self.result.variables[name].values

    def get(self, name: str, default: float | str) -> np.ndarray:
        """A field that a case need not have."""
        return self[name] if name in self.result.variables else np.array(default)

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
        """What it puts into the nodes that a field names, in kg/s."""
        return ()

    def power(self) -> Flows:
        """What it puts into the buses that a field names, in MW."""
        return ()

    def costs(self) -> Flows:
        """Its currency over time and its table, by part of the cost. Carbon follows from `emissions`."""
        return ()

    def emissions(self) -> np.ndarray | float:
        """Its tonnes of CO2, over time and its table."""
        return 0.0

    def all_costs(self) -> Flows:
        yield from self.costs()
        if np.ndim(tonnes := self.emissions()):
            yield "carbon", tonnes * np.reshape(self["carbon_price"], (-1, 1))

    def rise(self, table: str) -> np.ndarray:
        """Of a store's level, over each step."""
        level = self[f"{table}_level"]
        return np.diff(
            level, axis=0, prepend=(level[-1] if self.is_periodic else self[f"{table}_initial"])[None]
        )

    def final_level(self, table: str, unit: str) -> Iterator[Residual]:
        if f"{table}_level" in self.result and not self.is_periodic:
            least = np.where(
                np.isnan(self[f"{table}_final"]), self[f"{table}_initial"], self[f"{table}_final"]
            )
            short = least - self[f"{table}_level"][-1]
            yield only(self.in_service(table).max(axis=0), f"{table}_final", unit, table, short)

    def from_burning(self, gas: np.ndarray) -> np.ndarray:
        """The tonnes of CO2 in each step, from kg/s of gas."""
        return self.seconds * gas * self["gas_emissions"] / 1000


class Passage(Check):
    """What gas passes through without staying."""

    table: str

    def gas(self) -> Flows:
        flow = self[f"{self.table}_flow"]
        return [(f"{self.table}_from", -flow), (f"{self.table}_to", flow)]

    def pressures(self) -> list[np.ndarray]:
        return [at(self.result, "pressure", f"{self.table}_{side}") for side in ("from", "to")]
