"""What the sections share: timing, memory, and Markdown tables."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

import pgflex

TESTS = Path(__file__).resolve().parents[1] / "tests"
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


def median_of_three(function, *arguments, **options):
    return sorted((timed(function, *arguments, **options) for _ in range(3)), key=lambda run: run[1])[1]


def warm_up():
    """Import the solvers, so that no run pays for it."""
    pgflex.solve("line", dt="1h", certify=True)


def _measure(function, case, options, repeats):
    warm_up()
    case = case() if callable(case) else case
    runs = sorted(
        (timed(getattr(pgflex, function), case, **{"time_limit": 600} | options) for _ in range(repeats)),
        key=lambda run: run[1],
    )
    result, seconds = runs[len(runs) // 2]
    # Of this process and PIQP's. ru_maxrss would count the parent's peak, and no child that still runs.
    pids = [os.getpid(), *(child.pid for child in psutil.Process().children())]
    peak = sum(int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) for pid in pids)
    return result, seconds, seconds - result.attrs["solver_time"], peak / 1024


def measure(case, repeats=1, function="solve", **options):
    """In a new process: the result, the median seconds, those outside solvers, and the peak MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, function, case, options, repeats).result()


def gap(result):
    return 100 * result.pgflex.measures().optimality_gap.item()
