"""What solvers need to know of a user's additions to a model: whether they are convex, and their size."""

import numpy as np
import scipy.sparse as sp
from linopy import LinearExpression, Model, QuadraticExpression

from pgflex.solvers.program import factorise_symmetric


def is_convex(expression: LinearExpression | QuadraticExpression) -> bool:
    if not isinstance(expression, QuadraticExpression):
        return True
    matrix = sp.csc_array(expression.to_matrix())
    # Without pivoting, a symmetric matrix has as many negative pivots as negative eigenvalues.
    shifted = matrix + 1e-9 * (abs(matrix).max() or 1) * sp.eye_array(matrix.shape[0], format="csc")
    factors = factorise_symmetric(shifted)
    return bool((factors.U.diagonal() > 0).all())


def scale_variables(model: Model, names: list[str]) -> None:
    """Scale the named continuous variables by the rows that they share with others, else by limits."""
    matrices = model.matrices
    names = [name for name in names if name in model.continuous and (model[name].scaling == 1).all()]
    labels = [model[name].labels.values.ravel() for name in names]
    unknown = np.isin(matrices.vlabels, np.concatenate([[], *labels]))
    rows = abs(sp.csr_array((0, len(unknown)) if matrices.A is None else matrices.A))
    entries = rows.tocoo()
    reach = np.maximum(np.abs(matrices.lb), np.abs(matrices.ub))
    # A binary's coefficient is often just a large number, and says nothing of the size.
    size = np.where(unknown | (matrices.vtypes != "C"), 0.0, 1.0)
    for use_limits in (False, False, False, True):
        others = (rows @ sp.diags_array(size)).max(axis=1).toarray().ravel() if rows.nnz else np.zeros(0)
        others = np.abs(matrices.b) if use_limits else others
        telling = unknown[entries.col] & (size[entries.col] == 0) & (others[entries.row] > 0)
        logarithms = np.log(others[entries.row[telling]] / entries.data[telling])
        count = np.bincount(entries.col[telling], minlength=len(size))
        mean = np.bincount(entries.col[telling], logarithms, len(size)) / np.maximum(count, 1)
        size = np.where(count > 0, np.minimum(np.exp(mean), reach), size)
    with np.errstate(divide="ignore"):
        by_price = 1 / np.abs(matrices.c)
    for fallback in (reach, by_price, 1.0):
        size = np.where((size > 0) & np.isfinite(size), size, fallback)
    # A small price adds up where it drives a variable to a limit that is far away.
    far = np.abs(np.where(matrices.c < 0, matrices.ub, matrices.lb))
    size = np.where(np.isfinite(far) & (matrices.c != 0), np.maximum(size, np.minimum(far, by_price)), size)

    by_label = np.ones(matrices.vlabels.max() + 1)
    by_label[matrices.vlabels] = size
    for name in names:
        model[name].scaling = model[name].labels.copy(data=1 / by_label[model[name].labels.values])
