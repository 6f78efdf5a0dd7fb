"""The end condition after an outage. What cannot meet the plan's is excused, and pays for what it lacks."""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from pgflex.check.segments import Segments
from pgflex.components.levels import last_aims, least_level
from pgflex.constants import PASCAL_PER_BAR
from pgflex.model.coefficients import Case
from pgflex.model.linear import LinearModel
from pgflex.studies.screen.rest import Rest

Excused: TypeAlias = dict[str, np.ndarray]  # for each table of STORES, whether each row is


class Content(NamedTuple):
    name: str
    unit: str
    limits: tuple[str, ...]  # on it at the end, as a diagnosis calls them


STORES = {
    "pipe": Content("linepack", "kg", ("restore_linepack",)),
    "storage": Content("storage_level", "kg", ("storage_final", "storage_target")),
    "battery": Content("battery_level", "MWh", ("battery_final", "battery_target")),
}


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


def excusing(rest: Rest, intact: xr.Dataset, excused: Excused) -> tuple[Rest, list[Debt]]:
    """Return the rest without an end condition for the rows that are `excused`, and what those owe."""
    debts: list[Debt] = []
    for table, rows in excused.items():
        if rows.any() and (table != "pipe" or rest.seam.goal()[0] != "none"):
            price = _usual_power(intact) if table == "battery" else dearest_gas(intact)
            if table == "pipe":
                rest, more = _excusing_pipes(rest, intact, rows, price)
            else:
                rest, more = _excusing_stores(rest, table, rows, price)
            debts += [debt for debt in more if debt.amount > 0]
    return rest, debts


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
    case, is_kept, debts = rest.case, xr.Variable(table, ~rows), []
    least, (target, _, penalty) = least_level(Case(case), table)[0].array, last_aims(Case(case), table)
    for row in np.flatnonzero(rows):
        only = np.arange(len(rows)) == row
        debts += [Debt(table, only, least[row], price)]
        debts += [Debt(table, only, target.array[row], penalty.array[row])] if penalty.array[row] > 0 else []
    freed = {f"{table}_final": case[f"{table}_final"].where(is_kept, 0)}
    freed |= {name: case[name].where(is_kept) for name in [f"{table}_target"] if name in case}
    return replace(rest, case=case.assign(freed)), debts
