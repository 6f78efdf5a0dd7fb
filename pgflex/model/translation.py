"""A model as a program. linopy translates the first of each structure, and the rest change only numbers."""

import numpy as np
import scipy.sparse as sp

from pgflex.model.cost import Cost
from pgflex.model.linear import LinearModel
from pgflex.model.statements import Bounds, Constraints, Statements, Variables
from pgflex.solvers.presolve import fix_integers
from pgflex.solvers.program import Nonlinear
from pgflex.solvers.scaled import Numbers, ScaledModel, Translation, translate

_MOST_TRANSLATIONS = 8  # each holds a linopy model. One solve seldom returns to more


def scale_model(model: LinearModel, nonlinear: tuple[Nonlinear, ...] = ()) -> ScaledModel:
    # At steps of seconds, the linepack's coefficients would hide an error in the balance.
    scaled = ScaledModel(
        *_translated(model), nonlinear, model.cost.constant, model.scales.total_cost, ("gas_balance",)
    )
    if model.chosen is not None and scaled.program.integer.any():
        scaled.program = fix_integers(scaled.program, scaled.to_columns(model.chosen))
    return scaled


def _translated(model: LinearModel) -> tuple[Translation, Numbers]:
    statements, translations = model.statements, model.translations
    if not statements.is_complete:
        return translate(statements.model)
    if translation := translations.pop(structure := statements.structure, None):
        numbers = renumbered(translation, statements)
    else:
        translation, numbers = translate(statements.model)
    translations[structure] = translation
    if len(translations) > _MOST_TRANSLATIONS:
        del translations[next(iter(translations))]
    return translation, numbers


def renumbered(translation: Translation, statements: Statements) -> Numbers:
    """The numbers that linopy would give, to the last digit. Each variable's label is its column."""
    scale, lower, upper = (np.full(statements.label_count, each) for each in (1.0, -np.inf, np.inf))
    for part in statements.parts:
        if isinstance(part, Bounds):
            labels = part.variable.labels[..., 0]
            lower[labels], upper[labels] = part.within(lower[labels], upper[labels])
            if isinstance(part, Variables):
                scale[labels] = 1 if part.is_integer else part.scaling
    rows, limits = _rows(
        translation, [part for part in statements.parts if isinstance(part, Constraints)], scale
    )
    cost = statements.cost
    return Numbers(scale, cost.scaling, lower * scale, upper * scale, rows, limits, *_objective(cost, scale))


def _rows(
    translation: Translation, parts: list[Constraints], scale: np.ndarray
) -> tuple[sp.csr_array, np.ndarray]:
    if not parts:
        return sp.csr_array((0, len(scale))), np.zeros(0)
    used = [(part.rows.labels >= 0) & (part.rows.coefficients != 0) for part in parts]
    labels = np.concatenate([part.rows.labels[each] for part, each in zip(parts, used, strict=True)])
    data = np.concatenate([part.rows.coefficients[each] for part, each in zip(parts, used, strict=True)])
    ends = np.cumsum(np.concatenate([[0], *(each.sum(axis=-1).ravel() for each in used)]))
    rows = sp.csr_array((data, labels, ends), (len(ends) - 1, len(scale)))[translation.row_labels]
    rows.sum_duplicates()
    rows.eliminate_zeros()
    rows.data /= scale[rows.indices]
    return rows, np.concatenate([part.limit.ravel() for part in parts])[translation.row_labels]


def _objective(cost: Cost, scale: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
    """c and Q of ½ xᵀQx + cᵀx."""
    first, second, coefficients, is_linear = cost.first, cost.second, cost.coefficients, cost.second < 0
    linear = np.bincount(
        first[is_linear], (coefficients / scale[first] * cost.scaling)[is_linear], len(scale)
    )
    row, column = np.append(
        [first[~is_linear], second[~is_linear]], [second[~is_linear], first[~is_linear]], axis=1
    )
    values = np.tile(coefficients[~is_linear], 2) * (1 / scale[row]) * (1 / scale[column]) * cost.scaling
    return linear, sp.csr_array((values, (row, column)), (len(scale), len(scale)))
