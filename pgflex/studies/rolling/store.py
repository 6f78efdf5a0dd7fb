"""A rolling run on disk: a file for each window and one for the guide, each named by all that it rests on."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.effects import warn
from pgflex.case.schema import FORMAT
from pgflex.errors import CaseError
from pgflex.io.files import PathLike, cannot_write, check_writable
from pgflex.io.netcdf import read_netcdf, write_netcdf
from pgflex.mesh.initial import kind_of, load_initial
from pgflex.methods.warm import Optimum
from pgflex.options import OPTIONS, Options
from pgflex.studies.rolling.windows import Outcome, Replay
from pgflex.sweeps.points import contents, digest, function_key

_OWN_FILES = (".", "window-", "held-", "guide-")
_NEXT, _FROM_CASE = "pgflex_next", "pgflex_from_case"


class Store:
    """It gives what it holds, and saves what has to be solved. Without a path it holds nothing."""

    def __init__(self, path: PathLike | None, settings: Options) -> None:
        self.folder = None if path is None else _prepared(Path(path).expanduser().resolve())
        # Taken now, since a function's own variables may change as it is called.
        self._function = self.folder and settings.customise and function_key(settings.customise)
        files = self.folder.iterdir() if self.folder else ()
        self._earlier = {each.name.rpartition("-")[0] for each in files}

    def guide(self, case: xr.Dataset, options: Options, solve: Callable[[], xr.Dataset]) -> xr.Dataset:
        if self.folder is None:
            return solve()
        path = self.folder / f"guide-{digest(self._inputs(case, options))}.nc"
        if (aims := _read(path)) is None:
            write_netcdf(aims := solve().assign_attrs(pgflex_format=FORMAT), path)
        return aims

    def window(
        self, window: xr.Dataset, kept: int | None, options: Options, last: Outcome | None, solve: Callable
    ) -> Outcome:
        if self.folder is None:
            return solve()
        start = window.indexes["time"][0]
        name = f"{'held' if options.stages.hold else 'window'}-{start:%Y%m%dT%H%M%S}"
        key = digest([last and last.key, kept, *self._inputs(window, options, is_first=last is None)])
        if (stored := _read(path := self.folder / f"{name}-{key}.nc")) is not None:
            return _with_key(_unpacked(stored, window), key)
        if name in self._earlier and not path.exists():
            self._earlier.clear()
            warn(
                f"The store's window from {start} was solved with another case or other options. The run is "
                "solved anew from there. The earlier windows stay in the store."
            )
        write_netcdf(_packed(outcome := solve(), window), path)
        return _with_key(outcome, key)

    def _inputs(self, case: xr.Dataset, options: Options, is_first: bool = True) -> list:
        """Options at their defaults are left out, so that a release may add one."""
        given = vars(options.model) | vars(options.stages) | vars(options.solver)
        initial = given.pop("initial")
        given = {name: value for name, value in given.items() if value not in (OPTIONS[name].default, {})}
        state = is_first and (load_initial(initial) if kind_of(initial) == "given" else initial)
        own = [self._function, case.attrs] if self._function else []
        return [given, dict(options.own), state, *own, *contents(case, bool(own))]


def _prepared(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        is_own = all(each.name.startswith(_OWN_FILES) for each in folder.iterdir())
    except OSError as error:
        raise cannot_write(folder, error, "Choose another folder as the store.") from None
    if not is_own:
        raise CaseError(
            f"{folder} holds something other than a rolling run. Choose a new folder as the store."
        )
    check_writable(folder / "window")
    return folder


def _read(path: Path) -> xr.Dataset | None:
    """None if the file is missing or damaged."""
    try:
        return read_netcdf(path)
    except CaseError:
        return None


def _with_key(outcome: Outcome, of_inputs: str) -> Outcome:
    """The schedule counts too, since a window that is solved again may end otherwise under a time limit."""
    variables = outcome.piece.variables.items()
    numbers = {name: each for name, each in variables if each.ndim > 1 and each.dtype == float}
    return replace(outcome, key=digest([of_inputs, *contents(xr.Dataset(numbers), True)]))


def _packed(outcome: Outcome, window: xr.Dataset) -> xr.Dataset:
    """Without what the case has already, since each variable takes time to write and to read."""
    piece, given = outcome.piece, window.isel(time=slice(outcome.piece.sizes["time"])).variables
    same = [
        name for name in piece.data_vars if name in given and piece.variables[name].identical(given[name])
    ]
    parts = vars(outcome.optimum) if outcome.optimum else {}
    parts = parts | ({"replay": vars(outcome.replay)} if outcome.replay else {})
    arrays = [(part, name, array) for part, by_name in parts.items() for name, array in by_name.items()]
    layout = json.dumps([(part, name, np.shape(array)) for part, name, array in arrays])
    flat = np.concatenate([[], *(np.ravel(array) for *_, array in arrays)])
    stored = extended(piece.drop_vars(same), {_NEXT: (f"{_NEXT}_entry", flat, {"layout": layout})})
    return stored.assign_attrs({_FROM_CASE: json.dumps(same)})


def _unpacked(stored: xr.Dataset, window: xr.Dataset) -> Outcome:
    flat, parts = stored[_NEXT].values, dict[str, dict]()
    for part, name, shape in json.loads(stored[_NEXT].attrs["layout"]):
        array, flat = np.split(flat, [math.prod(shape)])
        parts.setdefault(part, {})[name] = array.reshape(shape)
    given = window.isel(time=slice(stored.sizes["time"])).variables
    same = {name: given[name] for name in json.loads(stored.attrs.pop(_FROM_CASE))}
    optimum = Optimum(parts["values"], parts.get("duals", {})) if "values" in parts else None
    replay = Replay(**parts["replay"]) if "replay" in parts else None
    return Outcome(extended(stored.drop_vars(_NEXT), same), optimum, replay)
