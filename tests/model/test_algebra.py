"""Expressions, and the nonlinear laws."""

import linopy
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.algebra.values import Values
from pgflex.solvers.call import SolverCall
from pgflex.solvers.choice import run_solver
from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.laws import Function, Inflows, PowerOfRatio, Product, SignedSquare
from pgflex.solvers.program import Affine, MatrixProgram, Nonlinear

SCENARIO, TIME = pd.Index(["dry", "wet"], name="scenario"), pd.RangeIndex(3, name="time")
NODE = pd.Index(list("abcd"), name="node")
RNG = np.random.default_rng(0)


def random(*indexes):
    return xr.DataArray(RNG.uniform(1, 2, [len(index) for index in indexes]), list(indexes))


@pytest.fixture(scope="module")
def variables():
    """Two expressions, the values of all variables by label, and the same two as arrays."""
    model = linopy.Model()
    added = [model.add_variables(coords=coords) for coords in ([SCENARIO, TIME, NODE], [TIME, NODE])]
    values = RNG.normal(size=36)
    terms = [each.labels.values[..., None] for each in added]
    expressions = (
        Expression(dict(each.indexes), labels, np.ones(labels.shape), np.zeros(each.shape))
        for each, labels in zip(added, terms, strict=True)
    )
    return *expressions, values, *(each.labels.copy(data=values[each.labels]) for each in added)


def assert_same(expression, values, array):
    assert expression(values) == pytest.approx(array.transpose(*expression.coords).values)


def test_operators_agree_with_xarray_over_a_leading_dimension(variables):
    x, y, values, x_array, y_array = variables
    weight, offset = random(NODE, SCENARIO), random(TIME)
    expression = 2 - Values.of(weight, {}) * (x - y / 4) + offset
    assert list(expression.coords) == ["scenario", "time", "node"]
    assert_same(expression, values, 2 - weight * (x_array - y_array / 4) + offset)
    assert_same(x.previous() - y.step(-1), values, x_array.roll(time=1) - y_array.isel(time=-1, drop=True))
    assert_same(x.sum("time").packed(), values, x_array.sum("time"))


def test_entries_are_picked_and_summed_by_place(variables):
    x, _, values, array, _ = variables
    zones = pd.RangeIndex(3, name="zone")
    summed = (x + 1).sum_at("node", np.array([2, 0, -1, 2]), zones)(values)
    a, b, _, d = np.moveaxis(array.values + 1, -1, 0)
    assert summed == pytest.approx(np.stack([b, 0 * b, a + d], axis=-1))
    assert x.take("node", np.array([3, 3, 0]), zones)(values) == pytest.approx(array.values[..., [3, 3, 0]])


def test_labels_that_differ_are_refused(variables):
    x, y, *_ = variables
    reverse = NODE[::-1]
    for wrong in (lambda: x * random(reverse), lambda: x + y.take("node", np.arange(4)[::-1], reverse)):
        with pytest.raises(ValueError, match="labels of 'node' differ"):
            wrong()
    with pytest.raises(ValueError, match="does not fit"):
        x * np.ones(3)
    with pytest.raises(TypeError, match="not linear"):
        x * y


class Growth(Function):
    """base × exp(rate): a law that no bridge has heard of."""

    def value(self, base, rate):
        return base * np.exp(rate)

    def gradient(self, base, rate):
        return np.exp(rate), base * np.exp(rate)

    def curvature(self, base, rate):
        one, half = np.ones(len(base)), np.exp(rate) / 2
        return [(half, (one, one)), (-half, (one, -one)), (base * np.exp(rate), (0 * one, one))]


def program(nonlinear, linear, lower=-np.inf, upper=np.inf):
    width = len(linear)
    box = np.full(width, lower), np.full(width, upper), np.zeros(width, dtype=bool)
    rows = sp.csr_array((0, width)), np.zeros(0), np.zeros(0)
    return MatrixProgram(np.array(linear, float), sp.csr_array((width, width)), 0.0, *box, *rows, nonlinear)


def test_derivatives_match_finite_differences():
    def affine(constant=0.0):
        return Affine(
            sp.csr_array(RNG.normal(size=(4, 6)) * (RNG.random((4, 6)) < 0.5)), np.full(4, constant)
        )

    laws = (
        Nonlinear(SignedSquare(), affine(), (affine(), affine(20.0))).balanced(),
        Nonlinear(Growth(), affine(), (affine(), affine())),
        Nonlinear(PowerOfRatio(0.23), affine(), (affine(), affine(9.0), affine(7.0))).balanced(),
        Nonlinear(Product(), affine(), (affine(), affine())).balanced(),
        Nonlinear(Inflows(), affine(), tuple(affine() for _ in range(6)), scale=3.0).balanced(),
    )
    derivatives = Derivatives(program(laws, np.ones(6)))
    x, direction, weights = RNG.normal(size=6), 1e-6 * RNG.normal(size=6), RNG.normal(size=20)

    def slope(function):
        return pytest.approx((function(x + direction) - function(x - direction)) / 2, rel=1e-5, abs=1e-12)

    lower = sp.coo_array((derivatives.hessian(x, weights, 1.0), derivatives.hessianstructure())).toarray()
    assert derivatives.slopes(x) @ direction == slope(derivatives.constraints)
    assert (lower + np.tril(lower, -1).T) @ direction == slope(lambda x: weights @ derivatives.slopes(x))


def test_ipopt_takes_a_law_that_it_does_not_know():
    # The least of exp(r) - 2 r is at r = ln 2.
    value, rate = (Affine(sp.csr_array(row), np.zeros(1)) for row in np.eye(2)[:, None])
    one = Affine(sp.csr_array((1, 2)), np.ones(1))
    answer = run_solver(
        "ipopt", program((Nonlinear(Growth(), value, (one, rate)),), [1, -2], -5, 5), SolverCall()
    )
    assert answer.x == pytest.approx([2, np.log(2)], rel=1e-3)
