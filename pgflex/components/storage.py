"""A store of gas, without losses."""

from math import inf, nan

import numpy as np
import pandas as pd

from pgflex.components.base import SHARES, Component, Field, Size, Variable, in_service, place
from pgflex.components.builder import Builder, Case, Expression
from pgflex.components.levels import aim_fields

FIELDS = [
    place("storage_node", "node", "node that it is connected to"),
    Field("storage_capacity", "kg", None, "working gas when full"),
    Field("storage_initial", "kg", 0.0, "content at the start", at_most="storage_capacity"),
    Field("storage_final", "kg", nan, "least content at the end; if empty, the initial one, but for a "
          "target or a value", at_most="storage_capacity"),
    Field("storage_injection_max", "kg/s", None, "highest flow into the store", time="optional"),
    Field("storage_withdrawal_max", "kg/s", None, "highest flow out of the store", time="optional"),
    in_service("storage"),
    Field("storage_hydrogen_initial", "1", 0.0, "share of hydrogen by moles at the start, used with "
          "track_hydrogen=True", plausible=SHARES, sparse=True),
    *aim_fields("storage", "kg"),
]  # fmt: skip
VARIABLES = [
    Variable(
        "storage_flow",
        "kg/s",
        "flow out of the store",
        grows=("-storage_injection_max", "storage_withdrawal_max"),
    ),
    Variable(
        "storage_level",
        "kg",
        "content at the end of the step",
        carried_to="storage_initial",
        final="storage_final",
        capacity="storage_capacity",
        grows=("", "storage_capacity"),
    ),
    Variable(
        "storage_day_level",
        "kg",
        "content as each day of a plan's year begins",
        ("day", "storage"),
        needed_by=("period_days",),
    ),
]


def equations(m: Builder, case: Case) -> None:
    flow = m.variable("storage_flow", lower=-case.storage_injection_max, upper=case.storage_withdrawal_max)
    m.rating("storage_flow", "storage_withdrawal_max", lower="storage_injection_max")
    level = m.level("storage_level", upper="storage_capacity")
    rise = m.change(level, case.storage_initial) if m.days is None else _carry(m, case, level)
    m.require("storage_balance", rise == -flow * m.seconds)
    m.gas.inject(flow, at="storage_node")


def _carry(m: Builder, case: Case, level: Expression) -> Expression:
    """In a plan, each day moves the store as its period does, and the last day leads to the first.

    A period's own `level` is that of its first day. Returns the rise of that in each step.
    """
    days, periods = pd.RangeIndex(len(m.days), name="day"), m.steps["period"]
    morning = m.add_variable("storage_day_level", [days, "storage"], -inf, inf, "kg", once=True)
    m.count("storage_initial", start := morning.take("day", np.unique(m.days, return_index=True)[1], periods))
    gain = (level.step(-1) - start).take("period", m.days, days)
    m.require("storage_carried", morning.take("day", np.roll(days, -1), days) == morning + gain)
    capacity = case.storage_capacity + m.grown("storage_capacity")
    for name, excess, sign in (("storage_level_min", -level, -1), ("storage_capacity", level - capacity, 1)):
        worst = m.add_variable(f"_{name}_reach", [periods, "storage"], -inf, inf, "kg", once=True)
        m.require(f"_{name}_reach", worst >= excess - sign * start)
        m.require(f"{name}_by_day", worst.take("period", m.days, days) + sign * morning <= 0)
    is_first = m.values(np.arange(len(m.steps["time"])) == 0, "time")
    return level - ~is_first * level.previous() - is_first * start


SIZES = [
    Size(
        "storage",
        "kg",
        {"storage_capacity": 1.0, "storage_injection_max": 0.0, "storage_withdrawal_max": 0.0},
    )
]
COMPONENT = Component("storage", "gas", FIELDS, VARIABLES, equations, sizes=SIZES)
