"""The tables of a result, for all points of a sweep."""

import json
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.errors import CaseError
from pgflex.results.measures import measures
from pgflex.results.statistics import statistics
from pgflex.sweeps.assembly import point_of

_BYTES_AT_ONCE = 2**26  # so that memory does not grow with the sweep


def sweep_table(study: xr.Dataset, recorded: Callable[[dict], pd.DataFrame]) -> pd.DataFrame:
    """A table that each point records, with a column for each dimension of the sweep in front."""
    tables = []
    for labels, settings in _solved(study):
        table = recorded(json.loads(settings))
        tables.append(pd.concat([pd.DataFrame(labels, table.index), table], axis=1))
    return pd.concat(tables, ignore_index=True)


def sweep_statistics(study: xr.Dataset, by: str | None = None) -> pd.DataFrame:
    """Tabulate the statistics, with a level of the index for each dimension of the sweep in front."""
    tables = {tuple(labels.values()): statistics(point, by) for labels, point in _points(study)}
    return pd.concat(tables, names=study["status"].dims) if study["status"].ndim else tables[()]


def sweep_measures(study: xr.Dataset) -> xr.Dataset:
    """Return the measures of each point, over the sweep's dimensions. A point without a schedule has NaN."""
    status = study["status"]
    found = [measures(point) for _, point in _points(study)]
    solved = pd.Index(np.flatnonzero(study["settings"].values != ""), name="sweep point")
    flat = xr.concat(found, solved, data_vars="all", join="outer").reindex({solved.name: range(status.size)})
    variables = {
        name: ((*status.dims, *each.dims[1:]), each.values.reshape(status.shape + each.shape[1:]), each.attrs)
        for name, each in flat.items()
    }
    return xr.Dataset(variables, {**status.coords, **flat.drop_dims("sweep point").coords})


def _points(study: xr.Dataset) -> Iterator[tuple[dict, xr.Dataset]]:
    """The labels and the result of each point that has a schedule. A store is slow to read point by point."""
    next(_solved(study))  # which refuses a sweep with none
    for block in _blocks(study):
        if (block["settings"].values != "").any():
            yield from ((labels, point_of(block, labels)) for labels, _ in _solved(block))


def _blocks(study: xr.Dataset) -> Iterator[xr.Dataset]:
    """Parts of the sweep in memory, in its order."""
    dim = next((dim for dim in study["status"].dims if study.sizes[dim] > 1), None)
    if dim is None or study.nbytes <= _BYTES_AT_ONCE:
        yield study.compute(scheduler="synchronous")
    else:
        half = study.sizes[dim] // 2
        for part in (slice(half), slice(half, None)):
            yield from _blocks(study.isel({dim: part}))


def _solved(study: xr.Dataset) -> Iterator[tuple[dict, str]]:
    """The labels and the settings of each point that has a schedule."""
    settings, dims = study["settings"].values, study["settings"].dims
    if (settings == "").all():
        raise CaseError("No point of the sweep has a schedule. See its status and message.")
    for position in np.ndindex(settings.shape):
        if settings[position]:
            labels = {dim: study.indexes[dim][index] for dim, index in zip(dims, position, strict=True)}
            yield labels, str(settings[position])
