"""What a case offers to build, and the case once that is built."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.schema import FIELDS, TABLES, filled
from pgflex.components import COMPONENTS
from pgflex.components.base import Size
from pgflex.errors import CaseError

SIZES = {size.name: size for component in COMPONENTS.values() for size in component.sizes}
CANDIDATES = tuple(name for name, size in SIZES.items() if size.is_whole)
BUILD_FIELDS = [field.name for size in SIZES.values() for field in size.fields]
_GROWN = {limit for size in SIZES.values() for limit in size.growth}
# The fields that a plan's result may hold otherwise than its case.
OF_A_PLAN = [*_GROWN, *(name for name, each in FIELDS.items() if each.at_most in _GROWN), "period_weight"]
OF_A_PLAN += [name for name in BUILD_FIELDS if name.endswith("_built")]


def sizes_of(case: xr.Dataset) -> list[Size]:
    """Return those for which the case has a cost."""
    return [size for size in SIZES.values() if f"{size.name}_build_cost" in case.variables]


def can_build(case: xr.Dataset, name: str) -> xr.Variable:
    return filled(case, f"{name}_build_cost").notnull()


def is_undecided(case: xr.Dataset, table: str) -> xr.Variable:
    """Mark the candidates that the optimiser has yet to build or leave."""
    return can_build(case, table) & (f"{table}_built" not in case.variables)


def is_unbuilt(case: xr.Dataset, table: str) -> xr.Variable:
    return can_build(case, table) & (filled(case, f"{table}_built") != 1)


def without_unbuilt(dataset: xr.Dataset, tables: Sequence[str] = CANDIDATES) -> xr.Dataset:
    """Drop from a case or a result the candidates that are not built."""
    for table in (each for each in tables if f"{each}_build_cost" in dataset.variables):
        is_absent = is_unbuilt(dataset, table)
        others = set(is_absent.dims) - {table}
        if (is_absent.any(others) != is_absent.all(others)).any():
            raise CaseError(
                f"{table}_build_cost is empty at some points only, so the points differ in their {table}s. "
                "Give sweep a dict of those cases."
            )
        dataset = dataset.isel({table: ~is_absent.any(others).values})
        if table == "pipe" and "segment_pipe" in dataset.variables:
            dataset = dataset.isel(segment=np.isin(dataset["segment_pipe"].values, dataset["pipe"].values))
            dataset = dataset.assign_coords(
                segment=dataset["segment"].copy(data=np.arange(dataset.sizes["segment"]))
            )
    return dataset.drop_dims([dim for dim in (*CANDIDATES, "segment") if dataset.sizes.get(dim) == 0])


def growth(case: xr.Dataset, size: Size, limit: str) -> xr.Variable:
    """Return how far a limit grows for each unit that is built, in the rows that can be built."""
    usual: Any = size.growth[limit]
    if isinstance(usual, str):
        usual = growth(case, size, usual)
    elif callable(usual):
        usual = usual(filled(case, limit))
    given = filled(case, f"{limit}_per_built") if size.is_adjustable else xr.Variable((), np.nan)
    return (given.fillna(0) + given.isnull() * usual).where(can_build(case, size.name), 0)


def with_built(case: xr.Dataset, built: Mapping[str, xr.Variable]) -> xr.Dataset:
    """Return the case with its limits grown by so much of each size."""
    grown: dict[str, xr.Variable] = {}
    for name, amount in built.items():
        for limit in (each for each in SIZES[name].growth if each in case.variables):
            value = grown.get(limit, case.variables[limit]) + growth(case, SIZES[name], limit) * amount
            grown[limit] = as_field(limit, value if FIELDS[limit].sign == "any" else value.clip(0))
    return extended(case, grown)


def taken_back(case: xr.Dataset) -> xr.Dataset:
    """Return the case as it was before a plan built anything in it."""
    built = {
        size.name: -filled(case, name).fillna(0)
        for size in sizes_of(case)
        if (name := f"{size.name}_built") in case
    }
    return with_built(case, built).drop_vars([f"{name}_built" for name in SIZES], errors="ignore")


def within_limits(case: xr.Dataset) -> xr.Dataset:
    """Return the case in which each capacity that has shrunk takes along the levels that lay within it."""
    lowered: dict[str, xr.Variable] = {}
    for size in sizes_of(case):
        for name in (name for name, field in FIELDS.items() if field.at_most in size.growth and name in case):
            level, most = lowered.get(name, case.variables[name]), case.variables[str(FIELDS[name].at_most)]
            if (is_above := (level > most) & can_build(case, size.name)).any():
                lowered[name] = as_field(name, level.where(~is_above, most))
    return extended(case, lowered)


def as_field(name: str, values: xr.Variable) -> xr.Variable:
    """Return the values with that field's attributes, and the dimensions in the standard order."""
    ordered = values.transpose(..., "time", *TABLES, missing_dims="ignore")
    return xr.Variable(ordered.dims, ordered.values, FIELDS[name].attrs)
