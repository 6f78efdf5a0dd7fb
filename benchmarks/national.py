"""Real networks, against another checkout if PGFLEX_BASELINE names one."""

import os
import sys
import warnings
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module

import numpy as np
import pandas as pd
import xarray as xr
from measuring import LARGE, START, TESTS, header, measure, row, timed

import pgflex

SHARED = TESTS.parents[1] / "shared"
COLUMNS = "seconds", "outside solvers", "peak MB", "cost"
COLUMNS += "baseline seconds", "its peak MB", "ratio", "change in cost"


def coupled(name, last_resort=True, **arguments):
    sys.path.append(str(SHARED / "national"))
    return import_module(name).case(**arguments).assign(power_shed_last_resort=last_resort)


def windy(count):
    case = pgflex.load_case(LARGE)
    levels = xr.DataArray(np.linspace(0.6, 1.4, count), dims="scenario")
    return case.assign(wind_available=case.wind_available * levels)


def northeast(hours=24, modes=None):
    with warnings.catch_warnings(action="ignore"):
        gas = pgflex.load_case(SHARED / "data/matgas/northeast-ne-1.0.m")
    gas = gas.assign(supply_min=0, supply_max=1.3 * gas.supply_max, **modes or {})
    shape = 1 - 0.2 * np.cos(np.arange(hours) * np.pi / 12)
    times = pd.date_range("2025-01-15", periods=hours, freq="h")
    return pgflex.with_profiles(gas, gas_demand=pd.Series(shape, times)) if hours else gas


@contextmanager
def checkout(path):
    """A process that is started within imports pgflex from there."""
    sys.path.insert(0, path)
    try:
        yield
    finally:
        sys.path.remove(path)


def compared(name, case, repeats=1, has_baseline=True, **options):
    """Print a row, and return the result. Each checkout makes the case itself, as formats differ."""
    result, seconds, outside, peak = measure(case, repeats, **options)
    cells = ["", "", "", ""]
    if has_baseline and (path := os.environ.get("PGFLEX_BASELINE")):
        with checkout(path), suppress(pgflex.SolveError):
            old, slow, _, large = measure(case, repeats, **options)
            change = (result.cost / old.cost - 1).item()
            cells = [f"{slow:.1f}", f"{large:.0f}", f"{seconds / slow:.2f}", f"{change:+.0e}"]
    row(
        name,
        f"{seconds:.1f}",
        f"{outside / seconds:.0%}",
        f"{peak:.0f}",
        f"{result.cost.item():,.0f}",
        *cells,
    )
    return result


def national():
    """A day at 1 h with nlp, unless stated."""
    header("run", *COLUMNS)
    for name, repeats in (("germany", 1), ("greece", 3)):
        for hold in (False, True):
            compared(name.title() + ", held" * hold, partial(coupled, name), repeats, dt="1h", hold=hold)
    for name, is_spared in (("shedding at its price", False), ("shedding as a last resort", True)):
        compared(f"Greece, cold, {name}", partial(coupled, "greece", is_spared, cold=[1.5]), dt="1h")
    compared(
        "GasLib-40, 15 min, reference state", partial(pgflex.load_case, LARGE), 3, dt="15min", initial=START
    )
    steady = compared("Northeast, one steady step", partial(northeast, 0), physics="st")
    modes = {f"{each}_mode": steady[f"{each}_state"][0].variable for each in ("compressor", "control_valve")}
    compared("Northeast, with those modes", partial(northeast, modes=modes), dt="1h")
    compared("Northeast, with free modes", northeast, dt="1h", time_limit=None)


def screening():
    """Each pipe and compressor of Greece out from 12:00, for a plan at 1 h, on two workers."""
    plan = pgflex.solve(coupled("greece", last_resort=False), dt="1h")
    before = sum(os.times()[:4])
    table, seconds = timed(pgflex.screen, plan, "12:00", pipe=True, compressor=True, workers=2)
    header("outages", "seconds", "CPU seconds", "without a schedule", "without a survival", "shed load")
    missing, shedding = table[["extra_cost", "survives"]].isna().sum(), table.gas_shed + table.power_shed > 0
    row(len(table), f"{seconds:.0f}", f"{sum(os.times()[:4]) - before:.0f}", *missing, shedding.sum())


def gaslib_4197():
    """One steady step with chosen states, with no time limit and with 300 s."""
    folder, options = SHARED / "data/gaslib/GasLib-4197", {"entries": "at_most", "ratio_max": 2}
    with warnings.catch_warnings(action="ignore"):
        case = pgflex.load_case(folder, scenario="nomination_mild_0006.scn", choose_states=True, **options)
    header("time limit", "seconds", "peak MB", "shed, kg/s", "of the net demand")
    for limit in (None, 300):
        result, seconds, _, peak = measure(case, physics="st", time_limit=limit)
        shed, demand = result.gas_shed.sum().item(), result.gas_demand.sum().item()
        row(limit, f"{seconds:.0f}", f"{peak:.0f}", f"{shed:.2f}", f"{shed / demand:.2%}")


def scenarios():
    """From 0.6 to 1.4 times the wind at 1 h, with the supply as the first stage."""
    header("scenarios", *COLUMNS)
    for count in (4, 16, 50):
        compared(count, partial(windy, count), has_baseline=count < 50, dt="1h", first_stage=["supply"])
