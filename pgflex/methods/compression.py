"""The law of compressor power, its tangent, and planes on either side of it."""

from operator import itemgetter
from typing import Any

import numpy as np

from pgflex.algebra.expressions import Expression
from pgflex.components.compressor import Compression
from pgflex.mesh.topology import places
from pgflex.methods.runner import Solution
from pgflex.model.linear import LinearModel
from pgflex.solvers.laws import PowerOfRatio
from pgflex.solvers.program import Affine, Nonlinear


def arguments(law: Compression) -> tuple[Expression, ...]:
    return tuple(part.over(law.power.coords) for part in (law.work, law.machine.outlet, law.machine.inlet))


def power_laws(model: LinearModel) -> tuple[Nonlinear, ...]:
    if (law := model.compression) is None:
        return ()
    value, *parts = (
        Affine.of(each.labels, each.coefficients, each.constant) for each in (law.power, *arguments(law))
    )
    applies, exponents = (each.over(law.power.coords).ravel() for each in (law.applies, law.exponent))
    return tuple(
        Nonlinear(PowerOfRatio(exponent), value, tuple(parts)).mapped(
            itemgetter(applies & (exponents == exponent))
        )
        for exponent in np.unique(exponents[applies]).tolist()
    )


def missed_tangent(law: Compression, at: Solution) -> Expression:
    """The power less the law's tangent at a solution."""
    function, parts = PowerOfRatio(law.exponent.over(law.power.coords)), arguments(law)
    point = [at(part) for part in parts]
    steps = (
        slope * (part - value)
        for slope, part, value in zip(function.gradient(*point), parts, point, strict=True)
    )
    return (law.power - sum(steps, Expression.of(function.value(*point), law.power.coords))) * law.applies


def add_power_envelope(model: LinearModel) -> None:
    """McCormick's planes for work times head, h = r^exponent - 1, with planes for h in the pressures."""
    if (law := model.compression) is None:
        return
    case, inlet, outlet = model.case, law.machine.inlet, law.machine.outlet
    lowest, highest = _inlet_range(model)
    low, high = case.ratio_min, case.ratio_max
    least_head, most_head = low**law.exponent - 1, high**law.exponent - 1
    # The head is concave in the ratio r, and r - low = (outlet - low inlet) / inlet.
    chord = (most_head - least_head) / np.maximum(high - low, np.finfo(float).tiny)
    under = [
        least_head + chord / highest * (outlet - low * inlet),
        most_head - chord / lowest * (high * inlet - outlet),
    ]
    over = least_head + law.exponent * low ** (law.exponent - 1) / lowest * (outlet - low * inlet)
    least = law.work_per_flow * case.compressor_flow_min * ~law.machine.runs.is_chosen
    is_limited = np.isfinite(case.compressor_flow_max)
    most = law.work_per_flow * is_limited.choose(case.compressor_flow_max, 0)

    def require(name: str, excess: Expression, where: Any = True) -> None:
        model.require(f"envelope_power_{name}", excess <= 0, where=law.applies & where)

    require("least", law.work * least_head - law.power)
    require("most", law.power - law.work * most_head)
    for number, head in enumerate(under):
        require(f"below_{number}", law.work * least_head + least * (head - least_head) - law.power, least > 0)
        require(
            f"below_{number + 2}", law.work * most_head + most * (head - most_head) - law.power, is_limited
        )
    require("above_0", law.power - law.work * most_head - least * (over - most_head), least > 0)
    require("above_1", law.power - law.work * least_head - most * (over - least_head), is_limited)


def _inlet_range(model: LinearModel) -> tuple[Any, Any]:
    """Over both ends, since either may be the inlet."""
    case, index = model.case, model.case.coords["compressor"]
    ends = [places(model.mesh, f"compressor_{side}") for side in ("from", "to")]
    lowest, highest = (
        [each.take(end, index) for end in ends] for each in (case.point_lowest, case.point_highest)
    )
    return np.minimum(*lowest), np.maximum(*highest)
