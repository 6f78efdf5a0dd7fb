"""The end condition after an outage. What cannot meet the plan's is excused, and pays for what it lacks."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pgflex.case.columns import positions
from pgflex.check.segments import Segments
from pgflex.constants import PASCAL_PER_BAR
from pgflex.model.linear import LinearModel
from pgflex.studies.screen.rest import Rest

# table: what it holds, the unit and the price of that, and the limit on it at the end
STORES = {
    "pipe": ("linepack", "kg", "gas_price", "restore_linepack"),
    "storage": ("storage_level", "kg", "gas_price", "storage_final"),
    "battery": ("battery_level", "MWh", "power_price", "battery_final"),
}


@dataclass(frozen=True)
class Debt:
    """Some `rows` of a table should end with `amount` in all. They pay `price` for each unit less."""

    table: str
    rows: np.ndarray
    amount: float
    price: float

    def charge(self, model: LinearModel) -> None:
        name, unit, *_ = STORES[self.table]
        content = (model.quantities[name][0] if self.table == "pipe" else model[name]).step(-1)
        lacking = model.add_variable(f"_{name}_lacking", [], 0, self.amount, unit, once=True)
        model.require(f"_{name}_owed", (content * self.rows).sum(self.table) + lacking >= self.amount)
        model.add_cost(self.price * lacking)

    def describe(self, reaction: xr.Dataset) -> str:
        name, unit, *_ = STORES[self.table]
        lacking = self.amount - reaction[name].values[-1, self.rows].sum()
        if lacking < max(0.5, 1e-6 * self.amount):
            return ""
        labels = reaction[self.table].values[self.rows]
        others = f" and {len(labels) - 1} more" * (len(labels) > 1)
        return (
            f"{lacking:,.0f} {unit} is missing at the end in {self.table} {labels[0]}{others}, "
            f"which counts as a cost of {self.price * lacking:,.0f}."
        )


def excusing(rest: Rest, intact: xr.Dataset, excused: dict[str, np.ndarray]) -> tuple[Rest, list[Debt]]:
    """Return the rest without an end condition for the rows that are `excused`, and what those owe."""
    debts = []
    for table, rows in excused.items():
        if not rows.any() or (table == "pipe" and rest.seam.goal()[0] == "none"):
            continue
        if table == "pipe":
            rest, amounts = _excusing_pipes(rest, intact, rows)
        else:
            final = rest.case[f"{table}_final"].fillna(rest.case[f"{table}_initial"])
            rest = replace(rest, case=rest.case.assign({f"{table}_final": final.where(~rows, 0)}))
            amounts = final.values
        prices = intact[STORES[table][2]].values[-1]
        price = np.median(prices[np.isfinite(prices)]) if np.isfinite(prices).any() else 0.0
        debts.append(Debt(table, rows, amounts[rows].sum(), max(float(price), 0.0)))
    return rest, debts


def _excusing_pipes(rest: Rest, intact: xr.Dataset, rows: np.ndarray) -> tuple[Rest, np.ndarray]:
    """Also returns the linepack that each pipe should end with."""
    first, pipes = rest.seam.first, Segments(intact)
    goal, weights = first["initial_pressure"].values, pipes.mass_per_pascal * PASCAL_PER_BAR
    if first.attrs["restore"] == "total":  # each pipe's share of that is what it has without the outage
        last = pipes.pressure[-1] / PASCAL_PER_BAR
        goal = last - np.average(last - goal, weights=weights)
    kept = np.where(rows[positions(first, "segment_pipe", "pipe")], np.nan, goal)
    seam = replace(rest.seam, first=first.assign(initial_pressure=("segment", kept)))
    return replace(rest, seam=seam), pipes.by_pipe(weights * goal)
