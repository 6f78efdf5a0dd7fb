"""What to build."""

import numpy as np
import xarray as xr
from measuring import LARGE, gap, header, measure, row

import pgflex


def congested(days):
    """From a cold and still day to a mild and windy one, within 54 to 68 bar. Five pipes may get a twin."""
    case = pgflex.load_case(LARGE)
    wind, gas = (xr.DataArray(np.linspace(*ends, days), dims="period") for ends in ((0.5, 2), (1.3, 0.75)))
    case = case.assign(wind_available=case.wind_available * wind, gas_demand=case.gas_demand * gas)
    case = case.assign(period_weight=("period", np.full(days, 365 / days)), pressure_min=54, pressure_max=68)
    batteries = {"battery_bus": case["bus"].values[:20:2], "battery_capacity": 0, "battery_power": 0}
    batteries |= {"battery_efficiency": 0.95, "battery_build_cost": 10e3, "battery_energy_build_cost": 8e3}
    columns = [f"pipe_{each}" for each in ("from", "to", "length", "diameter", "friction")]
    twins = case[columns].sel(pipe=["14", "31", "20", "33", "5"]).to_dataframe().rename("{} twin".format)
    return pgflex.add(case, battery=batteries, pipe=twins.assign(pipe_build_cost=30e3 * twins["pipe_length"]))


def plans():
    """gaslib40-ieee24 at 1 h, with ten batteries and five candidate pipes."""
    header("days", "seconds", "for each day", "peak MB", "choices solved", "pipes built", "gap")
    for days in (2, 4, 8):
        plan, seconds, _, peak = measure(congested(days), function="invest", dt="1h", time_limit=None)
        choices = plan.attrs["message"].partition("best of ")[2].split()[0]
        built = f"{plan.pipe_built.sum().item():.0f}"
        row(
            days,
            f"{seconds:.0f}",
            f"{seconds / days:.0f}",
            f"{peak:.0f}",
            choices,
            built,
            f"{gap(plan):.1f} %",
        )
