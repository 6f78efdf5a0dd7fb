"""Programs whose rows may be missed at a price. They always have an interior, and independent rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pgflex.solvers.program import Affine, MatrixProgram


def with_slack(program: MatrixProgram, price: np.ndarray) -> tuple[MatrixProgram, sp.csr_array]:
    """Give each finite side of each row a priced slack. Also returns the slacks' part of the rows.

    `price` has a value for each linear row, and may go on with one for each nonlinear row. At an infinite
    price a row gets none.
    """
    below, above = (
        np.flatnonzero(np.isfinite(limit[: len(price)]) & np.isfinite(price))
        for limit in program.all_row_limits()
    )
    rows, width = np.append(below, above), len(program.linear)
    program = program.plus_columns(price[rows], np.zeros(len(rows)), np.full(len(rows), np.inf))
    signs = np.append(np.ones(len(below)), -np.ones(len(above)))
    ends = np.cumsum([len(program.row_lower), *map(len, program.nonlinear)])
    slack = sp.csr_array((signs, (rows, width + np.arange(len(rows)))), shape=(ends[-1], len(program.linear)))
    nonlinear = tuple(
        replace(part, value=Affine(part.value.matrix + slack[first:end], part.value.constant))
        for part, first, end in zip(program.nonlinear, ends[:-1], ends[1:], strict=True)
    )
    return replace(program, rows=program.rows + slack[: ends[0]], nonlinear=nonlinear), slack[: len(price)]
