"""The proof that an outage changes nothing: it only narrows bounds, and the intact optimum is within them.

Being idle is not enough, since an outage also ends duties, such as a plant's costs or a compressor's ratio.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from pgflex.check.base import TOLERANCES
from pgflex.components import COMPONENTS
from pgflex.methods.runner import Runner
from pgflex.model.statements import Bounds, Statement, Variables
from pgflex.options import ModelOptions
from pgflex.pipeline import build_model
from pgflex.studies.screen.rest import Rest

_IDLE = 1e-4  # in a solver's units, and so a few millionths of the demand: what it leaves in place of zero


def changes_nothing(rest: Rest, broken: Rest, intact: xr.Dataset, table: str, label: str) -> bool:
    """Tell whether `intact`, the best schedule for `rest`, is also the best for `broken`."""
    flows = [each.name for each in COMPONENTS[table].variables if each.unit in ("kg/s", "MW")]
    own = (
        intact[name].sel({table: label}) for name in flows if name in intact and table in intact[name].dims
    )
    if rest.options.get("customise") or any(abs(each).max() > TOLERANCES["MW"] for each in own):
        return False
    options = ModelOptions.among(rest.options)
    old, new = (build_model(each.case, options, Runner(), each.seam).linear for each in (rest, broken))
    return (
        _are_equal(vars(old.cost).values(), vars(new.cost).values())
        and [each.name for each in old.statements] == [each.name for each in new.statements]
        and all(_still_allows(*pair, intact) for pair in zip(old.statements, new.statements, strict=True))
    )


def _still_allows(old: Statement, new: Statement, intact: xr.Dataset) -> bool:
    """Whether the `new` statement is the old one, or a narrower range around the intact values."""
    if _are_equal(_arrays(old), _arrays(new)):
        return True
    if not (isinstance(old, Variables) and isinstance(new, Variables) and old.name in intact):
        return False
    values, is_same = intact[old.name].values, (new.lower == old.lower) & (new.upper == old.upper)
    is_narrower = (new.lower >= old.lower) & (new.upper <= old.upper)
    is_within = np.abs(values - values.clip(new.lower, new.upper)) * old.scaling <= _IDLE
    return bool((is_same | (is_narrower & is_within)).all())


def _arrays(statement: Statement) -> tuple:
    if isinstance(statement, Bounds):
        return statement.lower, statement.upper
    rows = statement.rows
    return statement.sign, statement.applies, rows.labels, rows.coefficients, rows.constant


def _are_equal(ours: Iterable, theirs: Iterable) -> bool:
    return all(map(np.array_equal, ours, theirs))
