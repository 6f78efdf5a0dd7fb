"""The state of the pipes before the first step."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.values import rank_in_group
from pgflex.case.sizes import without_unbuilt
from pgflex.case.standard import as_label, match_labels
from pgflex.errors import CaseError
from pgflex.io.netcdf import read_netcdf
from pgflex.io.tables.text import read_frame
from pgflex.mesh.space import pipe_segments

Initial: TypeAlias = str | os.PathLike | pd.DataFrame | xr.Dataset
_NAMED = ("steady", "warmup", "periodic")
_COLUMNS = ["pipe", "segment", "pressure_bar", "flow_kg_s"]
_OF_SEGMENTS = [f"segment_{name}" for name in ("pipe", "pressure_from", "pressure_to", "inflow", "outflow")]
_SHARE = "hydrogen_share"  # a column that may be left out


@dataclass(frozen=True)
class State:
    """The mean pressure π̄ and mean flow m of each segment of a mesh (B.6e, B.6f)."""

    pressure: np.ndarray
    flow: np.ndarray
    hydrogen: Any = 0.0  # its share, by moles


def kind_of(initial: Initial) -> str:
    """Return the name of a start, or "given" for a state."""
    return initial if isinstance(initial, str) and initial in _NAMED else "given"


def initial_state(initial: Initial, mesh: xr.Dataset) -> State:
    """Return the state that a table gives, or the last step of a result. Either may be a file."""
    table = load_initial(initial)
    if missing := [name for name in _COLUMNS if name not in table]:
        raise CaseError(f"The initial state lacks {', '.join(missing)}. Give it the columns {_COLUMNS}.")
    owner = mesh["segment_owner"].values[pipe_segments(mesh)]
    pipe = match_labels(table["pipe"].map(as_label).to_numpy(object), owner)
    given = pd.MultiIndex.from_arrays([pipe, table["segment"].map(as_label)])
    wanted = pd.MultiIndex.from_arrays([owner, rank_in_group(owner).astype(str)])
    values = table.reindex(columns=[*_COLUMNS[2:], _SHARE], fill_value=0)
    values = values.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    other_mesh = f"Use the dx that the state was made with; this run has {mesh.attrs['dx']}."
    highest = 2 * mesh["point_max"].values.max()
    implausible = ~(np.isfinite(values[:, 1]) & (values[:, 0] > 0) & (values[:, 0] < highest))
    mistakes = [
        f"initial state: pipe {pipe!r}, segment {segment} {complaint}"
        for keys, complaint in (
            (given[given.duplicated()], "is given twice. Remove one row."),
            (wanted.difference(given), f"is missing. {other_mesh}"),
            (given.difference(wanted), f"is not in the mesh. {other_mesh}"),
            (given[implausible], f"needs a flow in kg/s and a pressure between 0 and {highest:g} bar."),
            (given[~(abs(values[:, 2] - 0.5) <= 0.5)], f"needs a {_SHARE} from 0 to 1."),
        )
        for pipe, segment in keys[:10]
    ]
    if mistakes:
        raise CaseError(mistakes)
    resistors = 0, mesh.sizes["segment"] - len(owner)
    return State(*(np.pad(each, resistors) for each in values[given.get_indexer(wanted)].T))


def read_initial(initial: Initial) -> Initial:
    """Return the result in the file that `initial` names, or else `initial` itself."""
    return read_netcdf(initial) if _is_file(initial) and Path(initial).suffix.lower() == ".nc" else initial


def _is_file(initial: Initial) -> TypeGuard[str | os.PathLike]:
    return isinstance(initial, str | os.PathLike) and Path(initial).expanduser().is_file()


def load_initial(initial: Initial) -> pd.DataFrame:
    """Return an initial state as a table, from a table, a result or the file of either."""
    if _is_file(initial := read_initial(initial)):
        return read_frame(initial, _COLUMNS[:1], _COLUMNS[1:])
    if isinstance(initial, pd.DataFrame):
        return initial
    if not isinstance(initial, xr.Dataset):
        raise CaseError(
            f"initial is {initial!r}. Give {', '.join(map(repr, _NAMED))}, a result, a table or its file."
        )
    flows = initial.get("segment_inflow")
    if flows is None or flows.ndim > 2 or not flows.size:
        raise CaseError("initial is a Dataset, but not one result with pipes. Give what solve returned.")
    names = [*_OF_SEGMENTS, *["segment_hydrogen_share"] * ("segment_hydrogen_share" in initial)]
    last = without_unbuilt(initial)[names].isel(time=-1, missing_dims="ignore").sortby("segment")
    pressure = (last["segment_pressure_from"] + last["segment_pressure_to"]).values / 2
    flow = (last["segment_inflow"] + last["segment_outflow"]).values / 2
    return _table(last, pressure, flow, "segment_hydrogen_share")


def first_state(result: xr.Dataset) -> pd.DataFrame:
    """Return the state that a result starts from, as a table."""
    return _table(
        result, result["initial_pressure"].values, result["initial_flow"].values, "initial_hydrogen_share"
    )


def _table(result: xr.Dataset, pressure: np.ndarray, flow: np.ndarray, share: str) -> pd.DataFrame:
    owner = result["segment_pipe"].values
    table = pd.DataFrame(dict(zip(_COLUMNS, (owner, rank_in_group(owner), pressure, flow), strict=True)))
    return table.assign(**{_SHARE: result[share].values}) if share in result else table
