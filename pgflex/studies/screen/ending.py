"""The end condition after an outage. What cannot meet the plan's is excused, and pays for what it lacks."""

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from pgflex.case.columns import column
from pgflex.check.segments import Segments
from pgflex.components.levels import last_aims, least_level
from pgflex.constants import PASCAL_PER_BAR
from pgflex.errors import SolveError
from pgflex.model.coefficients import Case
from pgflex.model.linear import LinearModel
from pgflex.studies.screen.rest import Rest

REMARK = "remark"  # the attribute in which a reaction says what a reader of its cost should know
Excused: TypeAlias = set[tuple[str, str]]  # limits and their places, as a diagnosis calls them


class Content(NamedTuple):
    name: str
    unit: str
    limits: tuple[str, ...]  # on it at the end


STORES = {
    "pipe": Content("linepack", "kg", ("restore_linepack",)),
    "storage": Content("storage_level", "kg", ("storage_final", "storage_target")),
    "battery": Content("battery_level", "MWh", ("battery_final", "battery_target")),
}
# What a supplier cannot keep once the network no longer takes its gas, and the fields that lift it.
_DUTIES = {
    "supply_ramp": {"supply_initial": np.nan},
    "supply_daily_min": {"supply_daily_min": np.nan, "supply_daily_owed": 0.0},
}


def blamed(error: SolveError) -> Excused:
    """Return what can be excused of the limits that must give way, or else of those they conflict with."""
    if (found := error.conflicts) is None:
        return set()
    excusable = [*_DUTIES, *(limit for content in STORES.values() for limit in content.limits)]
    found = found[found["limit"].isin(excusable)]
    found = found[is_broken] if (is_broken := found["excess"] > 0).any() else found
    return set(zip(found["limit"], found["where"], strict=True))


def ends_of(case: xr.Dataset, table: str, rows: np.ndarray) -> Excused:
    """Return the end conditions of some rows of a table of `STORES`."""
    labels = case[table].values[rows]
    return {(limit, f"{table} {label}") for limit in STORES[table].limits for label in labels}


@dataclass(frozen=True)
class Debt:
    """Some `rows` of a table should end with `amount` in all. They pay `price` for each unit less."""

    table: str
    rows: np.ndarray
    amount: float
    price: float

    def charge(self, model: LinearModel) -> None:
        name, unit, _ = STORES[self.table]
        content = (model.quantities[name][0] if self.table == "pipe" else model[name]).step(-1)
        name = f"_debt_{model.label_count}"
        lacking = model.add_variable(name, [], 0, self.amount, unit, once=True)
        model.require(name, (content * self.rows).sum(self.table) + lacking >= self.amount)
        model.add_cost(self.price * lacking)

    def describe(self, reaction: xr.Dataset) -> str:
        name, unit, _ = STORES[self.table]
        lacking = self.amount - reaction[name].values[-1, self.rows].sum()
        if lacking < max(0.5, 1e-6 * self.amount):
            return ""
        labels = reaction[self.table].values[self.rows]
        others = f" and {len(labels) - 1} more" * (len(labels) > 1)
        return (
            f"{lacking:,.0f} {unit} is missing at the end in {self.table} {labels[0]}{others}, "
            f"which counts as a cost of {self.price * lacking:,.0f}."
        )


def solve_excused(rest: Rest, intact: xr.Dataset, excused: Excused) -> xr.Dataset:
    """Return the best schedule without the limits that are `excused`, with a remark on what that did."""
    debts: list[Debt] = []
    for table, content in STORES.items():
        if (rows := _rows(rest.case, table, content.limits, excused)).any():
            price = _usual_power(intact) if table == "battery" else dearest_gas(intact)
            if table == "pipe":
                rest, more = _excusing_pipes(rest, intact, rows, price)
            else:
                rest, more = _excusing_stores(rest, table, rows, price)
            debts += [debt for debt in more if debt.amount > 0]
    for limit, fields in _DUTIES.items():
        if (rows := _rows(rest.case, "supplier", [limit], excused)).any():
            rest = _with_fields(rest, "supplier", rows, fields)
    reaction = rest.solve([debt.charge for debt in debts])
    remarks = [f"{limit} of {place} cannot be kept." for limit, place in sorted(excused) if limit in _DUTIES]
    remarks += filter(None, (debt.describe(reaction) for debt in debts))
    return reaction.assign_attrs({REMARK: " ".join(remarks)})


def _rows(case: xr.Dataset, table: str, limits: Container[str], excused: Excused) -> np.ndarray:
    places = {place for limit, place in excused if limit in limits}
    return np.array([bool({f"{table} {label}", "the network"} & places) for label in column(case, table)])


def _with_fields(rest: Rest, table: str, rows: np.ndarray, fields: dict[str, float]) -> Rest:
    case, is_kept = rest.case, xr.Variable(table, ~rows)
    changed = {name: case[name].where(is_kept, value) for name, value in fields.items() if name in case}
    return replace(rest, case=case.assign(changed))


def dearest_gas(intact: xr.Dataset) -> float:
    """Return the highest marginal cost of any supplier. At a lower price, emptying the pipes would pay."""
    if "supplier" not in intact.dims:
        return 0.0
    marginal = intact["supply_cost"] + 2 * intact["supply_cost_quadratic"] * intact["supply"]
    return max(marginal.max().item(), 0.0)


def _usual_power(intact: xr.Dataset) -> float:
    prices = intact["power_price"].values[-1]
    return max(np.median(known), 0.0) if len(known := prices[np.isfinite(prices)]) else 0.0


def _excusing_pipes(
    rest: Rest, intact: xr.Dataset, rows: np.ndarray, price: float
) -> tuple[Rest, list[Debt]]:
    first, pipes = rest.seam.first, Segments(intact)
    if first.attrs["restore"] == "none":
        return rest, []
    goal, weights = first["initial_pressure"].values, pipes.mass_per_pascal * PASCAL_PER_BAR
    if first.attrs["restore"] == "total":  # each pipe's share of that is what it has without the outage
        last = pipes.pressure[-1] / PASCAL_PER_BAR
        goal = last - np.average(last - goal, weights=weights)
    is_excused = rows[pipes.pipe]
    first = first.assign(initial_pressure=("segment", np.where(is_excused, np.nan, goal)))
    debt = Debt("pipe", rows, (weights * goal)[is_excused].sum(), price)
    return replace(rest, seam=replace(rest.seam, first=first)), [debt]


def _excusing_stores(rest: Rest, table: str, rows: np.ndarray, price: float) -> tuple[Rest, list[Debt]]:
    """A target that may be missed at a price is owed at that price, also by a store that is out."""
    case, debts = Case(rest.case), []
    least, (target, _, penalty) = least_level(case, table)[0].array, last_aims(case, table)
    for row in np.flatnonzero(rows):
        only = np.arange(len(rows)) == row
        debts += [Debt(table, only, least[row], price)]
        debts += [Debt(table, only, target.array[row], penalty.array[row])] if penalty.array[row] > 0 else []
    return _with_fields(rest, table, rows, {f"{table}_final": 0.0, f"{table}_target": np.nan}), debts
