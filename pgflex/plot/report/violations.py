"""List what the replays of a report break, each with its place and its step on the map."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.schema import outer_dim
from pgflex.case.time import time_step
from pgflex.components import COMPONENTS
from pgflex.simulator.verdict import amount, violation_table


def violations(result: xr.Dataset, replays: Sequence[xr.Dataset]) -> Iterator[dict]:
    """Give each violation's `cells` in the table, and the `scenario`, `step` and `place` that it leads to."""
    for scenario, replayed in enumerate(replays):
        step = time_step(replayed)
        clock = "%H:%M:%S" if step.seconds % 60 else "%H:%M"
        for row in _rows(replayed):
            cells = {
                "limit": row["limit"],
                "where": row["where"],
                "by up to": amount(row["size"], row["unit"]) if "size" in row else "",
                "worst": f"{row['time']:%Y-%m-%d {clock}} to {row['time'] + step:{clock}}",
                "begins": f"{row['first']:%Y-%m-%d {clock}}",
                "minutes": row["steps"] * step.total_seconds() / 60 if "steps" in row else None,
            }
            cells |= {dim: str(result[dim].values[scenario])} if (dim := outer_dim(result)) else {}
            shown = int(np.searchsorted(result.indexes["time"], row["time"], side="right")) - 1
            yield {"cells": cells, "scenario": scenario, "step": shown, "place": _place(result, row["where"])}


def _rows(replayed: xr.Dataset) -> Iterator[dict]:
    """A collapse comes first. It need not break any limit."""
    if "collapse_at" in replayed.attrs:
        time = pd.Timestamp(replayed.attrs["collapse_time"])
        yield {"limit": "collapse", "where": replayed.attrs["collapse_at"], "time": time, "first": time}
    yield from violation_table(replayed).to_dict("records")


def _place(result: xr.Dataset, where: str) -> tuple[str, str] | None:
    """The table and the label on the map. What is not drawn, such as a supplier, is at its node or bus."""
    table, _, label = where.partition(" ")
    if table not in COMPONENTS or label not in result.indexes[table]:
        return None
    field = COMPONENTS[table].fields[0]
    if COMPONENTS[table].joins or not field.refers:
        return table, label
    return field.refers, result[field.name].sel({table: label}).values.item(0)
