"""Energy, money and emissions, by component."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import positions
from pgflex.case.kinds import is_result, is_simulation, is_two_stage
from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import SCENARIO
from pgflex.check import checks_of, cost_parts
from pgflex.check.base import TOLERANCES, Check
from pgflex.components import COMPONENTS
from pgflex.constants import INJECTIONS
from pgflex.errors import CaseError
from pgflex.results.whole import whole_result

UNITS = {"energy": "MWh"} | dict.fromkeys(("cost", "revenue", "payment", "profit"), "currency")
UNITS |= {"emissions": "t", "capacity_use": "1"}
_LOADS = ("gas_load", "power_load")
_NOTHING = 1e-6  # kg/s or MW


def statistics(result: xr.Dataset) -> pd.DataFrame:
    if is_result(result) and is_two_stage(result):
        by_scenario = {each[SCENARIO].item(): statistics(each) for each in scenarios_of(result)}
        return pd.concat(by_scenario, names=[SCENARIO])
    result = whole_result(result, "statistics")
    if is_simulation(result):
        raise CaseError("A simulation has no costs or prices. Use statistics on the schedule.")
    tables = {}
    for check in checks_of(result):
        table = str(result[check.needs[0]].dims[-1]).replace("segment", "pipe")
        if (name := check.needs[0]) in INJECTIONS.values():
            tables[name] = _of_table(check, table)[(np.abs(check[name]) > _NOTHING).any(axis=0)]
        elif table not in ("node", "time"):
            tables[table] = _of_table(check, table)
    if "reserve" in result:
        paid = check.hours * _worth(check["reserve_price"], check["reserve"].sum(axis=1)).sum()
        cost = cost_parts(result).get("reserve_shortfall", 0.0)
        row = {"energy": 0.0, "cost": cost, "revenue": 0.0, "payment": paid, "emissions": 0.0}
        tables["reserve"] = pd.DataFrame(row, ["required"])
    order = sorted(tables, key=[*COMPONENTS, *INJECTIONS.values(), "reserve"].index)
    found = pd.concat([tables[name] for name in order], keys=order, names=["component", "label"])
    found = found.reindex(columns=list(UNITS))
    found["profit"] = found["revenue"] - found["payment"] - found["cost"]
    found.attrs["units"] = UNITS
    return found + 0.0


def _of_table(check: Check, table: str) -> pd.DataFrame:
    result = check.result
    delivered, drawn, revenue, payment = np.zeros((4, result.sizes["time"], result.sizes[table]))
    for flow, price, energy in _trades(check):
        delivered, drawn = delivered + energy * flow.clip(0), drawn - energy * flow.clip(max=0)
        revenue, payment = revenue + _worth(price, flow.clip(0)), payment + _worth(price, -flow.clip(max=0))
    if table == "generator" and "reserve" in result:
        revenue += check.hours * _worth(check["reserve_price"][:, None], check["reserve"])
    columns = {
        "energy": drawn - delivered if table in _LOADS else delivered,
        "cost": sum((amounts for _, amounts in check.all_costs()), 0 * drawn),
        "revenue": revenue,
        "payment": payment,
        "emissions": 0 * drawn + check.emissions(),
    }
    totals = {name: values.sum(axis=0) for name, values in columns.items()}
    return pd.DataFrame(totals | {"capacity_use": _use(check, table)}, result[table].values)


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


def _use(check: Check, table: str) -> np.ndarray | float:
    for variable in COMPONENTS[table].variables:
        if variable.capacity:
            used = np.abs(check[variable.name])
            most = np.broadcast_to(check[variable.capacity], used.shape).sum(axis=0)
            return used.sum(axis=0) / np.where(np.isfinite(most) & (most > 0), most, np.nan)
    return np.nan
