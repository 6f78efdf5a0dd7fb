"""How often the answers are right, on seeded random cases."""

import multiprocessing
import sys
from collections import Counter
from itertools import islice

import numpy as np
from hunt import report_hunt
from measuring import gap, header, row, timed
from random_cases import random_problem

import pgflex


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
    slow_to_import = ["pgflex.problem", "pgflex.solvers.ipopt", "pgflex.solvers.piqp", "cyipopt"]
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
