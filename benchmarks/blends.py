"""What tracking hydrogen costs in time, and how often it succeeds."""

import sys
import time
from collections import Counter

import numpy as np
from measuring import LARGE, header, row
from random_cases import hydrogen_problem, windy

import pgflex


def in_cpu_time(case, **options):
    began = time.process_time()
    return pgflex.solve(case, **options), time.process_time() - began


def tracking():
    """A periodic day at 1 h, with much wind and at most 10 % of hydrogen. Median CPU time of three."""
    header("case", "physics", "untracked seconds", "tracked", "ratio", "cost", "MWh drawn", "untracked")
    for name, physics in (("case-a", "st"), ("case-a", "qd"), (LARGE, "qd"), (LARGE, "dy")):
        case, options = windy(name), {"physics": physics, "dt": "1h", "initial": "periodic"}
        (plain, before), (tracked, after) = (
            sorted(
                (in_cpu_time(each, track_hydrogen=track, **options) for _ in range(3)), key=lambda run: run[1]
            )[1]
            for each, track in ((case.drop_vars("hydrogen_max"), False), (case, True))
        )
        amounts = (
            f"{each.sum():,.0f}"
            for each in (tracked.cost, tracked.electrolyser_power, plain.electrolyser_power)
        )
        row(f"`{name}`", f"`{physics}`", f"{before:.2f}", f"{after:.2f}", f"{after / before:.1f}", *amounts)


def tracking_random(seeds=range(50), methods=("nlp", "slp")):
    """50 seeded cases with electrolysers and loops. The simulator runs those with dy again."""
    header(
        "method",
        "pass the check",
        "locally optimal",
        "with a flow that reverses",
        "simulator differs by",
        "median seconds",
        "longest",
    )
    for method in methods:
        counts, seconds, differences = Counter(), [], [0.0]
        for seed in seeds:
            case, options = hydrogen_problem(seed)
            try:
                result, took = in_cpu_time(case, method=method, time_limit=120, **options)
            except pgflex.SolveError as error:
                print(f"seed {seed}, {method}: {error}", file=sys.stderr, flush=True)
                continue
            assert result.pgflex.check()["ok"].all(), f"a false success at seed {seed}"
            flow = result.pipe_flow
            counts.update(
                [result.status.item(), bool(((flow.max("time") > 1) & (flow.min("time") < -1)).any())]
            )
            seconds.append(took)
            if options["physics"] == "dy":
                again = pgflex.replay(result, options["dt"], options["dx"])
                differences.append(abs(again.hydrogen_share - result.hydrogen_share).max().item())
        times = f"{np.median(seconds):.1f}", f"{max(seconds):.0f}"
        solved = f"{len(seconds)} of {len(seeds)}"
        row(f"`{method}`", solved, counts["locally_optimal"], counts[True], f"{max(differences):.0e}", *times)
