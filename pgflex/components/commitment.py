"""Plants that start and stop: the three binaries and the minimum times of Rajan and Takriti."""

from math import nan
from typing import Any

import numpy as np

from pgflex.components.base import Field, Rule, Variable
from pgflex.components.builder import Builder, Case, Expression
from pgflex.constants import WHOLE_STEPS
from pgflex.errors import CaseError

FIELDS = [
    Field("generator_committable", "1", False, "whether it can be off, with no output or cost", sparse=True),
    Field("start_cost", "currency", 0.0, "cost of each start", sparse=True),
    Field("start_fuel", "kg", 0.0, "gas drawn at each start, evenly over its step", sparse=True),
    Field("stop_cost", "currency", 0.0, "cost of each stop, unless it is forced", sparse=True),
    Field("min_up_time", "h", 0.0, "least time from a start to a stop", sparse=True),
    Field("min_down_time", "h", 0.0, "least time from a stop to a start", sparse=True),
    Field("initial_up_time", "h", nan, "time on before the first step; negative if off; if empty, free",
          sign="any", sparse=True),
    Field("commitment_fixed", "1", nan, "1 where it must be on, 0 where off; if empty, chosen",
          time="optional", sparse=True),
    Field("generation_jump_initial", "MW", nan, "how far a start or stop in the first step may move the "
          "output, whatever the ramps; generation_min if empty", sparse=True),
]  # fmt: skip
RULES = [
    Rule("generation_min", "generator_committable", lambda a, b: (a < 0) & b,
         "but a committable plant cannot run backwards. Give 0 or more."),
    Rule("generation_initial", "initial_up_time", lambda a, b: (a > 1e-3) & (b < 0),
         "but initial_up_time is negative, so the plant was off. Change one of them."),
    Rule("commitment_fixed", "generator_committable", lambda a, b: a.notnull() & (~b | ((a != 0) & (a != 1))),
         "but it must be 0 or 1, for a plant that is generator_committable. Correct it or empty it."),
]  # fmt: skip


VARIABLE = Variable("commitment", "1", "1 while the plant is on", needed_by=("generator_committable",))


def can_run(case: Case) -> Any:
    """Say where a plant is not forced off, by an outage or by less availability than its lowest output."""
    return case.generator_in_service & ~(case.generation_max < case.generation_min)


def commit(m: Builder, case: Case) -> tuple[Expression, Expression]:
    """Return what is 1 while a plant is on, and as it starts. One that is not committable never starts."""
    is_able, is_free = m.by_step(can_run(case)), m.by_step(case.generator_committable)
    if "generator_committable" not in case.mesh:
        return Expression.of(is_able), Expression.of(0 * is_able)
    # A plant that is fixed on comes back as soon as it can, whatever its min_down_time.
    is_recalled = is_able & ~is_able.previous() & m.has_previous & (case.commitment_fixed == 1)
    least, most = _range(m, case, is_able, is_free, is_recalled)
    on = m.add_variable("commitment", "generator", least, most, "1", integer=is_free.array.any())
    may_change = is_free & (m.has_previous | ~np.isnan(case.initial_up_time))
    start, stop = (
        m.add_variable(f"generator_{name}", "generator", 0, may_change, "1", integer=is_free.array.any())
        for name in ("start", "stop")
    )
    m.require("start_and_stop", m.change(on, case.initial_up_time >= 0) == start - stop, where=may_change)
    m.limit("min_up_time", _recent(m, start, case.min_up_time, is_able) <= on, "1", where=is_free)
    m.limit("min_down_time", _recent(m, stop, case.min_down_time, ~is_recalled) <= 1 - on, "1", where=is_free)
    m.pay(case.start_cost * start, case.stop_cost * is_able * stop)
    return on, start


def _recent(m: Builder, event: Expression, hours: Any, remembered: Any) -> Expression:
    """Its sum over the steps that began less than `hours` ago, back to the last that is not `remembered`."""
    total, earlier, steps = event, event, len(m.steps["time"])
    for lag in range(1, min(int(np.ceil(hours.array.max() / m.hours)), steps)):
        earlier = earlier.previous() * (m.has_previous & remembered)
        total += earlier * (lag + WHOLE_STEPS < hours / m.hours)
    return total


