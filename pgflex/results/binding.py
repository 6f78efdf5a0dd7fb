"""The limits that bind. A solve records them in the attribute `binding`, as JSON."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.kinds import is_result, is_simulation
from pgflex.errors import CaseError
from pgflex.options.methods import RELAXED
from pgflex.results.whole import is_selection

COLUMNS = {"limit": object, "where": object, "steps": int, "value": float, "unit": object}
_IN_ENVELOPES = ("pressure_", "ratio_", "compressor_")  # limits from which a relaxation is built


def binding(result: xr.Dataset) -> pd.DataFrame:
    if not is_result(result):
        raise CaseError("binding needs a result of pgflex.solve. For a case, solve it first.")
    if is_simulation(result):
        raise CaseError("A simulation has no duals. For the limits that it breaks, use violations().")
    if result["status"].ndim:
        raise CaseError("binding needs one result, or a sweep. Select one first.")
    if result.sizes.get("time") != result.attrs.get("steps"):
        raise CaseError("What binds is recorded for all steps together. Use binding before you select times.")
    return recorded_binding(result.attrs, result)


def recorded_binding(attrs: Mapping, dataset: xr.Dataset) -> pd.DataFrame:
    """Read the record in the settings of a result, or of one point of a sweep."""
    if "binding" not in attrs:
        raise CaseError(
            "A rolling run has no duals for its whole horizon. Use binding on a solve of one window."
            if attrs.get("message", "").startswith("joined from")
            else "The result has no record of what binds: its solver gave no duals, or it was saved by the "
            "first release. Solve it again."
        )
    if is_selection(dataset, attrs):
        dim = "scenario" if "first_stage" in attrs else "period"
        raise CaseError(
            f"What binds is recorded for all {dim}s together. Use binding before you select a {dim}."
        )
    table = pd.DataFrame(json.loads(attrs["binding"]), columns=list(COLUMNS)).astype(COLUMNS)
    if attrs["method"] in RELAXED:
        table.loc[[name.startswith(_IN_ENVELOPES) for name in table["limit"]], "value"] = np.nan
    table["unit"] = [_per(unit) for unit in table["unit"]]
    return table.sort_values(["value", "steps"], ascending=False, ignore_index=True)


def _per(unit: str) -> str:
    return "currency" if unit in ("", "1") else f"currency/({unit})" if "/" in unit else f"currency/{unit}"
