"""Rolling runs over weeks and a year, with the default horizon and step."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import LARGE, header, row, warm_up
from national import coupled

import pgflex
from pgflex.mesh.steps import to_steps


def repeated(name, days, dt="1h"):
    day = to_steps(pgflex.load_case(name), pd.Timedelta(dt))
    times = pd.date_range("2025-01-01", periods=day.sizes["time"] * days, freq=dt)
    return day.isel(time=np.tile(np.arange(day.sizes["time"]), days)).assign_coords(time=times)


def with_weather(days):
    """Demand is a fifth lower in summer, and each day has 0.3 to 1.3 times the wind."""
    case = repeated(LARGE, days)
    day = xr.DataArray(np.arange(24 * days) / 24, dims="time")
    season = 0.9 + 0.1 * np.cos(2 * np.pi * day / 365)
    wind = day.copy(data=np.interp(day, np.arange(366), np.random.default_rng(0).uniform(0.3, 1.3, 366)))
    changed = {name: case[name] * season for name in ("gas_demand", "power_demand")}
    return case.assign(**changed, wind_available=case.wind_available * wind)


def with_seasons(case):
    """Gas costs 0.6 and then 1.5 times as much. An empty store can take 30 % of demand for 70 % of a half."""
    times = case.indexes["time"]
    rate, half = 0.3 * case.gas_demand.sum("gas_load").mean().item(), times[len(times) // 2] - times[0]
    store = {
        "storage_node": case.gas_load_node.values[:1],
        "storage_capacity": 0.7 * rate * half.total_seconds(),
    }
    case = pgflex.add(case, storage=store | {"storage_injection_max": rate, "storage_withdrawal_max": rate})
    return pgflex.with_profiles(
        case, supply_cost=pd.Series(np.where(times < times[0] + half, 0.6, 1.5), times)
    )


def seasons():
    """Four weeks with cheap and then dear gas: the cost of rolling runs over that of one solve."""
    header("case", "step", "one solve", "rolling", "with guide='1D'")
    for name, dt, case in (
        ("`small`", "2h", repeated("small", 28, "2h")),
        ("`demo`", "4h", repeated("demo", 28, "4h")),
        (f"`{LARGE}`", "2h", with_weather(28)),
    ):
        whole = pgflex.solve(case := with_seasons(case), dt=dt).cost.item()
        costs = (pgflex.rolling(case, dt=dt, guide=guide).cost.item() for guide in (None, "1D"))
        row(name, dt, f"{whole:,.0f}", *(f"{100 * (cost / whole - 1):+.2f} %" for cost in costs))


def _roll(make_case, options):
    warm_up()
    case, began = make_case(), time.process_time()
    result = pgflex.rolling(case, **options)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    seconds = f"{result.solve_time.item():.0f}", f"{time.process_time() - began:.0f}"
    return *seconds, f"{peak:.0f}", f"{result.nbytes / 2**20:.0f}"


def _report(runs):
    header("run", "seconds", "CPU seconds", "peak MB", "MB of the result")
    for name, make_case, options in runs:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            row(name, *pool.submit(_roll, make_case, options).result())


def year():
    """gaslib40-ieee24 at 1 h, with changing demand and wind."""
    with tempfile.TemporaryDirectory() as store:
        month = partial(with_weather, 30), {"store": store}
        _report([("30 days, with a store", *month), ("the same, read from the store", *month)])
    _report([("365 days", partial(with_weather, 365), {})])


def cold_week():
    """Greece at 1 h with hold=True, with up to half as much gas demand again."""
    case = partial(coupled, "greece", cold=[1.2, 1.4, 1.5, 1.5, 1.5, 1.4, 1.2])
    _report([(f"hold_premium={each}", case, {"hold": True, "hold_premium": each}) for each in (False, True)])
