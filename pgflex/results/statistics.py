"""Energy, money and emissions, by component."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr
from pandas.tseries.frequencies import to_offset

from pgflex.case.columns import positions
from pgflex.case.kinds import is_joint, is_result, is_simulation
from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import outer_dim
from pgflex.case.time import format_duration, time_step
from pgflex.check import checks_of
from pgflex.check.base import TOLERANCES, Check
from pgflex.components import COMPONENTS
from pgflex.constants import INJECTIONS
from pgflex.errors import CaseError
from pgflex.results.whole import whole_result

UNITS = {"energy": "MWh"} | dict.fromkeys(("cost", "revenue", "payment", "profit"), "currency")
UNITS |= {"emissions": "t", "capacity_use": "1"}
_LOADS = ("gas_load", "power_load")
_RESERVES = {"generator": "reserve", "battery": "battery_reserve"}
_NOTHING = 1e-6  # kg/s or MW


def statistics(result: xr.Dataset, by: str | None = None) -> pd.DataFrame:
    if is_result(result) and is_joint(result):
        by_scenario = {each[outer_dim(result)].item(): statistics(each, by) for each in scenarios_of(result)}
        return pd.concat(by_scenario, names=[outer_dim(result)])
    result = whole_result(result, "statistics")
    if is_simulation(result):
        raise CaseError("A simulation has no costs or prices. Use statistics on the schedule.")
    periods, shares = _periods(result, by)
    tables = dict(_tables(result))
    order = [name for name in (*COMPONENTS, *INJECTIONS.values(), "reserve") if name in tables]
    rows = [(name, label) for name in order for label in tables[name][0]]
    amounts = np.concatenate([tables[name][1] for name in order], axis=-1)
    energy, cost, revenue, payment, emissions, used, most = ((shares @ each).ravel() for each in amounts)
    with np.errstate(invalid="ignore"):  # at infinite prices
        profit = revenue - payment - cost
    use = used / np.where(np.isfinite(most) & (most > 0), most, np.nan)
    index = pd.MultiIndex.from_tuples(rows, names=["component", "label"])
    if by is not None:
        levels = [
            periods.repeat(len(rows)),
            *(np.tile(each, len(periods)) for each in zip(*rows, strict=True)),
        ]
        index = pd.MultiIndex.from_arrays(levels, names=["time", *index.names])
    columns = np.column_stack([energy, cost, revenue, payment, profit, emissions, use]) + 0.0
    found = pd.DataFrame(columns, index, list(UNITS))
    found.attrs["units"] = UNITS
    return found


def _periods(result: xr.Dataset, by: str | None) -> tuple[pd.Index, sp.csr_array]:
    """The periods, and over (period, time) the share of each step that lies in each."""
    times, step = result.indexes["time"], time_step(result)
    if by is None:
        return times[:1], sp.csr_array(np.ones((1, len(times))))
    try:
        frequency = to_offset(by)
    except (TypeError, ValueError):
        raise CaseError(f"by is {by!r}. Give a frequency of pandas, such as 'D', 'W' or 'MS'.") from None
    length = frequency.nanos if isinstance(frequency, pd.offsets.Tick) else 0
    if frequency.n < 1 or 0 < length < step.value:
        raise CaseError(f"by is {by!r}. Give periods of at least one step, which is {format_duration(step)}.")
    grain = math.gcd(step.value, length, times[0].value, pd.Timedelta(days=1).value)
    parts = step.value // grain
    instants = pd.date_range(times[0], periods=len(times) * parts, freq=pd.Timedelta(grain))
    counts = pd.Series(1, instants).resample(frequency).sum().loc[lambda each: each > 0]
    cells = np.arange(len(counts)).repeat(counts), np.arange(len(instants)) // parts
    return counts.index, sp.csr_array((np.full(len(instants), 1 / parts), cells))


def _tables(result: xr.Dataset) -> Iterator[tuple[str, tuple[np.ndarray, np.ndarray]]]:
    """Each table's name, with its labels and its amounts."""
    checks = checks_of(result)
    for check in checks:
        table = str(result.variables[name := check.needs[0]].dims[-1]).replace("segment", "pipe")
        if name in INJECTIONS.values():
            is_used = (np.abs(check[name]) > _NOTHING).any(axis=0)
            yield name, (check[table][is_used], _amounts(check, table)[..., is_used])
        elif table not in ("node", "time"):
            yield table, (check[table], _amounts(check, table))
    if "reserve" in result:
        held = np.hstack([check[name] for name in _RESERVES.values() if name in result]).sum(axis=1)
        amounts = np.zeros((7, len(held)))
        amounts[1] = sum(
            cost for each in checks for part, cost in each.costs() if part == "reserve_shortfall"
        )
        amounts[3] = check.hours * _worth(check["reserve_price"], held)
        yield "reserve", (np.array(["required"]), amounts[..., None])


def _amounts(check: Check, table: str) -> np.ndarray:
    """Over (amount, time, row): energy, cost, revenue, payment, emissions, capacity used and capacity."""
    result = check.result
    delivered, drawn, revenue, payment = np.zeros((4, result.sizes["time"], result.sizes[table]))
    for flow, price, energy in _trades(check):
        delivered, drawn = delivered + energy * flow.clip(0), drawn - energy * flow.clip(max=0)
        revenue, payment = revenue + _worth(price, flow.clip(0)), payment + _worth(price, -flow.clip(max=0))
    if _RESERVES.get(table) in result:
        revenue += check.hours * _worth(check["reserve_price"][:, None], check[_RESERVES[table]])
    cost = sum(amounts for _, amounts in check.all_costs())
    rated = next((each for each in COMPONENTS[table].variables if each.capacity), None)
    use = (np.abs(check[rated.name]), check[str(rated.capacity)]) if rated else (0, 0)
    taken = drawn - delivered if table in _LOADS else delivered
    return np.stack(np.broadcast_arrays(taken, cost, revenue, payment, check.emissions(), *use))


def _trades(check: Check) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Each flow into a node or a bus, with the currency and the MWh for one unit of it over a step."""
    for flows, table, name, length, energy in (
        (check.gas(), "node", "gas_price", check.seconds, check.hours * check["heating_value"].item()),
        (check.power(), "bus", "power_price", check.hours, check.hours),
    ):
        for place, flow in flows if table in check.result.dims else ():
            if ((where := positions(check.result, place, table)) >= 0).any():
                yield flow * (where >= 0), length * check[name][:, where], energy


def _worth(price: np.ndarray, amount: np.ndarray) -> np.ndarray:
    """An infinite price does not count where nothing flows."""
    return np.where(np.isinf(price) & (amount < TOLERANCES["MW"]), 0, price) * amount
