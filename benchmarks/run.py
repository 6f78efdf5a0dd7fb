"""Measure pgflex and print Markdown tables: python benchmarks/run.py [SECTION ...]

Everything runs on one thread, one run at a time. Trust the ratios more than the seconds.
"""

import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"):
    os.environ[name] = "1"

import multiprocessing
import platform
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

import pgflex

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path.insert(0, str(TESTS))
from hand_cases import committed
from hunt import report_hunt
from random_cases import random_problem

START = TESTS / "data/reference/initial_gaslib40_50km.csv"
LARGE = "gaslib40-ieee24"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def timed(function, *arguments, **options):
    began = time.perf_counter()
    value = function(*arguments, **options)
    return value, time.perf_counter() - began


def warm_up():
    """Import the solvers, so that no run pays for it."""
    pgflex.solve("line", dt="1h", certify=True)


def _measure(case, options, repeats):
    warm_up()
    runs = sorted(
        (timed(pgflex.solve, case, **{"time_limit": 600} | options) for _ in range(repeats)),
        key=lambda run: run[1],
    )
    result, seconds = runs[len(runs) // 2]
    # Of this process and PIQP's. ru_maxrss would count the parent's peak, and no child that still runs.
    pids = [os.getpid(), *(child.pid for child in psutil.Process().children())]
    peak = sum(int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) for pid in pids)
    return result, seconds, seconds - result.attrs["solver_time"], peak / 1024


def measure(case, repeats=1, **options):
    """In a new process: the result, the median seconds, those outside solvers, and the peak MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, case, options, repeats).result()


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


def methods():
    """Every method on the study's small case."""
    options = {"dt": "1h", "dx": "whole", "initial": TESTS / "data/reference/initial_case-a_whole.csv"}
    table = pgflex.compare(
        "case-a", ["pelp", "milp", "misocp", "minlp", "nlp", "slp", "pwl"], time_limit=60, **options
    )
    header("method", "status", "cost", "lower bound", "largest gap", "RMS gap", "linepack used, t", "seconds")
    for (_, method), run in table.iterrows():
        bound = "" if np.isnan(run.lower_bound) else f"{run.lower_bound:,.0f}"
        gaps = f"{run.gap_max:.0e}", f"{run.gap_rms:.0e}"
        row(
            f"`{method}`",
            run.status,
            f"{run.cost:,.0f}",
            bound,
            *gaps,
            f"{run.linepack_used / 1e3:.0f}",
            f"{run.solve_time:.1f}",
        )


def certificates():
    """The mixed-integer methods on the large case, with 120 s each."""
    header("start", "method", "status", "cost", "lower bound", "gap", "seconds")
    for name, initial in (("steady", "steady"), ("table", START)):
        for method in ("milp", "misocp", "minlp"):
            result, seconds = timed(pgflex.solve, LARGE, method=method, initial=initial, time_limit=120)
            cost, bound = result.cost.item(), result.lower_bound.item()
            row(
                name,
                f"`{method}`",
                result.status.item(),
                f"{cost:,.0f}",
                f"{bound:,.0f}",
                f"{100 * (1 - bound / cost):.4f} %",
                f"{seconds:.0f}",
            )


def sweeps():
    """24 wind levels at 1 h, with the start of the workers included."""
    case = pgflex.load_case(LARGE)
    case = case.assign(
        wind_available=case.wind_available * xr.DataArray(np.linspace(0.5, 1.5, 24), dims="wind_level")
    )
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
    """Replay, and rolling horizons at 1 h."""
    case = pgflex.load_case(LARGE)
    header("run", "seconds")
    row("replay of a day at 1 min and 5 km", f"{timed(pgflex.replay, pgflex.solve(case))[1]:.1f}")
    for count in (3, 6, 12):
        row(f"rolling, {count} days", f"{timed(pgflex.rolling, days(case, count), dt='1h')[1]:.1f}")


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


def reliability():
    """200 seeded random problems of 3 to 60 nodes, each of which has a schedule."""
    costs, seconds = np.full((2, 200, 2), np.nan)
    for seed in range(200):
        case, options = random_problem(seed)
        for column, method in enumerate(("nlp", "slp")):
            try:
                result, seconds[seed, column] = timed(
                    pgflex.solve, case, method=method, time_limit=300, **options
                )
            except pgflex.SolveError as error:
                print(f"seed {seed}, {method}: {error}", file=sys.stderr)
            else:
                assert result.pgflex.check()["ok"].all(), f"a false success at seed {seed}"
                costs[seed, column] = result.cost.item()
    excess = costs / np.fmin.reduce(costs, axis=1, keepdims=True) - 1
    header(
        "method",
        "pass the check",
        "median seconds",
        "longest",
        "dearer than the other by over 1e-4",
        "at most by",
    )
    for method, cost, took, over in zip(("nlp", "slp"), costs.T, seconds.T, excess.T, strict=True):
        row(
            f"`{method}`",
            f"{np.isfinite(cost).sum()} of 200",
            f"{np.nanmedian(took):.1f}",
            f"{np.nanmax(took):.0f}",
            (over > 1e-4).sum(),
            f"{100 * np.nanmax(over):.1f} %",
        )


