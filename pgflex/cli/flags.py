"""The arguments that several commands share."""

import json
import logging
import runpy
import sys
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial, reduce, wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from typer import Argument, Option

import pgflex
from pgflex.cli.changes import with_outage, with_setting
from pgflex.cli.output import Output
from pgflex.errors import CaseError, suggest
from pgflex.log import LOGGER
from pgflex.options import OPTIONS

Result = Annotated[Path, Argument(help="A result saved by 'pgflex solve'.")]
Workers = Annotated[int | None, Option(help="Local processes. By default one for each core.")]
Scheduler = Annotated[str | None, Option(help="The address of a dask scheduler to use.")]
Store = Annotated[Path | None, Option(help="A folder that keeps each point, so that the run can resume.")]
Retry = Annotated[bool, Option("--retry", help="Solve again the store's failed points.")]


def repeated(form: str, help: str, *names: str) -> Any:
    """Declare a flag that takes a text of that form, and may be given several times."""
    return Option(*names, metavar=form, help=f"{help} May be repeated.")


_READ = "An option for reading the case, such as scenario=day.scn or dayfirst=true."
_SET = "Change a variable of the case, as in carbon_price=80 or supply_max:lng=0."
_OUTAGE = "Take a component out of service, as in pipe=5 or pipe=5,start=12:00,end=18:00."
_CASE = "A name from 'pgflex cases', a .nc, .xlsx, .net, .zip, .m or .json file, or a folder."


@dataclass(frozen=True, kw_only=True)
class Changes:
    """These flags say how to read a case, and how to change it."""

    read: Annotated[list[str] | None, repeated("KEY=VALUE", _READ)] = None
    settings: Annotated[list[str] | None, repeated("NAME=VALUE", _SET, "--set")] = None
    outages: Annotated[list[str] | None, repeated("TABLE=LABEL", _OUTAGE, "--outage")] = None

    def applied_to(self, case: str | Path) -> xr.Dataset:
        loaded = reduce(with_setting, self.settings or [], pgflex.load_case(case, **_pairs(self.read)))
        return reduce(with_outage, self.outages or [], loaded)


@dataclass(frozen=True, kw_only=True)
class Source(Changes):
    """These arguments name a case, and change it."""

    case: Annotated[str, Argument(help=_CASE)]

    def load(self) -> xr.Dataset:
        return self.applied_to(self.case)

    def is_changed(self) -> bool:
        return bool(self.read or self.settings or self.outages)


def _pairs_flag(name: str, help: str) -> Any:
    return Annotated[list[str] | None, repeated("KEY=VALUE", help, f"--{name}-options", f"--{name}-option")]


def _solve_flags() -> Iterator[Parameter]:
    """One for each option of `pgflex.solve`, and some of the command line's own."""
    flag = partial(Parameter, kind=Parameter.KEYWORD_ONLY, default=None)
    for name, option in OPTIONS.items():
        default = True if name == "progress" else option.default
        # One that is on by default also gets --no-...
        switch = [f"--{name.replace('_', '-')}"] if default is False else []
        kind = option.kind if default is not None else option.kind | None
        plain: Any = Annotated[kind, Option(*switch, help=option.text)]
        annotation = _pairs_flag("solver", option.text) if option.kind is dict else plain
        yield flag(name, default=default, annotation=annotation)
    tight = Annotated[bool, Option("--tight", help="The same as --certify=tight.")]
    yield flag("tight", default=False, annotation=tight)
    verbose = Annotated[bool, Option("--verbose", "-v", help="Print each stage and attempt as it ends.")]
    yield flag("verbose", default=False, annotation=verbose)
    help = "A function in a Python file that adds to each problem, as in own.py:add_heat."
    yield flag(
        "customise", annotation=Annotated[list[str] | None, Option(metavar="FILE:FUNCTION", help=help)]
    )
    help = "An option of the method, such as mip_gap=0.001."
    yield flag("method_options", annotation=_pairs_flag("method", help))


def _options(method_options: list[str] | None, tight: bool, verbose: bool, **options: Any) -> dict[str, Any]:
    if verbose:
        LOGGER.addHandler(logging.StreamHandler())
        LOGGER.setLevel(logging.INFO)
        options["progress"] = False  # its line would be torn apart
    options |= {"certify": "tight"} if tight else {}
    if texts := options.pop("customise"):
        options["customise"] = function_of(*texts)
    options["solver_options"] = _pairs(options["solver_options"])
    for name, value in _pairs(method_options).items():
        if name in (*OPTIONS, "case", "customise"):
            raise CaseError(f"{name} is no option of a method. Give it as a flag of its own.")
        options[name] = tuple(value) if isinstance(value, list) else value
    return options


def function_of(text: str, *more: str) -> Callable:
    if more:
        raise CaseError("--customise is given twice. Give one function that calls both.")
    path, _, name = text.rpartition(":")
    if not Path(path).is_file():
        raise CaseError(f"--customise is {text!r}. Give a Python file and a function, as in own.py:add_heat.")
    try:
        functions = {key: each for key, each in _aside(runpy.run_path)(path).items() if callable(each)}
    except Exception as error:
        raise CaseError(f"{path} does not run ({type(error).__name__}: {error}). Correct it.") from error
    if name not in functions:
        raise CaseError(f"{path} has no function {name!r}. {suggest(name, functions)}")
    return _aside(functions[name])


def _aside(function: Callable) -> Callable:
    """Send what a user's code prints to standard error, in a worker too, so that --json stays JSON."""

    @wraps(function)
    def run(argument: Any) -> Any:
        with redirect_stdout(sys.stderr):
            return function(argument)

    return run


vars(_options)["__signature__"] = Signature(list(_solve_flags()))
_GROUPS: dict[str, Callable] = {"source": Source, "changes": Changes, "output": Output, "options": _options}


def with_shared_flags(command: Callable) -> Callable:
    """Turn each parameter named in `_GROUPS` into that group's flags. The command gets what they make."""
    own = signature(command).parameters
    groups = {name: dict(signature(_GROUPS[name]).parameters) for name in own if name in _GROUPS}
    # A command's own flag goes first, and one that lists its methods takes no single one.
    for name in own.keys() - groups.keys():
        groups.get("options", {}).pop("method" if name == "methods" else name, None)

    @wraps(command)
    def run(**given: Any) -> None:
        made = {name: _GROUPS[name](**{flag: given.pop(flag) for flag in groups[name]}) for name in groups}
        command(**given, **made)

    order = sorted(own, key=lambda name: name == "options")  # in --help, those many flags come last
    flags = [flag for name in order for flag in groups.get(name, {name: own[name]}).values()]
    vars(run)["__signature__"] = Signature([flag.replace(kind=Parameter.KEYWORD_ONLY) for flag in flags])
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


def with_tight_flag(arguments: list[str]) -> list[str]:
    """Rewrite --certify=tight as --tight, since typer has no flag whose value is optional."""
    words = zip(["", *arguments], arguments, strict=False)
    return ["--tight" if "--certify=tight" in (word, f"{before}={word}") else word for before, word in words]


def _pairs(texts: list[str] | None) -> dict[str, Any]:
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
