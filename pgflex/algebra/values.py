"""Numbers over labelled dimensions, as the coefficients of expressions.

A DataArray would take over `array * expression`, and is slow on small arrays.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.mixins import NDArrayOperatorsMixin

Coords = dict[str, pd.Index]


def rank_in_group(group: np.ndarray) -> np.ndarray:
    """Count the earlier entries of each entry's group, which gives a segment's number within its pipe."""
    order, rank = np.argsort(group, kind="stable"), np.empty(len(group), dtype=int)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def joined(first: Coords, second: Coords) -> Coords:
    """The dimensions of both, with those of the steps first. Shared ones need the same labels."""
    for dim in first.keys() & second.keys():
        if first[dim] is not second[dim] and not first[dim].equals(second[dim]):
            raise ValueError(
                f"The labels of {dim!r} differ: {list(first[dim][:5])} and {list(second[dim][:5])}."
            )
    more, fewer = (second, first) if len(second) > len(first) else (first, second)
    merged = {dim: index for dim, index in fewer.items() if dim not in more} | more
    return {dim: merged[dim] for dim in ("scenario", "period", "time") if dim in merged} | merged


def laid_out(array: np.ndarray, own: Coords, coords: Coords) -> np.ndarray:
    """An array over `own`, and perhaps further axes, over all of `coords`."""
    if list(own) == list(coords):
        return array
    order = [list(own).index(dim) for dim in coords if dim in own]
    shape = [len(index) if dim in own else 1 for dim, index in coords.items()]
    array = array.transpose(*order, *range(len(own), array.ndim)).reshape(*shape, *array.shape[len(own) :])
    return np.broadcast_to(array, (*map(len, coords.values()), *array.shape[len(coords) :]))


@dataclass(frozen=True, eq=False)
class Values(NDArrayOperatorsMixin):
    """Operators and NumPy's elementwise functions match dimensions by name."""

    array: np.ndarray
    coords: Coords

    @classmethod
    def of(cls, given: Any, like: Coords) -> "Values":
        """A plain array has no labels, so it must have the shape of the last dimensions of `like`."""
        if isinstance(given, Values):
            return given
        if isinstance(given, xr.DataArray):
            return cls(given.values, {str(dim): given.get_index(dim) for dim in given.dims})
        array = np.asarray(given)
        coords = dict(list(like.items())[len(like) - array.ndim :])
        if array.shape != tuple(map(len, coords.values())):
            raise ValueError(f"An array of shape {array.shape} does not fit the dimensions {list(like)}.")
        return cls(array, coords)

    @property
    def variable(self) -> xr.Variable:
        return xr.Variable(list(self.coords), self.array)

    def over(self, coords: Coords) -> np.ndarray:
        if len(joined(coords, self.coords)) > len(coords):
            raise ValueError(f"Values over {list(self.coords)} do not fit the dimensions {list(coords)}.")
        return laid_out(self.array, self.coords, coords)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> "Values":
        return self._apply(getattr(ufunc, method), inputs)

    def _apply(self, function: Any, inputs: tuple) -> "Values":
        operands, coords = [Values.of(each, self.coords) for each in inputs], self.coords
        for each in operands:
            coords = joined(coords, each.coords)
        return Values(
            np.asarray(function(*(laid_out(each.array, each.coords, coords) for each in operands))), coords
        )

    def choose(self, where_true: Any, where_false: Any) -> "Values":
        return self._apply(np.where, (self, where_true, where_false))

    def fillna(self, other: Any) -> "Values":
        return np.isnan(self).choose(other, self)

    def reduced(self, dim: str, function: Any) -> "Values":
        others = {name: index for name, index in self.coords.items() if name != dim}
        return Values(np.asarray(function(self.array, axis=list(self.coords).index(dim))), others)

    def any(self, dim: str) -> "Values":
        return self.reduced(dim, np.any)

    def step(self, position: int) -> "Values":
        return self.reduced("time", partial(np.take, indices=position)) if "time" in self.coords else self

    def so_far(self) -> "Values":
        """Say whether it is true in a step or in any before it."""
        return Values(np.logical_or.accumulate(self.array, list(self.coords).index("time")), self.coords)

    def previous(self) -> "Values":
        """One step earlier. The first step gets the last."""
        return Values(np.roll(self.array, 1, list(self.coords).index("time")), self.coords)

    def take(self, positions: np.ndarray, index: pd.Index) -> "Values":
        """The entries at `positions` along the last dimension, as the new dimension `index`."""
        coords = dict(list(self.coords.items())[:-1]) | {str(index.name): index}
        return Values(self.array[..., positions], coords)
