"""A case with what a plan builds."""

import numpy as np
import xarray as xr

from pgflex.case.effects import already_warned
from pgflex.case.kinds import is_plan, is_result, is_sweep
from pgflex.case.schema import FIELDS, PERIOD, fields_of, filled
from pgflex.case.sizes import (
    BUILD_FIELDS,
    as_field,
    sizes_of,
    taken_back,
    with_built,
    within_limits,
    without_unbuilt,
)
from pgflex.case.standard import standardise
from pgflex.components.base import Size
from pgflex.errors import CaseError
from pgflex.io.files import PathLike
from pgflex.io.load import as_case, case_of
from pgflex.results.plan import is_built
from pgflex.studies.add import add


def built_case(plan: xr.Dataset, case: xr.Dataset | PathLike | None) -> xr.Dataset:
    if not (is_result(plan) and is_plan(plan)):
        advice = "Take one point, with study.pgflex.point(...)." if is_sweep(plan) else "Run that first."
        raise CaseError(f"built_case needs a result of pgflex.invest. {advice}")
    if case is None:
        own = case_of(plan.isel({PERIOD: 0}) if plan.sizes.get(PERIOD) == 1 else plan)
        built = own if PERIOD in own.dims else own.drop_vars("period_days", errors="ignore")
    else:
        built = _built_into(
            taken_back(standardise(as_case(case), allow_extra_dims=True, complete=False)), plan
        )
    with already_warned():
        return standardise(
            without_unbuilt(built).drop_vars(BUILD_FIELDS, errors="ignore"),
            allow_extra_dims=True,
            complete=False,
        )


def _built_into(case: xr.Dataset, plan: xr.Dataset) -> xr.Dataset:
    before, sizes = taken_back(case_of(plan)), sizes_of(plan)
    new = {size.table: rows for size in sizes if (rows := _lacking(case, before, plan, size.table))}
    with already_warned():
        case = add(case, **new) if new else case
    for size in (each for each in sizes if each.table in case.dims):
        labels = {size.table: case.indexes[size.table]}
        cost, amount = (
            plan[f"{size.name}_{each}"].reindex(labels).variable for each in ("build_cost", "built")
        )
        if size.is_whole:
            cost = cost.where(cost.notnull(), filled(case, f"{size.name}_build_cost"))
            case = case.assign({f"{size.name}_build_cost": cost, f"{size.name}_built": amount})
            continue
        counts = is_built(plan, size).reindex(labels, fill_value=False).variable
        shares = {
            f"{limit}_per_built": _growth(case, before, size, limit, counts)
            for limit in size.growth
            if size.is_adjustable
        }
        offer = case.assign(shares | {f"{size.name}_build_cost": cost})
        case = within_limits(with_built(offer, {size.name: amount.fillna(0)}))
    return case


def _lacking(case: xr.Dataset, before: xr.Dataset, plan: xr.Dataset, table: str) -> dict:
    """The rows that the plan builds and the case lacks, as they were before."""
    amounts = [is_built(plan, size) for size in sizes_of(plan) if size.table == table]
    labels = plan.indexes[table][np.any(amounts, axis=0)].difference(case.indexes.get(table, []), sort=False)
    if labels.empty:
        return {}
    rows: dict = {table: labels.to_numpy()}
    for name in (
        field.name for field in fields_of(table) if field.name in before and field.name not in BUILD_FIELDS
    ):
        values = before[name].sel({table: labels}).transpose(..., table).values.reshape(-1, len(labels))
        if name != "storage_initial" and not (values.astype(str) == values[0].astype(str)).all():
            raise CaseError(
                f"The plan builds {table} {labels[0]!r}, which the case lacks, and {name} is not one value. "
                "Add that row to the case, with pgflex.add."
            )
        rows[name] = values[0]
    return rows


def _growth(case: xr.Dataset, before: xr.Dataset, size: Size, limit: str, counts: xr.Variable) -> xr.Variable:
    """The case's own growth, or else the plan's. For a profile, that is in proportion to the profile."""
    name = f"{limit}_per_built"
    share, is_profile = before[name], FIELDS[limit].time == "always"
    if is_profile:
        share = (share / before[limit]).where(share.astype(bool) | before[limit].astype(bool))
    steps = set(share.dims) - {size.table}
    low, high = (
        each.reindex({size.table: case.indexes[size.table]}).variable
        for each in (share.min(steps), share.max(steps))
    )
    given = filled(case, name)
    is_unknown = counts & given.isnull() & ~(abs(high - low) <= 1e-6 * abs(high))
    if is_unknown.any():
        label = case.indexes[size.table][is_unknown.any(set(is_unknown.dims) - {size.table}).values][0]
        raise CaseError(
            f"{size.table} {label!r}: the plan has {name} only for its own steps. Give the case that too."
        )
    usual = high.fillna(0) * (filled(case, limit) if is_profile else 1)
    return as_field(name, given.fillna(0) + given.isnull() * usual.where(np.isfinite(usual), 0))
