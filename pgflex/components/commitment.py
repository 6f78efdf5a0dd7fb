"""Plants that start and stop: the three binaries and the minimum times of Rajan and Takriti."""

from math import nan
from typing import Any

import numpy as np
import xarray as xr

from pgflex.components.base import Field, Rule, Variable
from pgflex.components.builder import Builder, Case, Expression
from pgflex.constants import WHOLE_STEPS
from pgflex.errors import CaseError

FIELDS = [
    Field("generator_committable", "1", False, "whether it can be off, with no output or cost", sparse=True),
    Field("start_cost", "currency", 0.0, "cost of each start", sparse=True),
    Field("stop_cost", "currency", 0.0, "cost of each stop, other than for an outage", sparse=True),
    Field("min_up_time", "h", 0.0, "least time from a start to a stop", sparse=True),
    Field("min_down_time", "h", 0.0, "least time from a stop to a start", sparse=True),
    Field("initial_up_time", "h", nan, "time on before the first step; negative if off; if empty, free",
          sign="any", sparse=True),
    Field("commitment_fixed", "1", nan, "1 where it must be on, 0 where off; if empty, chosen",
          time="optional", sparse=True),
]  # fmt: skip
RULES = [
    Rule("generation_min", "generator_committable", lambda a, b: (a < 0) & b,
         "but a committable plant cannot run backwards. Give 0 or more."),
    Rule("generation_initial", "initial_up_time", lambda a, b: (a > 1e-3) & (b < 0),
         "but initial_up_time is negative, so the plant was off. Change one of them."),
    Rule("commitment_fixed", "generator_committable", lambda a, b: a.notnull() & (~b | ((a != 0) & (a != 1))),
         "but it must be 0 or 1, for a plant that is generator_committable. Correct it or empty it."),
]  # fmt: skip


def _time_in_last_state(piece: xr.Dataset, hours: float) -> xr.DataArray:
    """`initial_up_time` for the window after this piece of a schedule."""
    last = piece["commitment"].isel(time=-1, drop=True)
    steps = (piece["commitment"] == last).isel(time=slice(None, None, -1)).cumprod("time").sum("time")
    sign, before = 2 * last - 1, piece.get("initial_up_time", nan * last)
    # A free first state has lasted as long as it needs to.
    longest = np.maximum(piece.get("min_up_time", 0), piece.get("min_down_time", 0))
    earlier = (sign * before).clip(0).fillna(longest) * (steps == piece.sizes["time"])
    return (sign * (steps * hours + earlier)).where(piece["generator_committable"])


VARIABLE = Variable(
    "commitment",
    "1",
    "1 while the plant is on",
    carried_to="initial_up_time",
    carry=_time_in_last_state,
    needed_by=("generator_committable",),
)


def commit(m: Builder, case: Case) -> Expression:
    """u, which is 1 while a plant is on. One that is not committable is on while it is in service."""
    in_service, is_free = m.by_step(case.generator_in_service), m.by_step(case.generator_committable)
    if "generator_committable" not in case.mesh:
        return Expression.of(in_service)
    least, most = _range(m, case, in_service, is_free)
    on = m.add_variable("commitment", "generator", least, most, "1", integer=is_free.array.any())
    may_change = is_free & (m.has_previous | ~np.isnan(case.initial_up_time))
    start, stop = (
        m.add_variable(f"generator_{name}", "generator", 0, may_change, "1", integer=is_free.array.any())
        for name in ("start", "stop")
    )
    m.require("start_and_stop", m.change(on, case.initial_up_time >= 0) == start - stop, where=may_change)
    m.limit("min_up_time", _recent(m, start, case.min_up_time) <= on, "1", where=is_free)
    m.limit("min_down_time", _recent(m, stop, case.min_down_time) <= 1 - on, "1", where=is_free)
    m.pay(case.start_cost * start, case.stop_cost * in_service * stop)
    return on


def _recent(m: Builder, event: Expression, hours: Any) -> Expression:
    """Its sum over this step and those before it, as far as they began less than `hours` ago."""
    total, earlier, steps = event, event, len(m.steps["time"])
    for lag in range(1, min(int(np.ceil(hours.array.max() / m.hours)), steps)):
        earlier = earlier.previous() * m.has_previous
        total += earlier * (lag + WHOLE_STEPS < hours / m.hours)
    return total


def _range(m: Builder, case: Case, in_service: Any, is_free: Any) -> tuple[Any, Any]:
    """The bounds on u. What is left of a minimum time holds a plant in the state that it had before."""
    steps = m.values(np.arange(len(case.coords["time"])) + WHOLE_STEPS, "time")
    elapsed, applies = steps * m.hours + abs(case.initial_up_time), is_free & (not m.periodic)
    stays_on = applies & (case.initial_up_time >= 0) & (elapsed < case.min_up_time) & in_service.any("time")
    stays_off = applies & (case.initial_up_time < 0) & (elapsed < case.min_down_time)
    must = in_service & (~is_free | (case.commitment_fixed == 1))
    may = in_service & (case.commitment_fixed != 0)
    for clash, name, state, cause in (
        (stays_on & ~may, "min_up_time", "on", "it is out of service or fixed off"),
        (stays_off & must, "min_down_time", "off", "commitment_fixed has it on"),
    ):
        if clash.array.any():
            *_, step, row = np.argwhere(clash.array)[0]
            raise CaseError(
                f"generator {case.coords['generator'][row]!r}: by its initial_up_time and {name} it must "
                f"stay {state} at {case.coords['time'][step]}, but {cause}. Change one of those."
            )
    return must | stays_on, may & ~stays_off
