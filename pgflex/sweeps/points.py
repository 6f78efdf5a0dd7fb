"""The grid of a sweep: each point's case and options, and a digest of those."""

import hashlib
import json
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import column
from pgflex.case.effects import already_warned
from pgflex.case.periods import standard_plan
from pgflex.case.scenarios import standard_for
from pgflex.case.schema import CASE_DIMS, FIELDS, FORMAT, PERIOD, SCENARIO, outer_dim
from pgflex.case.sizes import BUILD_FIELDS, OF_A_PLAN, sizes_of, without_unbuilt
from pgflex.case.standard import extra_dims, standardise
from pgflex.case.time import format_duration, parse_duration, period
from pgflex.errors import CaseError, PgflexWarning, require_flags
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import kind_of, load_initial
from pgflex.methods.warm import WarmStart
from pgflex.options import METHODS, Options, StageOptions, function_name
from pgflex.problem import solve_with
from pgflex.problem.plan import plan_options
from pgflex.results.dataset import reserved_names
from pgflex.results.seam import warn_of_state_left
from pgflex.sweeps.fingerprint import fingerprint
from pgflex.sweeps.pool import attempt

_INVEST = "invest"  # among the options of a point, only where it is true


def solve_point(case: xr.Dataset, options: dict[str, Any], warm: WarmStart | None) -> xr.Dataset:
    """`case` is a part of a standard case, and so is one itself."""
    with already_warned():
        case, given = _problem(case, options | {"progress": False})
        return solve_with(case, given, warm=warm)


def for_workers(task: Callable, functions: Iterable[Callable | None]) -> Callable:
    """Return a task that may call a user's functions on a worker. Refuse one that no worker could receive."""
    if not (given := list(filter(None, functions))):
        return task
    for function in given:
        try:
            cloudpickle.dumps(function)
        except Exception as error:
            raise CaseError(
                f"customise={function_name(function)} cannot be sent to a worker ({error}). "
                "Let it use only what can be pickled, or give workers=0."
            ) from None
    import linopy

    return partial(with_semantics, linopy.options["semantics"], task)


def _problem(case: xr.Dataset, options: dict[str, Any]) -> tuple[xr.Dataset, Options]:
    """The case and the options of one point, with its scenarios or its periods."""
    if options.get(_INVEST):
        given = {name: value for name, value in options.items() if name != _INVEST}
        return standard_plan(case), Options.of(plan_options(given))
    settings = Options.of(options)
    return case if (shared := settings.model.first_stage) is None else standard_for(case, shared), settings


def with_semantics(semantics: str, function: Callable, *arguments: Any) -> Any:
    """On a worker, let a user's function meet the linopy semantics that the user chose."""
    import linopy

    if linopy.options["semantics"] == semantics:
        return function(*arguments)
    with linopy.options as options:
        options.set_value(semantics=semantics)
        return function(*arguments)


def checked_options(case: xr.Dataset, options: dict[str, Any]) -> dict[str, Any]:
    """One point's options, without those of other methods. Plain mistakes are refused at once."""
    method = METHODS[StageOptions.among(options).method]
    foreign = {name for each in METHODS.values() for name in vars(each.options) if not method.takes(name)}
    options = {name: value for name, value in options.items() if name not in foreign}
    with already_warned():
        case, settings = _problem(case, options)
    model = settings.model
    if not method.is_local:  # it has no local optima to choose among
        options.pop("starts", None)
    make_mesh(case, model.dt, model.dx)
    initial = options.get("initial", "steady")
    if kind_of(initial) == "given":
        warn_of_state_left(case, model)
        options["initial"] = load_initial(initial)  # its contents count, and a worker may not see the file
    return options


