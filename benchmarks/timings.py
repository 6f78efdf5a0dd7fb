"""How long a run takes, and how that grows."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import LARGE, START, gap, header, measure, row, timed

import pgflex


def speed():
    """Against CasADi, with model building on both sides."""
    import baseline

    case = pgflex.load_case(LARGE)
    header("run", "seconds", "outside solvers", "peak MB", "cost", "ratio")
    for dt in ("1h", "15min"):
        (cost, statistics), slow = timed(baseline.solve, case, dt, "50km", START)
        row(
            f"baseline, {dt}",
            f"{slow:.1f}",
            "",
            "",
            f"{cost:,.0f}",
            f"{statistics['iter_count']} iterations, {statistics['return_status']}",
        )
        for method in ("nlp", "slp", "pelp") if dt == "15min" else ("nlp",):
            result, seconds, outside, peak = measure(case, 3, method=method, dt=dt, initial=START)
            if method == "nlp":
                nlp = seconds
                agree = abs(cost / result.cost.item() - 1) <= 2e-5
                ratio = f"{slow / seconds:.0f} × faster than the baseline" if agree else "the costs differ"
            else:
                ratio = f"{seconds / nlp:.2f} × nlp"
            row(
                f"`{method}`, {dt}",
                f"{seconds:.1f}",
                f"{outside:.2f}",
                f"{peak:.0f}",
                f"{result.cost.item():,.0f}",
                ratio,
            )


def bounds():
    """What a bound and slp cost, at 15 min from a steady start. They use a second core."""
    header("run", "seconds", "peak MB", "gap", "times nlp")
    plain = None
    for name, options in (("`nlp`", {}), ("`certify=True`", {"certify": True}), ("`slp`", {"method": "slp"})):
        result, seconds, _, peak = measure(pgflex.load_case(LARGE), 3, **options)
        plain = plain or seconds
        row(
            name,
            f"{seconds:.1f}",
            f"{peak:.0f}",
            f"{gap(result):.3f} %" if options else "",
            f"{seconds / plain:.1f}",
        )


def variants():
    """The same defaults on other problems, at 15 min."""
    case = pgflex.load_case(LARGE)
    cases = {
        "steady start": case,
        "15 % more load": case.assign(
            gas_demand=1.15 * case.gas_demand, power_demand=1.15 * case.power_demand
        ),
        "no wind": case.assign(wind_available=0 * case.wind_available),
        "at least 50 bar, lines at 70 %": case.assign(
            pressure_min=50.0, line_capacity=0.7 * case.line_capacity
        ),
        "`demo`": pgflex.load_case("demo"),
    }
    header("variant", "nlp seconds", "slp seconds", "slp cost over nlp")
    for name, variant in cases.items():
        (nlp, first), (slp, second) = (
            timed(pgflex.solve, variant, method=m, time_limit=300) for m in ("nlp", "slp")
        )
        row(name, f"{first:.1f}", f"{second:.1f}", f"{slp.cost.item() / nlp.cost.item() - 1:+.0e}")


def wind_levels(name, count):
    case = pgflex.load_case(name)
    levels = xr.DataArray(np.linspace(0.5, 1.5, count), dims="wind_level")
    return case.assign(wind_available=case.wind_available * levels)


def reuse():
    """A sweep over wind levels in this process, against a separate solve of each point."""
    header(
        "case",
        "points",
        "ms for a solve",
        "ms for a point",
        "of which in solvers",
        "ratio",
        "pressures differ by",
    )
    for name, dt, count, warm in (
        ("small", "4h", 300, False),
        (LARGE, "1h", 12, False),
        (LARGE, "1h", 12, True),
    ):
        case = wind_levels(name, count)
        alone = [timed(pgflex.solve, case.isel(wind_level=number), dt=dt) for number in range(count)]
        study, together = timed(pgflex.sweep, case, dt=dt, workers=0, warm_start=warm)
        apart = sum(seconds for _, seconds in alone)
        solving = sum(json.loads(each)["solver_time"] for each in study.settings.values)
        error = np.abs(study.pressure.values - [result.pressure.values for result, _ in alone]).max()
        times = (f"{1e3 * each / count:.0f}" for each in (apart, together, solving))
        row(f"`{name}`, {dt}{', warm' * warm}", count, *times, f"{together / apart:.2f}", f"{error:.1g} bar")


def store():
    """The same 300 points on small, kept in a store."""
    header("run", "seconds")
    with tempfile.TemporaryDirectory() as folder:
        _, seconds = timed(pgflex.sweep, wind_levels("small", 300), dt="4h", workers=0, store=folder)
        row("solve and save", f"{seconds:.1f}")
        study, seconds = timed(pgflex.open_sweep, folder)
        row("open", f"{seconds:.2f}")
        row("read `pressure`", f"{timed(study.pressure.compute)[1]:.2f}")
        Path(folder, "gathered.nc").unlink()
        row("the same without `gathered.nc`", f"{timed(pgflex.open_sweep(folder).pressure.compute)[1]:.2f}")


def statistics():
    """The tables of a stored sweep of 48 wind levels at 1 h."""
    header("table", "CPU seconds")
    with tempfile.TemporaryDirectory() as folder:
        pgflex.sweep(wind_levels(LARGE, 48), dt="1h", store=folder)
        for name, options in (("statistics", {}), ("statistics", {"by": "6h"}), ("measures", {})):
            table = getattr(pgflex.open_sweep(folder).pgflex, name)
            began = time.process_time()
            table(**options)
            row(f"`{name}({'by=...' * bool(options)})`", f"{time.process_time() - began:.1f}")


def sweeps():
    """24 wind levels at 1 h, with the start of the workers included."""
    case = wind_levels(LARGE, 24)
    runs = {
        "1 worker": {"workers": 1},
        "2 workers": {"workers": 2},
        "1 worker, warm": {"workers": 1, "warm_start": True},
    }
    rounds = [
        {name: timed(pgflex.sweep, case, dt="1h", **options) for name, options in runs.items()}
        for _ in range(3)
    ]
    header("sweep", "seconds", "speed-up", "seconds for a point", "largest change in cost")
    seconds = {name: np.median([each[name][1] for each in rounds]) for name in runs}
    for name in runs:
        point = np.median([each[name][0].solve_time.median() for each in rounds])
        change = abs(rounds[0][name][0].cost / rounds[0]["1 worker"][0].cost - 1).max().item()
        row(
            name,
            f"{seconds[name]:.1f}",
            f"{seconds['1 worker'] / seconds[name]:.2f}",
            f"{point:.2f}",
            f"{change:.0e}",
        )


def days(case, count):
    steps = case.sizes["time"]
    times = pd.date_range(case.indexes["time"][0], periods=steps * count, freq="5min")
    return case.isel(time=np.tile(np.arange(steps), count)).assign_coords(time=times)


def simulation():
    """A replay."""
    case = pgflex.load_case(LARGE)
    header("run", "seconds")
    row("replay of a day at 1 min and 5 km", f"{timed(pgflex.replay, pgflex.solve(case))[1]:.1f}")


def scale():
    """nlp from a steady start at 15 min and 50 km, unless stated."""
    case = pgflex.load_case(LARGE)
    runs = [(f"{count} × 24 h", days(case, count), "50km") for count in (1, 3, 10)]
    runs += [(dx, case, dx) for dx in ("15km", "5km")]
    runs += [
        (f"synthetic, {n} nodes, 1 h", pgflex.synthetic_case(n, n * 6 // 10, seed=1), "50km")
        for n in (40, 130, 400)
    ]
    header("problem", "segments × steps", "seconds", "outside solvers", "peak MB", "ms for a cell")
    for name, each, dx in runs:
        result, seconds, outside, peak = measure(each, dx=dx)
        cells = result.relaxation_gap.size
        row(
            name,
            f"{cells:,}",
            f"{seconds:.1f}",
            f"{outside:.2f}",
            f"{peak:.0f}",
            f"{1e3 * seconds / cells:.1f}",
        )
