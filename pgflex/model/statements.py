"""A model's variables, constraints and cost as plain arrays, and the linopy model that they make."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import linopy
import numpy as np
import xarray as xr
from linopy.constants import TERM_DIM

from pgflex.algebra.expressions import Expression
from pgflex.algebra.values import Coords
from pgflex.errors import CaseError
from pgflex.model.cost import Cost


@dataclass(frozen=True)
class Bounds:
    """Narrower bounds on a variable. They never leave the old range, which a user may have set."""

    name: str
    variable: Expression
    lower: np.ndarray
    upper: np.ndarray

    @property
    def structure(self) -> Hashable:
        return self.name

    def within(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.lower.clip(lower, upper), self.upper.clip(lower, upper)

    def add_to(self, model: linopy.Model) -> None:
        old, coords = model[self.name], self.variable.coords
        lower, upper = self.within(*(each.transpose(*coords).values for each in (old.lower, old.upper)))
        old.update(lower=_labelled(lower, coords), upper=_labelled(upper, coords))


@dataclass(frozen=True)
class Variables(Bounds):
    """A solver sees them times `scaling`."""

    scaling: float
    is_integer: bool

    @property
    def structure(self) -> Hashable:
        has_gaps = bool(np.isnan(self.lower).any() or np.isnan(self.upper).any())
        return self.name, _labels(self.variable.coords), self.is_integer, has_gaps

    def add_to(self, model: linopy.Model) -> None:
        lower, upper = (_labelled(each, self.variable.coords) for each in (self.lower, self.upper))
        kind: dict = {"integer": True} if self.is_integer else {"scaling": self.scaling}
        _require_unused(self.name, model.variables)
        added = model.add_variables(lower, upper, name=self.name, **kind)
        assert np.array_equal(added.labels, self.variable.labels[..., 0]), "linopy numbers them in order"


@dataclass(frozen=True)
class Constraints:
    """Where they apply, `rows` are at most, at least or equal to zero."""

    name: str
    rows: Expression
    sign: str
    applies: np.ndarray

    @property
    def limit(self) -> np.ndarray:
        return np.where(self.applies, -self.rows.constant, 0)

    @property
    def structure(self) -> Hashable:
        has_terms = (self.rows.labels >= 0).any(axis=-1)  # linopy drops a row that has none
        is_finite = bool(np.isfinite(self.limit).all() and np.isfinite(self.rows.coefficients).all())
        rows = np.packbits([self.applies, has_terms]).tobytes()
        return self.name, _labels(self.rows.coords), self.sign, rows, is_finite

    def add_to(self, model: linopy.Model) -> None:
        coords, shape = self.rows.coords, self.applies.shape
        dims, terms = tuple(coords), (*coords, TERM_DIM)
        data = {"vars": (terms, self.rows.labels), "coeffs": (terms, self.rows.coefficients)}
        data |= {"sign": (dims, np.full(shape, self.sign)), "scaling": (dims, np.ones(shape))}
        data["rhs"] = dims, self.limit
        constraint = linopy.Constraint(xr.Dataset(data, coords), model, skip_broadcast=True)
        mask = None if self.applies.all() else _labelled(self.applies, coords)
        _require_unused(self.name, model.constraints)
        model.add_constraints(constraint, name=self.name, mask=mask)


class Statements:
    """linopy takes milliseconds for each, so it gets them only when `model` is asked for.

    Models of one `structure` differ only in their numbers. A sweep has linopy build just the first of them.
    """

    def __init__(self, cost: Cost, given: linopy.Model | None = None) -> None:
        """They are added to a `given` model, which a user may have changed in any way."""
        self.parts: list[Bounds | Constraints] = []
        self.cost, self.is_complete, self._model = cost, given is None, given
        self.label_count = 0 if given is None else given.shape[1]  # a removed variable's labels stay taken
        self._original: Statements | None = None

    def copy(self) -> Self:
        """One that may be added to. The original may then no longer be."""
        other = copy.copy(self)
        other.parts, other._original, other._model = list(self.parts), self._original or self, None
        return other

    def add(self, part: Bounds | Constraints | Cost) -> None:
        """A cost takes the place of the one before."""
        if isinstance(part, Cost):
            self.cost = part
        else:
            self.parts.append(part)
            self.label_count += part.lower.size if isinstance(part, Variables) else 0
        self._model = None

    @property
    def structure(self) -> Hashable:
        return tuple(part.structure for part in self.parts)

    @property
    def model(self) -> linopy.Model:
        if self._model is None:
            original = self._original
            model = original.model.copy(deep=False) if original else linopy.Model()
            for part in self.parts[len(original.parts) if original else 0 :]:
                part.add_to(model)
            if not original or self.cost is not original.cost:
                self.cost.add_to(model)
            self._model = model
        return self._model


def _require_unused(name: str, taken: linopy.Variables | linopy.Constraints) -> None:
    if name in taken:
        raise CaseError(
            f"The method needs the name {name!r}, which you have added to the model. Rename yours."
        )


def _labelled(values: Any, coords: Coords) -> xr.DataArray:
    return xr.DataArray(values, coords, tuple(coords))


def _labels(coords: Coords) -> Hashable:
    return tuple((dim, *np.asarray(index).tolist()) for dim, index in coords.items())