class Points:
    """The listed options come first, then a dict's cases, then their extra dimensions."""

    def __init__(
        self, given: Any, options: dict[str, Any], warm_start: bool, invest: bool | None = False
    ) -> None:
        self.is_named = isinstance(given, Mapping) and not isinstance(given, xr.Dataset)
        self.cases = _named_cases(given) if self.is_named else [_standard(given)]
        self.invests = any(map(_asks_for_plan, self.cases)) if invest is None else invest
        require_flags(invest=self.invests)
        if self.invests:
            options = options | {_INVEST: True}
            for case in self.cases:  # for its warnings, and so that a plain mistake is refused at once
                standard_plan(case.isel(dict.fromkeys(set(extra_dims(case)) - {PERIOD}, 0), drop=True))
        else:
            self.cases = list(map(without_unbuilt, self.cases))
        listed = {name: list(value) for name, value in options.items() if _is_list(name, value)}
        self.coords = {name: _labels(name, values) for name, values in listed.items()}
        self.coords |= {"case": _labels("case", list(given))} if self.is_named else {}
        inner = [SCENARIO] * (options.get("first_stage") is not None) + [PERIOD] * self.invests
        swept = [(case, dim) for case in self.cases for dim in extra_dims(case) if dim not in inner]
        self.extra = list(dict.fromkeys(dim for _, dim in swept))
        for case, dim in swept:
            taken = (*options, *reserved_names(case, "hold" in options), "segment", "message", "settings")
            if dim in taken or (dim == "case" and self.is_named):
                raise CaseError(f"The dimension {dim!r} has the name of an option or a variable. Rename it.")
            labels = case[dim].variable.to_base_variable()
            if not self.coords.setdefault(dim, labels).equals(labels):
                raise CaseError(f"The cases have different labels for {dim!r}. Give all the same ones.")
        for dim, labels in self.coords.items():
            if not labels.size or not pd.Index(labels.values).is_unique:
                raise CaseError(
                    f"{dim} has the values {labels.values.tolist()}. Give at least one, each once."
                )
        middle = tuple(self.coords[dim].size // 2 for dim in self.extra)
        anchor = self._case_at((0,) * self.is_named + middle)
        # One anchor for all, and not the point before, so that the order of solving cannot matter.
        self.anchor = anchor if warm_start and (self.extra or self.is_named) else None
        self._anchors: dict[tuple, WarmStart] = {}
        self._split = len(listed)
        self.options = {
            position: checked_options(
                anchor, options | {name: listed[name][k] for name, k in zip(listed, position, strict=True)}
            )
            for position in np.ndindex(*map(len, listed.values()))
        }

    def _case_at(self, position: tuple[int, ...]) -> xr.Dataset:
        case, along = self.cases[position[0] if self.is_named else 0], position[self.is_named :]
        return case.isel(dict(zip(self.extra, along, strict=True)), drop=True, missing_dims="ignore")

    def at(self, position: tuple[int, ...]) -> tuple[xr.Dataset, dict[str, Any]]:
        return self._case_at(position[self._split :]), self.options[position[: self._split]]

    def warm_start(self, position: tuple[int, ...]) -> WarmStart | None:
        """The optimum at the anchor, with this point's options."""
        key = position[: self._split]
        if self.anchor is None or Options.of(self.options[key]).method.solvers[0] != "ipopt":
            return None
        if key not in self._anchors:
            self._anchors[key] = WarmStart()
            attempt(solve_point, self.anchor, self.options[key], self._anchors[key])
        return WarmStart(self._anchors[key].latest)

    @property
    def functions(self) -> list[Callable]:
        return [function for options in self.options.values() if (function := options.get("customise"))]

    def index(self, is_stored: bool) -> xr.Dataset:
        """The case without its profiles, and for each point a digest of its inputs and one of its shape."""
        sizes = [labels.size for labels in self.coords.values()]
        keys, shapes = np.empty(sizes, dtype=object), np.empty(sizes, dtype=object)
        known = {id(each): function_key(each) if is_stored else id(each) for each in self.functions}
        anchor = None if self.anchor is None else digest(list(contents(self.anchor, bool(known))))
        for position in np.ndindex(*sizes):
            case, options = self.at(position)
            if function := options.get("customise"):
                options = options | {"customise": [known[id(function)], case.attrs]}
            inputs = [options, case.attrs.get("dt"), *contents(case, bool(function))]
            keys[position] = digest([[version("pgflex"), anchor], *inputs])
            which = position[self._split : self._split + self.is_named]
            shape = digest([options, column(case, "pipe_length").tolist(), *which])
            shapes[position] = keys[position] if function else shape  # it may add anything at any point
        dims = list(self.coords)
        index = (
            xr.Dataset(attrs={"pgflex_format": FORMAT}) if self.is_named else self.cases[0].drop_dims("time")
        )
        index = index.drop_vars(OF_A_PLAN if self.invests else [], errors="ignore")
        return index.assign(point_key=(dims, keys), point_layout=(dims, shapes)).assign_coords(self.coords)


def function_key(function: Callable) -> str:
    try:
        return digest(fingerprint(function))
    except (RuntimeError, TypeError, ValueError) as error:
        warnings.warn(
            f"The store cannot tell whether customise={function_name(function)} has changed, so its points "
            f"are solved anew each time ({error}). Let it use only functions, numbers and arrays.",
            PgflexWarning,
            stacklevel=5,
        )
        return str(uuid.uuid4())


def _standard(given: xr.Dataset | PathLike) -> xr.Dataset:
    case = standardise(as_case(given), allow_extra_dims=True, candidates=True)
    return case.assign_coords({dim: case[dim].values for dim in extra_dims(case) if dim not in case.coords})


def _asks_for_plan(case: xr.Dataset) -> bool:
    """Whether it offers to build, and has weighted periods or an offer that is swept."""
    is_swept = any(set(case[name].dims) - CASE_DIMS for name in BUILD_FIELDS if name in case)
    return bool(sizes_of(case)) and (is_swept or outer_dim(case) == PERIOD)


def _named_cases(given: Mapping) -> list[xr.Dataset]:
    cases, periods = [], {}
    for name, each in given.items():
        try:
            cases.append(case := _standard(each))
        except CaseError as error:
            raise CaseError([f"case {name!r}: {problem}" for problem in error.problems]) from None
        periods[period(case)] = name
    if len(periods) > 1:
        spans = [f"{name!r} runs from {start} to {end}" for (start, end), name in periods.items()]
        raise CaseError(f"The case {spans[0]}, but {spans[1]}. Give all the same period.")
    return cases


def _is_list(name: str, value: object) -> bool:
    is_sequence = isinstance(value, list | range | np.ndarray | pd.Index) or (
        isinstance(value, tuple) and name != "grid"
    )
    return is_sequence and name != "first_stage"


def _labels(name: str, values: list) -> xr.Variable:
    def text(number: int, value: object) -> str:
        if isinstance(value, xr.Dataset | pd.DataFrame):
            return f"state {number}"
        if callable(value):
            is_unique = [function_name(each) for each in values].count(function_name(value)) == 1
            return function_name(value) if is_unique else f"{function_name(value)} {number}"
        is_duration = name == "dt" and value is not None and not isinstance(value, str)
        return format_duration(parse_duration(value)) if is_duration else str(value)  # type: ignore[arg-type]

    numeric = all(isinstance(value, int | float | np.number | np.bool_) for value in values)
    labels = (
        np.array(values) if numeric else np.array([text(*each) for each in enumerate(values)], dtype=object)
    )
    return xr.Variable(name, labels, {"long_name": name})


def contents(case: xr.Dataset, with_own: bool) -> Iterator[tuple]:
    for name, variable in sorted(case.variables.items()):
        if name in FIELDS or name in case.dims or with_own:
            values = variable.values
            is_text = values.dtype.kind in "OU"  # a file gives it back as another type
            yield (
                name,
                variable.dims,
                values.tolist() if is_text else hashlib.sha256(values.tobytes()).hexdigest(),
            )


def digest(content: object) -> str:
    def plain(value: object) -> object:
        return value.to_dict("list") if isinstance(value, pd.DataFrame) else str(value)

    return hashlib.sha256(json.dumps(content, sort_keys=True, default=plain).encode()).hexdigest()[:24]
