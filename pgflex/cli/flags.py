"""Arguments that several commands share."""

import json
from collections.abc import Callable
from functools import reduce, wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from typer import Argument, Option

from pgflex.errors import CaseError
from pgflex.options import OPTIONS

Case = Annotated[
    str, Argument(help="A name from 'pgflex cases', a .nc, .xlsx, .net, .zip, .m or .json file, or a folder.")
]
Result = Annotated[Path, Argument(help="A result saved by 'pgflex solve'.")]
Output = Annotated[Path | None, Option("--output", "-o", help="The file to write.")]
Read = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE", help="An option for reading the case, such as scenario=day.scn or dayfirst=true."
    ),
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a variable of the case, as in carbon_price=80 or supply_max:lng=0. May repeat.",
    ),
]
Outage = Annotated[
    list[str] | None,
    Option(
        "--outage",
        metavar="TABLE=LABEL",
        help="Take a component out of service, as in pipe=5 or pipe=5,start=12:00,end=18:00. May repeat.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]
Workers = Annotated[int | None, Option(help="Local processes. By default one for each core.")]


def _pairs_flag(name: str, help: str) -> Any:
    names = f"--{name}-options", f"--{name}-option"
    return Annotated[list[str] | None, Option(*names, metavar="KEY=VALUE", help=f"{help} May be repeated.")]


def _flag(name: str) -> Parameter:
    option = OPTIONS[name]
    default = True if name == "progress" else option.default
    switch = [f"--{name}"] if default is False else []  # one that is on by default also gets --no-...
    kind = option.kind if default is not None else option.kind | None
    flag = (
        _pairs_flag("solver", option.text)
        if option.kind is dict
        else Annotated[kind, Option(*switch, help=option.text)]
    )
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=flag)


def with_solve_flags(command: Callable) -> Callable:
    """Give a command a flag for each option of `pgflex.solve` that it lacks. It gets them as `options`."""
    own = [each for each in signature(command).parameters.values() if each.name != "options"]
    # A command that lists its methods takes no single one.
    names = [name for name in OPTIONS if not {name, f"{name}s"} & {each.name for each in own}]
    help = "An option of the method, such as mip_gap=0.001."
    method_flag = Parameter(
        "method_options", Parameter.KEYWORD_ONLY, default=None, annotation=_pairs_flag("method", help)
    )

    switch = Annotated[bool, Option("--tight", help="The same as --certify=tight.")]
    tight_flag = Parameter("tight", Parameter.KEYWORD_ONLY, default=False, annotation=switch)

    @wraps(command)
    def run(method_options: list[str] | None, tight: bool, **given: Any) -> None:
        options: dict[str, Any] = {name: given.pop(name) for name in names}
        options |= {"certify": "tight"} if tight else {}
        options["solver_options"] = pairs(options["solver_options"])
        for name, value in pairs(method_options).items():
            if name in (*OPTIONS, "case"):
                raise CaseError(f"{name} is no option of a method. Give it as a flag of its own.")
            options[name] = tuple(value) if isinstance(value, list) else value
        command(**given, options=options)

    parameters = [*own, *map(_flag, names), tight_flag, method_flag]
    vars(run)["__signature__"] = Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def with_tight_flag(arguments: list[str]) -> list[str]:
    """--certify must still take no value, and typer has no flag whose value is optional."""
    words = zip(["", *arguments], arguments, strict=False)
    return ["--tight" if "--certify=tight" in (word, f"{before}={word}") else word for before, word in words]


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


def load(
    case: str | Path, read: list[str] | None, settings: list[str] | None, outages: list[str] | None
) -> xr.Dataset:
    from pgflex.cli.changes import with_outage, with_setting
    from pgflex.io.load import load_case

    loaded = reduce(with_setting, settings or [], load_case(case, **pairs(read)))
    return reduce(with_outage, outages or [], loaded)


def check_output(output: Path | None, source: str | Path, suffix: str = ".nc") -> None:
    """Refuse, before any work, an output that cannot be written or that would replace the input."""
    from pgflex.io.files import check_writable

    if output is not None and output.suffix.lower() in {".nc", ".csv", ".xlsx", ".html", ".json"} - {suffix}:
        raise CaseError(f"This command writes a {suffix} file. Name it {output.with_suffix(suffix)}.")
    if output is not None and check_writable(output).resolve() == Path(source).expanduser().resolve():
        raise CaseError(f"{output} is the input, and writing to it would lose that. Choose another name.")
