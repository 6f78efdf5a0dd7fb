"""Solve a family of cases and settings."""

import hashlib
import json
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import column
from pgflex.case.effects import already_warned
from pgflex.case.schema import FIELDS
from pgflex.case.standard import extra_dims, standardise
from pgflex.case.time import format_duration, parse_duration
from pgflex.errors import CaseError, PgflexWarning
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import kind_of, load_initial
from pgflex.methods import options_for
from pgflex.options import checked
from pgflex.problem import settings_of, solve_with
from pgflex.results.dataset import reserved_names
from pgflex.solvers.warm import WarmStart
from pgflex.sweeps.assembly import stack_in_memory
from pgflex.sweeps.pool import Failure, attempt, run_points
from pgflex.sweeps.store import Store


def sweep(
    case: xr.Dataset | PathLike,
    *,
    store: PathLike | None = None,
    retry: bool = False,
    warm_start: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Solve every combination of the case's extra dimensions and of the options that are lists.

    Each becomes a dimension of the result. A point without a schedule has NaN values, and its `status`
    and `message` say why.

    Args:
        case: A case, whose variables may have any extra dimensions.
        store: A folder that gets each point as it ends. Points that it holds already are not solved again,
            and the result is read from it lazily.
        retry: Solve again the points that the store holds as failed.
        warm_start: Start "nlp" from the optimum at the middle of the extra dimensions. That may save time and
            gives the same costs, but pressures that cost nothing may differ from those of separate solves.
        workers: How many local processes; by default one for each core. 0 solves in this process.
        client: A `distributed.Client` to use in place of local processes.
        progress: Show a progress bar. By default only in a terminal or a notebook.
        **options: Those of `pgflex.solve`.
    """
    points = _Points(standardise(as_case(case), allow_extra_dims=True), options, warm_start)
    index = points.index()
    keys = index["point_key"].values
    shelf = None if store is None else Store.begin(store, index)
    outcomes: dict[str, Any] = {}
    where = {key: position for position, key in np.ndenumerate(keys) if not (shelf and shelf.has(key, retry))}
    tasks = ((key, (*points.at(position), points.warm_start(position))) for key, position in where.items())
    failures: list[Failure] = []

    def keep(key: str, outcome: xr.Dataset | Failure) -> None:
        failures.extend([outcome] if isinstance(outcome, Failure) else [])
        (shelf.save if shelf else outcomes.__setitem__)(key, outcome)

    run_points(solve_point, tasks, len(where), keep, workers, client, progress)
    if len(failures) == len(where) > 0 and all(each.message.startswith("CaseError: ") for each in failures):
        raise CaseError(failures[0].message.removeprefix("CaseError: "))
    if failures:
        message = f"{len(failures)} of {len(where)} points have no schedule. See status and message."
        warnings.warn(message, PgflexWarning, stacklevel=2)
    return shelf.open(index) if shelf else stack_in_memory(index, outcomes)


def solve_point(case: xr.Dataset, options: dict[str, Any], warm: WarmStart | None) -> xr.Dataset:
    with already_warned():
        return solve_with(case, settings_of(options | {"progress": False}), warm)


def checked_options(case: xr.Dataset, options: dict[str, Any]) -> dict[str, Any]:
    """One point's options, without those of other methods. Plain mistakes are refused at once."""
    options = options_for(checked(options)["method"], options)
    settings = settings_of(options)
    make_mesh(case, settings["dt"], settings["dx"])
    initial = options.get("initial", "steady")
    if kind_of(initial) == "given":
        options["initial"] = load_initial(initial)  # its contents count, and a worker may not see the file
    return options


class _Points:
    """The grid of points. The listed options come first, then the case's extra dimensions."""

    def __init__(self, case: xr.Dataset, options: dict[str, Any], warm_start: bool) -> None:
        self.extra = extra_dims(case)
        self.case = case.assign_coords(
            {dim: case[dim].values for dim in self.extra if dim not in case.coords}
        )
        listed = {name: list(value) for name, value in options.items() if _is_list(name, value)}
        self.coords = {name: _labels(name, values) for name, values in listed.items()}
        for dim in self.extra:
            if dim in (*options, *reserved_names(case, "hold" in options), "segment", "message", "settings"):
                raise CaseError(f"The dimension {dim!r} has the name of an option or a variable. Rename it.")
            self.coords[dim] = self.case[dim].variable.to_base_variable()
        for dim, labels in self.coords.items():
            if not labels.size or not pd.Index(labels.values).is_unique:
                raise CaseError(
                    f"{dim} has the values {labels.values.tolist()}. Give at least one, each once."
                )
        middle = self._case_at(tuple(self.case.sizes[dim] // 2 for dim in self.extra))
        # One anchor for all, and not the point before, so that the order of solving cannot matter.
        self.anchor = middle if warm_start and self.extra else None
        self._anchors: dict[tuple, WarmStart] = {}
        self.options = {
            position: checked_options(
                middle, options | {name: listed[name][k] for name, k in zip(listed, position, strict=True)}
            )
            for position in np.ndindex(*map(len, listed.values()))
        }

    def _case_at(self, position: tuple[int, ...]) -> xr.Dataset:
        return self.case.isel(dict(zip(self.extra, position, strict=True)), drop=True)

    def at(self, position: tuple[int, ...]) -> tuple[xr.Dataset, dict[str, Any]]:
        split = len(position) - len(self.extra)
        return self._case_at(position[split:]), self.options[position[:split]]

    def warm_start(self, position: tuple[int, ...]) -> WarmStart | None:
        """The optimum at the anchor, with this point's options."""
        key = position[: len(position) - len(self.extra)]
        if self.anchor is None or checked(self.options[key])["method"] != "nlp":
            return None
        if key not in self._anchors:
            self._anchors[key] = WarmStart()
            attempt(solve_point, self.anchor, self.options[key], self._anchors[key])
        return WarmStart(self._anchors[key].latest)

    def index(self) -> xr.Dataset:
        """The case without its profiles, and for each point a digest of its inputs and one of its layout."""
        shape = [labels.size for labels in self.coords.values()]
        keys, layouts = np.empty(shape, dtype=object), np.empty(shape, dtype=object)
        shared = [version("pgflex"), None if self.anchor is None else _digest(list(_contents(self.anchor)))]
        for position in np.ndindex(*shape):
            case, options = self.at(position)
            keys[position] = _digest([shared, options, case.attrs.get("dt"), *_contents(case)])
            layouts[position] = _digest([options, column(case, "pipe_length").tolist()])
        dims = list(self.coords)
        index = self.case.drop_dims("time").assign(point_key=(dims, keys), point_layout=(dims, layouts))
        return index.assign_coords(self.coords)


def _is_list(name: str, value: object) -> bool:
    return isinstance(value, list | range | np.ndarray | pd.Index) or (
        isinstance(value, tuple) and name != "grid"
    )


def _labels(name: str, values: list) -> xr.Variable:
    def text(number: int, value: object) -> str:
        if isinstance(value, xr.Dataset | pd.DataFrame):
            return f"state {number}"
        is_duration = name == "dt" and value is not None and not isinstance(value, str)
        return format_duration(parse_duration(value)) if is_duration else str(value)  # type: ignore[arg-type]

    numeric = all(isinstance(value, int | float | np.number | np.bool_) for value in values)
    labels = (
        np.array(values) if numeric else np.array([text(*each) for each in enumerate(values)], dtype=object)
    )
    return xr.Variable(name, labels, {"long_name": name})


def _contents(case: xr.Dataset) -> Iterator[tuple]:
    for name, variable in sorted(case.variables.items()):
        if name in FIELDS or name in case.dims:
            values = variable.values
            yield (
                name,
                variable.dims,
                values.tolist() if values.dtype == object else hashlib.sha256(values.tobytes()).hexdigest(),
            )


def _digest(content: object) -> str:
    def plain(value: object) -> object:
        return value.to_dict("list") if isinstance(value, pd.DataFrame) else str(value)

    return hashlib.sha256(json.dumps(content, sort_keys=True, default=plain).encode()).hexdigest()[:24]
