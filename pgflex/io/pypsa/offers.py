"""PyPSA's extendable components, as sizes that `invest` may build."""

from typing import Any

import numpy as np

from pgflex.case.schema import FIELDS
from pgflex.io.pypsa.table import Table

_HOURS_IN_A_YEAR = 8760


def offer(
    table: Table, attribute: str, size: str, growth: dict[str, np.ndarray], unit: Any = 1.0, given: Any = None
) -> dict[str, np.ndarray]:
    """The fields that offer a size, on top of the `given` capacity. `unit` is the MW in one of PyPSA's.

    PyPSA chooses a whole capacity, and counts its cost from the given one. So it may give some of that up.
    """
    if not (is_free := table.flag(f"{attribute}_extendable")).any():
        return {}
    table.note_for_invest(
        f"{attribute}_mod", is_free & table.flag(f"{attribute}_mod"), "any size may be built"
    )
    fixed = table[f"{attribute}_set"][0]
    least, most = (
        np.where(np.isnan(fixed), table[f"{attribute}_{side}"][0], fixed) for side in ("min", "max")
    )
    taken = table.capacity(attribute) if given is None or table.network.is_solved else given
    given = table[attribute][0] if given is None else given
    fields = {
        f"{size}_build_cost": _capital_cost(table) / unit,
        f"{size}_build_min": (least.clip(0) - given) * unit,
        f"{size}_build_max": (most - given) * unit,
        f"{size}_built": np.where(taken == given, np.nan, taken - given) * unit,
    }
    fields |= {f"{limit}_per_built": each for limit, each in growth.items()}
    return {name: np.where(is_free, each, np.array(FIELDS[name].default)) for name, each in fields.items()}


def _capital_cost(table: Table) -> np.ndarray:
    """For the snapshots' hours. An overnight cost is paid off in equal yearly sums."""
    overnight, rate, years = (table[name][0] for name in ("overnight_cost", "discount_rate", "lifetime"))
    annuity = np.where(rate == 0, 1 / years, rate / (1 - (1 + rate) ** -years))
    weights = table.network.weightings
    hours = np.sum(
        np.asarray(weights.get("objective", weights.get("weightings", np.ones(len(weights)))), float)
    )
    paid_off = overnight * annuity * hours / _HOURS_IN_A_YEAR
    return np.where(np.isnan(overnight), table["capital_cost"][0], paid_off) + table["fom_cost"][0]
