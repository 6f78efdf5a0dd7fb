"""The part of the builder that deals with what a plan builds. It adds nothing to any other model."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.algebra.values import Values
from pgflex.case.modes import allowed_modes
from pgflex.case.periods import period_of_days
from pgflex.case.schema import PERIOD, filled
from pgflex.case.sizes import growth, sizes_of, with_built
from pgflex.components.base import Variable
from pgflex.components.builder import Switch
from pgflex.constants import MOST_POWER
from pgflex.mesh.space import pipe_segments
from pgflex.model.linear import Limit
from pgflex.model.switches import Switching
from pgflex.options import ModelOptions

_BEYOND = 1.01  # so that a row which only switches takes none of the worth of the limit beside it
_UNLIMITED = {"MW": MOST_POWER, "MWh": 1e9, "kg": 1e13, "1": 1.0}  # for a bound that must be finite


class Sizing(Switching):
    def __init__(self, mesh: xr.Dataset, options: ModelOptions) -> None:
        super().__init__(mesh, options)
        self.sizes = sizes_of(mesh) if PERIOD in self.steps else []
        self.build_costs: list[Expression] = []
        for size in self.sizes:
            cost = getattr(self.case, f"{size.name}_build_cost")
            given = (
                (0, 1)
                if size.is_whole
                else (getattr(self.case, f"{size.name}_build_{side}") for side in ("min", "max"))
            )
            lower, upper = (np.isnan(cost).choose(0, each) for each in given)
            built = self.add_variable(
                f"{size.name}_built", size.table, lower, upper, size.unit, size.is_whole, once=True
            )
            self.build_costs.append(cost.fillna(0) * built)
            if not size.is_whole:
                below = np.where(lower.array != 0, f"{size.name}_build_min", "")
                above = np.where(np.isnan(cost.array), "", f"{size.name}_build_max")
                self.limits.append(Limit(f"{size.name}_built", below, above, size.unit, is_row=False))
        self.days = period_of_days(mesh) if PERIOD in self.steps and "period_days" in mesh else None

    def grown(self, limit: str) -> Expression:
        """By how much a limit grows with what is built. "-" negates it."""
        name, total = limit.lstrip("-"), Expression.of(0.0)
        for size in (each for each in self.sizes if name in each.growth):
            share = growth(self.mesh, size, name)
            total += self.values(share.values, *map(str, share.dims)) * self[f"{size.name}_built"]
        return -total if limit.startswith("-") else total

    def grows(self, limit: str) -> Any:
        grown = self.grown(limit)
        return Values((grown.coefficients != 0).any(axis=-1), grown.coords)

    def lifted(self, declared: Variable, lower: Any, upper: Any) -> tuple[Any, Any]:
        """A variable's bounds, without those that grow. `limit_by_size` states those as rows."""
        if not self.sizes:
            return lower, upper
        below, above = map(self.grows, declared.grows)
        return below.choose(-np.inf, lower), above.choose(np.inf, upper)

    def limit_by_size(self, declared: Variable, bounds: tuple[Any, Any], where: Any) -> None:
        for side, sign, limit, bound in zip(("min", "max"), (-1, 1), declared.grows, bounds, strict=True):
            if self.sizes and (applies := self.grows(limit) & np.isfinite(bound) & where).array.any():
                rows, excess = f"{declared.name}_{side}_built", self[declared.name] - applies.choose(bound, 0)
                self.require(rows, sign * (excess - self.grown(limit)) <= 0, applies)
                name = self._named(limit.lstrip("-"))
                self.limits.append(Limit(rows, name, name, declared.unit))

    def _named(self, limit: str) -> str:
        """A limit that the case lacks is called after the one that stands in for it."""
        return (
            limit
            if limit in self.mesh
            else str(next(each for each in self.sizes if limit in each.growth).growth[limit])
        )

    def widest(self) -> xr.Dataset:
        """The mesh with all built that can be."""
        most = {
            size.name: filled(self.mesh, f"{size.name}_build_max").clip(0, _UNLIMITED[size.unit])
            for size in self.sizes
            if not size.is_whole
        }
        return with_built(self.mesh, most)

    def modes(self, table: str) -> dict[str, Switch]:
        """A station that is not built is closed. One that is built is closed only if its modes allow that."""
        is_new, found = table not in self._modes, super().modes(table)
        if is_new and f"{table}_built" in self.variables:
            closed, built = found["closed"], self[f"{table}_built"]
            own = self.by_step(
                allowed_modes(self.mesh.drop_vars(f"{table}_build_cost"), table)["closed"], table
            )
            applies = closed.is_chosen & ~np.isnan(getattr(self.case, f"{table}_build_cost"))
            self.require(f"{table}_runs_if_built", closed.on + built == 1, applies & ~own)
            self.require(f"{table}_may_run_if_built", closed.on + built >= 1, applies & own)
        return found

    def segments_built(self, segments: np.ndarray, index: pd.Index) -> Switch:
        """Whether the pipes of these segments are there. It is chosen for a candidate."""
        is_chosen, built = (
            Values(np.zeros(len(index), dtype=bool), {str(index.name): index}),
            Expression.of(0.0),
        )
        if "pipe_built" in self.variables:
            owner = self.case.coords["pipe"].get_indexer(self.case.segment_owner.array[segments])
            is_chosen = ~np.isnan(self.case.pipe_build_cost.take(owner, index)) & (
                segments < pipe_segments(self.mesh).stop
            )
            built = self["pipe_built"].take("pipe", owner, index)
        return Switch(built * is_chosen + ~is_chosen, is_chosen | True, is_chosen)

    def with_gas(self, flow: Expression, mean_pressure: Expression) -> Expression:
        """The mean pressure that counts for mass and weight, which is zero in a pipe that is not built.

        Nothing flows in such a pipe, and its points lie at their lowest pressure.
        """
        if "pipe_built" not in self.variables:
            return mean_pressure
        case, nodes = self.case, self.mesh.sizes["node"]
        segments = self.segments_built(np.arange(self.mesh.sizes["segment"]), case.coords["segment"])
        for way, sign in (("forward", 1), ("backward", -1)):
            most = _BEYOND * getattr(case, f"flow_{way}")
            self.require(f"candidate_{way}", sign * flow <= most * segments.on, segments.is_chosen)
        inside = self["inner_pressure"]
        points = self.segments_built(case.point_segment.array[nodes:], index := inside.coords["inner_point"])
        lower, upper = self.inner_limits(index)
        self.require(
            "candidate_pressure", inside - lower <= _BEYOND * (upper - lower) * points.on, points.is_chosen
        )
        floor = lower.take((case.segment_from.array - nodes).clip(0), case.coords["segment"])
        return mean_pressure - floor * (1 - segments.on)

    def inner_limits(self, index: pd.Index) -> list[Any]:
        """The wider of the end nodes' limits. A pipe that is never in service keeps whatever it is given."""
        case, inner, found = self.case, self.mesh.sizes["node"] + np.arange(len(index)), []
        lapse = case.point_is_unused.take(inner, index) & (self.start_pressure is not None)
        for limit, wider, widest in (
            (case.pressure_min, np.minimum, case.point_lowest),
            (case.pressure_max, np.maximum, case.point_highest),
        ):
            at_ends = (limit.take(node.array[inner], index) for node in (case.point_start, case.point_end))
            found.append(lapse.choose(widest.take(inner, index), wider(*at_ends)))
        return found
