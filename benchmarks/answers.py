"""How good the answers are on the named cases."""

import numpy as np
from hand_cases import committed
from measuring import LARGE, START, TESTS, gap, header, row, timed

import pgflex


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


def holding():
    """hold=True against a plain solve, with nlp."""
    header("case", "step", "extra cost", "seconds", "times a plain solve")
    for name, dt in (("small", "1h"), ("case-a", "1h"), ("demo", "1h"), (LARGE, "1h"), (LARGE, "15min")):
        case = pgflex.load_case(name)
        (plain, quick), (held, slow) = (timed(pgflex.solve, case, dt=dt, hold=hold) for hold in (False, True))
        extra = f"{100 * (held.cost / plain.cost - 1).item():.3f} %"
        row(f"`{name}`", dt, extra, f"{slow:.1f}", f"{slow / quick:.1f}")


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


def tight():
    """certify="tight" against certify=True, with nlp, on all cores."""
    header("case", "step", "time limit", "gap with `True`", 'gap with `"tight"`', "seconds")
    for name, dt, limit in (("small", "1h", 60), ("case-a", "1h", 60), ("demo", "2h", 300)):
        runs = [timed(pgflex.solve, name, dt=dt, certify=how, time_limit=limit) for how in (True, "tight")]
        row(f"`{name}`", dt, limit, *(f"{gap(result):.3f} %" for result, _ in runs), f"{runs[1][1]:.0f}")
