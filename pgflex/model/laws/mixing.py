"""The laws of a blend: how hydrogen mixes, and how much of it an amount of the blend holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pgflex.algebra.expressions import Expression, Relation
from pgflex.errors import CaseError
from pgflex.model.linear import Law, LinearModel, nonlinear
from pgflex.solvers.laws import Inflows, Product
from pgflex.solvers.program import Affine, Nonlinear

_LOOSELY = 0.05


class _OfBlend(Law):
    called = "mixing of hydrogen"

    def arguments_in(self, result: xr.Dataset) -> list[np.ndarray]:
        raise CaseError(
            "linearisation cannot be used with track_hydrogen, since a result lacks the helper variables "
            "of mixing. Use problem.relaxation('pelp'), or solve with the method 'slp'."
        )


@dataclass(frozen=True, eq=False)
class Mixing(_OfBlend):
    """In each row, `value` is the sum of inflow times `weight` over the row's feeds.

    Only a positive `flow` is an inflow. In a well-mixed cell, a weight is the feed's share less the cell's.
    """

    name: str
    value: Expression  # over time and row
    flow: Expression  # over time and feed, as is the next
    weight: Expression
    row: np.ndarray  # of each feed
    slow_flow: float
    scale: float  # of a row, in kg/s
    implied: Sequence[Relation]  # what is linear and follows from it

    unit, tolerance = "kg/s", 2e-5

    @property
    def arguments(self) -> tuple[Expression, ...]:
        return self.flow / self.slow_flow, self.weight * self.slow_flow

    def steps(self) -> list[tuple[Expression, str]]:
        """The shares are held back only a little, or they would push slow flows to and fro."""
        return [(self.flow, "kg/s"), (_LOOSELY * self.weight, "share")]

    def exact(self) -> tuple[Nonlinear, ...]:
        """Rows with the same number of feeds share a function."""
        counts, order = np.bincount(self.row), np.argsort(self.row, kind="stable")
        flow, weight = self.arguments
        whole = nonlinear(Inflows(), self.value, flow, weight)
        steps = np.arange(len(whole) // len(counts))[:, None]

        def at(part: Affine, positions: np.ndarray) -> Affine:
            return part[(steps * (len(part.constant) // len(steps)) + positions).ravel()]

        found = []
        for count in np.unique(counts):
            rows = np.flatnonzero(counts == count)
            feeds = order[(counts.cumsum() - counts)[rows] + np.arange(count)[:, None]]
            pairs = tuple(at(part, each) for each in feeds for part in whole.arguments)
            found.append(Nonlinear(Inflows(), at(whole.value, rows), pairs, scale=self.scale))
        return tuple(found)

    def missed_tangent(self, point: Sequence[np.ndarray]) -> Expression:
        (flow, weight), (by_flow, by_weight) = self.arguments, Inflows().gradient(*point)
        tangent = by_flow * (flow - point[0]) + by_weight * weight
        return self.value - tangent.sum_at("feed", self.row, list(self.value.coords.values())[-1])

    def add_envelope(self, model: LinearModel) -> tuple[str, ...]:
        for number, relation in enumerate(self.implied):
            model.require(f"{self.envelope}{number}", relation)
        return ()


@dataclass(frozen=True, eq=False)
class Portion(_OfBlend):
    """`part = share * whole`, for a share from 0 to `most`, and a whole that is within `span`."""

    name: str
    unit: str
    tolerance: float
    part: Expression
    share: Expression
    whole: Expression
    most: Any
    span: tuple[Any, Any] = (0, np.inf)

    @property
    def arguments(self) -> tuple[Expression, ...]:
        return self.share, self.whole

    def steps(self) -> list[tuple[Expression, str]]:
        return []

    def exact(self) -> tuple[Nonlinear, ...]:
        return (nonlinear(Product(), self.part, *self.arguments),)

    def missed_tangent(self, point: Sequence[np.ndarray]) -> Expression:
        return self.part - point[0] * self.whole - point[1] * (self.share - point[0])

    def add_envelope(self, model: LinearModel) -> tuple[str, ...]:
        """McCormick's planes."""
        for side, sign, end in zip(("low", "high"), (1, -1), self.span, strict=True):
            if np.any(getattr(end, "array", end) < np.inf):
                above, below = self.part - end * self.share, self.most * (self.whole - end)
                model.require(f"{self.envelope}{side}_0", sign * above >= 0)
                model.require(f"{self.envelope}{side}_1", sign * (below - above) >= 0)
        return ()
