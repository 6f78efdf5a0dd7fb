"""Arguments that several commands share."""

import json
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from typer import Argument, Option

from pgflex.errors import CaseError

Case = Annotated[
    str, Argument(help="A name from 'pgflex cases', a .nc, .xlsx, .net or .m file, or a folder.")
]
Result = Annotated[Path, Argument(help="A result saved by 'pgflex solve'.")]
Output = Annotated[Path | None, Option("--output", "-o", help="The file to write.")]
Read = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE", help="An option for reading the case, such as scenario=day.scn or dayfirst=true."
    ),
]
Physics = Annotated[str, Option(help="dy (dynamic), qd (no inertia) or st (steady state).")]
Method = Annotated[str, Option(help="nlp, slp, pelp, milp, misocp, minlp or pwl.")]
Step = Annotated[
    str | None, Option(help="The step, such as 1h. By default 15min, or the case's step if longer.")
]
Length = Annotated[str, Option(help="The longest pipe segment, such as 500m, or whole.")]
Initial = Annotated[
    str, Option(help="steady, warmup, periodic, or a result (.nc) or a table (.csv) with the pipes' state.")
]
Restore = Annotated[str | None, Option(help="The linepack to end with: segment, total or none.")]
Ramps = Annotated[bool, Option("--ramps", help="Apply ramp limits.")]
Gravity = Annotated[bool, Option("--gravity", help="Apply elevations.")]
Scaling = Annotated[str, Option(help="The units that solvers see: auto or per_unit.")]
Hold = Annotated[bool, Option("--hold", help="Return a schedule whose replay holds.")]
Certify = Annotated[bool, Option("--certify", help="Also compute a lower bound.")]
Overestimator = Annotated[bool, Option(help="Bound friction from above in milp and misocp.")]
Solver = Annotated[str | None, Option(help="ipopt, piqp, highs, scip, or another that linopy finds.")]
SolverOptions = Annotated[
    list[str] | None,
    Option(
        "--solver-options",
        "--solver-option",
        metavar="KEY=VALUE",
        help="An option of the solver; may be repeated.",
    ),
]
MethodOptions = Annotated[
    list[str] | None,
    Option(
        "--method-options",
        "--method-option",
        metavar="KEY=VALUE",
        help="An option of the method, such as mip_gap=0.001.",
    ),
]
TimeLimit = Annotated[float | None, Option(help="Seconds for each solve.")]
Progress = Annotated[bool, Option(help="Show progress.")]

_PLAIN = (
    "initial",
    "restore",
    "ramps",
    "gravity",
    "scaling",
    "hold",
    "certify",
    "overestimator",
    "solver",
    "time_limit",
    "progress",
    "dt",
    "dx",
)


def solve_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `pgflex.solve` among a command's flags, but for physics and method."""
    options = {name: flags[name] for name in _PLAIN} | {"solver_options": pairs(flags["solver_options"])}
    own = pairs(flags["method_options"])
    if shared := set(own) & {*options, "physics", "method", "case"}:
        raise CaseError(f"{shared.pop()} is no option of a method. Give it as a flag of its own.")
    return options | {name: tuple(value) if isinstance(value, list) else value for name, value in own.items()}


def pairs(texts: list[str] | None) -> dict[str, Any]:
    """KEY=VALUE texts as a dict. A value is JSON if it can be, and text otherwise."""
    found = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not equals:
            raise CaseError(f"{text!r} has no value. Write it as KEY=VALUE.")
        try:
            found[key.strip()] = json.loads(value.lower() if value in ("True", "False") else value)
        except ValueError:
            found[key.strip()] = value
    return found


def split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def load(case: str, read: list[str] | None) -> xr.Dataset:
    from pgflex.io.load import load_case

    return load_case(case, **pairs(read))


def check_output(output: Path | None, source: str | Path, suffix: str = ".nc") -> None:
    """Refuse, before any work, an output that cannot be written or that would replace the input."""
    from pgflex.io.files import check_writable

    if output is not None and output.suffix.lower() in {".nc", ".csv", ".xlsx", ".html", ".json"} - {suffix}:
        raise CaseError(f"This command writes a {suffix} file. Name it {output.with_suffix(suffix)}.")
    if output is not None and check_writable(output).resolve() == Path(source).expanduser().resolve():
        raise CaseError(f"{output} is the input, and writing to it would lose that. Choose another name.")
