"""Linear expressions with operators, over any labelled dimensions.

Each operation in linopy takes milliseconds whatever its size. These take microseconds, and become linopy's
only as parts of a whole model.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pgflex.algebra.values import Coords, Values, joined, laid_out, rank_in_group


@dataclass(frozen=True, eq=False)
class Expression:
    """`labels` and `coefficients` have an axis of terms after those of `coords`. A label of -1 is no term."""

    coords: Coords
    labels: np.ndarray
    coefficients: np.ndarray
    constant: np.ndarray
    __array_ufunc__ = None  # so that `values * expression` comes here

    @classmethod
    def of(cls, given: Any, like: Coords | None = None) -> "Expression":
        if isinstance(given, Expression):
            return given
        values = Values.of(given, like or {})
        none = np.zeros((*values.array.shape, 0))
        return cls(values.coords, none.astype(int), none, values.array.astype(float))

    def _mapped(self, coords: Coords, function: Any) -> "Expression":
        return Expression(coords, *map(function, (self.labels, self.coefficients, self.constant)))

    def over(self, coords: Coords) -> "Expression":
        return self._mapped(coords, lambda array: laid_out(array, self.coords, coords))

    def __add__(self, other: Any) -> "Expression":
        other = Expression.of(other, self.coords)
        coords = joined(self.coords, other.coords)
        left, right = self.over(coords), other.over(coords)
        labels = np.concatenate([left.labels, right.labels], axis=-1)
        coefficients = np.concatenate([left.coefficients, right.coefficients], axis=-1)
        return Expression(coords, labels, coefficients, left.constant + right.constant)

    def __mul__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            raise TypeError("A product of two expressions is not linear. State it as a nonlinear law.")
        values = Values.of(other, self.coords)
        coords = joined(self.coords, values.coords)
        own, factor = self.over(coords), laid_out(values.array, values.coords, coords)
        terms = slice(None if factor.any() else 0)  # none are left of a term that is switched off
        coefficients = own.coefficients[..., terms] * factor[..., None]
        return Expression(coords, own.labels[..., terms], coefficients, np.asarray(own.constant * factor))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expression":
        return self * -1

    def __sub__(self, other: Any) -> "Expression":
        return self + -Expression.of(other, self.coords)

    def __rsub__(self, other: Any) -> "Expression":
        return -self + other

    def __truediv__(self, other: Any) -> "Expression":
        return self * (1 / other)

    def __pow__(self, exponent: int) -> "Square":
        assert exponent == 2, "only a square can be a cost"
        return Square(self, self)

    def __le__(self, other: Any) -> "Relation":
        return Relation(self - other, "<=")

    def __ge__(self, other: Any) -> "Relation":
        return Relation(self - other, ">=")

    def __eq__(self, other: Any) -> "Relation":  # type: ignore[override]
        return Relation(self - other, "=")

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Its value, for those of the variables by label."""
        return np.where(self.labels >= 0, self.coefficients * values[self.labels], 0).sum(-1) + self.constant

    def _axis(self, dim: str) -> int:
        return list(self.coords).index(dim)

    def _with(self, dim: str, index: pd.Index | None) -> Coords:
        """The coordinates with `index` in place of `dim`, or without it."""
        indexes = (index if name == dim else own for name, own in self.coords.items())
        return {str(each.name): each for each in indexes if each is not None}

    def take(self, dim: str, positions: np.ndarray | int, index: pd.Index | None = None) -> "Expression":
        """The entries at `positions` along `dim`, as the new dimension `index`."""
        return self._mapped(self._with(dim, index), lambda array: array.take(positions, self._axis(dim)))

    def step(self, position: int) -> "Expression":
        return self.take("time", position)

    def previous(self) -> "Expression":
        """One step earlier. The first step gets the last."""
        return self.take("time", np.arange(len(self.coords["time"])) - 1, self.coords["time"])

    def sum_at(self, dim: str, places: np.ndarray, index: pd.Index) -> "Expression":
        """Along `dim`, add up the entries at their `places` in `index`. One at -1 goes nowhere."""
        kept = np.flatnonzero(places >= 0)
        slot = rank_in_group(places[kept])
        members = np.full((len(index), slot.max(initial=-1) + 1), len(places))
        members[places[kept], slot] = kept
        axis = self._axis(dim)

        def gathered(array: np.ndarray, nothing: int) -> np.ndarray:
            found = np.moveaxis(_padded(array, axis, nothing).take(members, axis), axis + 1, -1)
            return found.reshape(*found.shape[: len(self.coords)], np.prod(found.shape[len(self.coords) :]))

        terms = gathered(self.labels, -1), gathered(self.coefficients, 0)
        return Expression(self._with(dim, index), *terms, gathered(self.constant, 0).sum(-1))

    def sum(self, dim: str) -> "Expression":
        everywhere = np.zeros(len(self.coords[dim]), dtype=int)
        return self.sum_at(dim, everywhere, pd.RangeIndex(1, name=dim)).take(dim, 0)

    def packed(self) -> "Expression":
        """The same, with as few slots for terms as its longest entry needs."""
        is_used = (self.labels >= 0) & (self.coefficients != 0)
        count = is_used.sum(-1, keepdims=True)
        slots = np.arange(count.max(initial=1)) < count  # linopy needs a slot even where there is no term
        labels, coefficients = np.full(slots.shape, -1, self.labels.dtype), np.zeros(slots.shape)
        labels[slots], coefficients[slots] = self.labels[is_used], self.coefficients[is_used]
        return Expression(self.coords, labels, coefficients, self.constant)


def _padded(array: np.ndarray, axis: int, value: int) -> np.ndarray:
    one_more = np.full((*array.shape[:axis], 1, *array.shape[axis + 1 :]), value, array.dtype)
    return np.concatenate([array, one_more], axis)


@dataclass(frozen=True)
class Relation:
    """`difference` is at most, at least or equal to zero."""

    difference: Expression
    sign: str


@dataclass(frozen=True)
class Square:
    """`left * right`, where `left` is `right` times a weight."""

    left: Expression
    right: Expression
    __array_ufunc__ = None

    def __mul__(self, weight: Any) -> "Square":
        left = self.left * weight
        return Square(left, self.right.over(left.coords))

    __rmul__ = __mul__
