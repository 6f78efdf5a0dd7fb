"""What gas stores and batteries share: the level that they must end with, and what that level is worth."""

from math import nan
from typing import Any

import numpy as np

from pgflex.components.base import Field
from pgflex.components.builder import Builder, Case, Expression

AIMS = ("target", "value", "shortfall_cost")  # the fields over time, of which a run uses its last step


def aim_fields(table: str, unit: str) -> list[Field]:
    """Declare the `AIMS` of a table whose level is in `unit`."""
    shared: dict[str, Any] = {"time": "optional", "sparse": True, "at_end": True}
    price, when = f"currency/{unit}", "if the run or window ends with this step"
    return [
        Field(f"{table}_target", unit, nan, f"least level {when}", at_most=f"{table}_capacity", **shared),
        Field(f"{table}_value", price, nan, f"worth of its content {when}", sign="any", **shared),
        Field(f"{table}_shortfall_cost", price, nan, "cost of missing the target; if empty, it must be met",
              **shared),
    ]  # fmt: skip


def last_aims(case: Case, table: str) -> list[Any]:
    """Return the `AIMS` of the last step."""
    return [getattr(case, f"{table}_{name}").step(-1) for name in AIMS]


def has_aim(case: Case, table: str) -> Any:
    """Say which stores have a target or a value in the last step."""
    target, value, _ = last_aims(case, table)
    return ~(np.isnan(target) & np.isnan(value))


def final_level(case: Case, table: str) -> Any:
    """Return the final level. If that is empty, a store with no aim must end as full as it began."""
    return getattr(case, f"{table}_final").fillna(getattr(case, f"{table}_initial") * ~has_aim(case, table))


def least_level(case: Case, table: str) -> tuple[Any, Any]:
    """Return the least level to end with, and the field that sets it."""
    final, (target, _, price) = final_level(case, table), last_aims(case, table)
    is_target = np.isnan(price) & (target > final)
    return is_target.choose(target, final), is_target.choose(f"{table}_target", f"{table}_final")


def pay_for_end(m: Builder, case: Case, level: Expression, unit: str, is_last: Any, is_used: Any) -> None:
    """Credit a store's gain with its value, and charge for what it lacks of a target that has a price.

    A credit for all its content could dwarf the cost or cancel it, and tolerances are shares of the cost.
    """
    table = list(level.coords)[-1]
    target, value, price = last_aims(case, table)
    if f"{table}_value" in case.mesh:
        m.pay(-(is_last * value.fillna(0)) * (level - getattr(case, f"{table}_initial")))
    if (may_miss := is_last & is_used & (target > 0) & (price > 0)).array.any():
        short = m.add_variable(f"_{table}_shortfall", table, 0, may_miss.choose(np.inf, 0), unit)
        m.require(f"_{table}_target", level + short >= target.fillna(0), where=may_miss)
        m.pay(price.fillna(0) * short)