def holding():
    """hold=True against a plain solve, with nlp."""
    header("case", "step", "extra cost", "seconds", "times a plain solve")
    for name, dt in (("small", "1h"), ("case-a", "1h"), ("demo", "1h"), (LARGE, "1h"), (LARGE, "15min")):
        case = pgflex.load_case(name)
        (plain, quick), (held, slow) = (timed(pgflex.solve, case, dt=dt, hold=hold) for hold in (False, True))
        extra = f"{100 * (held.cost / plain.cost - 1).item():.3f} %"
        row(f"`{name}`", dt, extra, f"{slow:.1f}", f"{slow / quick:.1f}")


def holding_random():
    """hold=True on those of the 200 random problems that use dy. Each result is replayed again."""
    tried, premiums, falsely = 0, [], 0
    for seed in range(200):
        case, options = random_problem(seed)
        if options["physics"] != "dy":
            continue
        tried += 1
        try:
            result = pgflex.solve(case, hold=True, time_limit=600, **options)
        except pgflex.SolveError as error:
            print(f"seed {seed}: {error}", file=sys.stderr, flush=True)
            continue
        falsely += pgflex.replay(result).status.item() != "feasible"
        premiums.append(100 * (result.hold_premium / (result.cost - result.hold_premium)).item())
    header("problems", "made to hold", "falsely", "median extra cost", "nine in ten within")
    row(tried, len(premiums), falsely, *(f"{value:.2f} %" for value in np.percentile(premiums, [50, 90])))


def commitment():
    """Every plant committable, at 1 h, with nlp and no time limit."""
    header("case", "cost", "lower bound", "gap", "seconds")
    for name in (LARGE, "demo"):
        result, seconds = timed(pgflex.solve, committed(pgflex.load_case(name)), dt="1h")
        cost, bound = result.cost.item(), result.lower_bound.item()
        row(
            f"`{name}`",
            f"{cost:,.0f}",
            f"{bound:,.0f}",
            f"{100 * (1 - bound / cost):.2f} %",
            f"{seconds:.0f}",
        )


def scenarios():
    """From 0.6 to 1.4 times the wind at 1 h, with the supply as the first stage."""
    case = pgflex.load_case(LARGE)
    header("scenarios", "seconds", "times a plain solve", "peak MB")
    _, plain, _, peak = measure(case, 3, dt="1h")
    row("none", f"{plain:.1f}", 1, f"{peak:.0f}")
    for count in (10, 20, 30):
        wind = case.wind_available * xr.DataArray(np.linspace(0.6, 1.4, count), dims="scenario")
        _, seconds, _, peak = measure(case.assign(wind_available=wind), dt="1h", first_stage=["supply"])
        row(count, f"{seconds:.1f}", f"{seconds / plain:.0f}", f"{peak:.0f}")


def tight():
    """certify="tight" against certify=True, with nlp, on all cores."""
    header("case", "step", "time limit", "gap with `True`", 'gap with `"tight"`', "seconds")
    for name, dt, limit in (("small", "1h", 60), ("case-a", "1h", 60), ("demo", "2h", 300)):
        runs = [timed(pgflex.solve, name, dt=dt, certify=how, time_limit=limit) for how in (True, "tight")]
        row(f"`{name}`", dt, limit, *(f"{gap(result):.3f} %" for result, _ in runs), f"{runs[1][1]:.0f}")


def gap(result):
    return 100 * result.pgflex.measures().optimality_gap.item()


def tight_random(count=20):
    """The first 20 random problems of up to 15 nodes, with 60 s each."""
    problems = (each for each in map(random_problem, range(200)) if each[0].sizes["node"] <= 15)
    gaps = [
        [gap(pgflex.solve(case, certify=how, time_limit=60, **options)) for how in (True, "tight")]
        for case, options in islice(problems, count)
    ]
    header("certify", "median gap", "mean", "largest")
    for name, found in zip(("`True`", '`"tight"`'), np.transpose(gaps), strict=True):
        row(name, *(f"{each(found):.4f} %" for each in (np.median, np.mean, np.max)))


def claims(seeds=range(2000)):
    """2,000 awkward cases from tests/hunt.py, each with one property, in a process of its own."""
    context, counts = multiprocessing.get_context("forkserver"), Counter()
    slow_to_import = [
        "pgflex.problem",
        "pgflex.solvers.ipopt",
        "pgflex.solvers.piqp",
        "cyipopt",
        "rich.progress",
    ]
    context.set_forkserver_preload(["__main__", "hunt", "dask.array", *slow_to_import])
    for seed in seeds:
        receiver, sender = context.Pipe(duplex=False)
        process = context.Process(target=report_hunt, args=(seed, sender))
        process.start()
        process.join()
        outcome = receiver.recv() if process.exitcode == 0 else f"crash: exit code {process.exitcode}"
        counts[outcome.partition(":")[0]] += 1
        if outcome not in ("solved", "explained"):
            print(f"seed {seed}: {outcome}", file=sys.stderr, flush=True)
    kinds = ("solved", "explained", "unexplained", "false claim", "crash")
    header(*kinds)
    row(*(counts[kind] for kind in kinds))


SECTIONS = {
    each.__name__: each
    for each in (
        speed,
        variants,
        methods,
        certificates,
        sweeps,
        simulation,
        scale,
        reliability,
        holding,
        holding_random,
        commitment,
        scenarios,
        tight,
        tight_random,
        claims,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"Unknown section {unknown.pop()!r}. Choose from {', '.join(SECTIONS)}.")
    machine = f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores"
    print(f"pgflex {pgflex.__version__}, {machine}")
    warm_up()
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n## {name}\n\n{SECTIONS[name].__doc__}")
        SECTIONS[name]()
