"""A supplier's daily quantities. Each step has its share of them, so a part of a day has that part."""

from math import inf, nan
from typing import Any

import numpy as np
import pandas as pd

from pgflex.algebra.values import Values
from pgflex.components.base import Field
from pgflex.components.builder import Builder, Case, Expression
from pgflex.constants import SECONDS_PER_DAY, SECONDS_PER_HOUR

FIELDS = [
    Field("supply_daily_min", "kg", nan, "least quantity in each 24 h from the start", time="optional",
          at_most="supply_daily_max", sparse=True),
    Field("supply_daily_max", "kg", inf, "most in each 24 h from the start", time="optional", sparse=True),
    Field("supply_daily_owed", "kg", 0.0, "by how much the day before the first step fell short of its share "
          "of supply_daily_min", sign="any", sparse=True),
    Field("supply_daily_unused", "kg", 0.0, "what it left of its share of supply_daily_max", sign="any",
          sparse=True),
]  # fmt: skip


def has_contracts(case: Case) -> bool:
    return "supply_daily_min" in case.mesh or "supply_daily_max" in case.mesh


def keep(m: Builder, case: Case, supply: Expression) -> None:
    """An outage takes its share off the least quantity, and leaves no more of it than can still be given."""
    began, in_service = _elapsed(case), m.by_step(case.supplier_in_service)
    step, day, seconds = _pieces(began, m.seconds, len(m.steps["time"]))
    starts = m.steps["time"][0] + pd.to_timedelta(np.arange(day[-1] + 1) * SECONDS_PER_DAY - began, "s")
    starts, pieces = starts.rename("time"), pd.RangeIndex(len(step), name="piece")

    def daily(rate: Any) -> Expression:
        amounts = Expression.of(rate).take("time", step, pieces) * Values(seconds, {"piece": pieces})
        return amounts.sum_at("piece", day, starts)

    def total(rate: Any) -> Any:
        amount = daily(m.by_step(rate, "supplier"))
        return Values(amount.constant, amount.coords)

    given, whole, running = daily(supply), total(1 / SECONDS_PER_DAY), total(in_service / SECONDS_PER_DAY)
    is_first = Values(starts == starts[0], {"time": starts})
    least = total(case.supply_daily_min.fillna(0) * in_service / SECONDS_PER_DAY)
    least = least + is_first * case.supply_daily_owed
    least = np.minimum(least, (running < whole).choose(total(case.supply_max * in_service), inf))
    most = np.maximum(total(case.supply_daily_max / SECONDS_PER_DAY) + is_first * case.supply_daily_unused, 0)
    sides = given >= least, given <= (most < inf).choose(most, 0)
    applies = (running > 0) & (least > 0), (running > 0) & (most < inf)
    m.limit_range("supply_daily", sides, least == most, applies, "kg", room=(running, whole))


def state_after(past: Case, seconds: float) -> dict[str, Any]:
    """Return the fields with which a run goes on in the day that a schedule in steps of `seconds` ends in."""
    count = len(times := past.coords["time"])
    days, elapsed = divmod(round(_elapsed(past) + count * seconds, 3), SECONDS_PER_DAY)
    today = Values((elapsed - seconds * np.arange(count)[::-1]).clip(0, seconds), {"time": times})
    least = past.supply_daily_min.fillna(0) * past.supplier_in_service

    def left(quantity: Any, carried: Any) -> Any:
        rate = np.isfinite(quantity).choose(quantity / SECONDS_PER_DAY - past.supply, 0)
        return (rate * today).reduced("time", np.sum) + carried * (days == 0)

    return {
        "supply_day_elapsed": Values.of(elapsed / SECONDS_PER_HOUR, {}),
        "supply_daily_owed": left(least, past.supply_daily_owed),
        "supply_daily_unused": left(past.supply_daily_max, past.supply_daily_unused),
    }


def _elapsed(case: Case) -> float:
    return round(case.supply_day_elapsed.array.flat[0] * SECONDS_PER_HOUR, 3) % SECONDS_PER_DAY


def _pieces(began: float, seconds: float, count: int) -> tuple[np.ndarray, ...]:
    """The step, the day and the seconds of each piece, once the steps are cut where days end."""
    ends = (began + seconds * np.arange(count + 1)).round(3)
    cuts = np.union1d(ends, np.arange(SECONDS_PER_DAY, ends[-1], SECONDS_PER_DAY))
    step = np.searchsorted(ends, cuts[:-1], "right") - 1
    return step, (cuts[:-1] // SECONDS_PER_DAY).astype(int), np.diff(cuts)