def _range(m: Builder, case: Case, is_able: Any, is_free: Any, is_recalled: Any) -> tuple[Any, Any]:
    """The bounds on u. What is left of a minimum time holds a plant in the state that it had before."""
    steps = m.values(np.arange(len(case.coords["time"])) + WHOLE_STEPS, "time")
    elapsed, applies = steps * m.hours + abs(case.initial_up_time), is_free & (not m.periodic)
    stays_on = applies & (case.initial_up_time >= 0) & (elapsed < case.min_up_time) & ~(~is_able).so_far()
    stays_off = applies & (case.initial_up_time < 0) & (elapsed < case.min_down_time) & ~is_recalled.so_far()
    must = is_able & (~is_free | (case.commitment_fixed == 1))
    may = is_able & (case.commitment_fixed != 0)
    for clash, name, state, fixed in (
        (stays_on & ~may, "min_up_time", "on", "off"),
        (stays_off & must, "min_down_time", "off", "on"),
    ):
        if clash.array.any():
            *_, step, row = np.argwhere(clash.array)[0]
            raise CaseError(
                f"generator {case.coords['generator'][row]!r}: by its initial_up_time and {name} it must "
                f"stay {state} at {case.coords['time'][step]}, but commitment_fixed has it {fixed}. "
                "Change one of those."
            )
    waits = stays_off.choose("min_down_time", "min_up_time")
    held = (must | ~may).choose(is_free.choose("commitment_fixed", "generation_min"), waits)
    forced = case.generator_in_service.choose("generation_max", "generator_in_service")
    m.holders("commitment", is_able.choose(held, forced))
    return must | stays_on, may & ~stays_off


def state_after(past: Case, case: Case, hours: float) -> dict[str, Any]:
    """Return the fields with which `case` goes on from the plants of a schedule in steps of `hours`."""
    was_able, output = can_run(past).step(-1), past.generation.step(-1)
    if "commitment" not in past.mesh:
        return {"generation_initial": was_able.choose(output, nan)}
    is_on, is_free = past.commitment.step(-1) > 0.5, past.generator_committable
    steps = np.cumprod(((past.commitment > 0.5) == is_on).array[::-1], axis=0).sum(axis=0)
    # A free first state has lasted as long as it needs to.
    sign, longest = 2 * is_on - 1, np.maximum(past.min_up_time, past.min_down_time)
    earlier = np.maximum(sign * past.initial_up_time, 0).fillna(longest) * (steps == len(past.coords["time"]))
    is_recalled = ~was_able & (can_run(case) & (case.commitment_fixed == 1)).step(0)
    earlier = is_recalled.choose(longest, earlier)
    # A stop leaves from the lowest output of the step before it, and a return knows no ramp.
    jump = is_on.choose(past.generation_min.step(-1), was_able.choose(nan, case.generation_max.step(0)))
    return {
        "generation_initial": is_on.choose(output, nan),
        "initial_up_time": is_free.choose(sign * (earlier + steps * hours), nan),
        "generation_jump_initial": is_free.choose(jump, nan),
    }


def state_in_effect(case: Case, ramps: bool) -> dict[str, Any]:
    """Return the fields of `state_after`, each with a constant wherever it makes no difference."""
    is_slow, lasted = np.isfinite(np.minimum(case.ramp_up, case.ramp_down)) & ramps, case.initial_up_time
    is_free, least = case.generator_committable, case.generation_min.step(0)
    up, down = case.min_up_time, case.min_down_time
    counts = is_free & (is_slow | (up + down + case.start_cost + case.stop_cost + case.start_fuel > 0))
    left = (lasted >= 0).choose(1 + np.minimum(lasted, up), np.maximum(lasted, -down))
    return {
        "generation_initial": (is_slow & ~(is_free & (lasted < 0))).choose(case.generation_initial, 0),
        "initial_up_time": counts.choose(left, 0),
        "generation_jump_initial": (is_slow & is_free).choose(case.generation_jump_initial.fillna(least), 0),
    }
