"""Find whether the schedule holds, for the top of the report."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.scenarios import scenarios_of
from pgflex.case.schema import outer_dim
from pgflex.case.time import time_step
from pgflex.simulator.replay import replay
from pgflex.simulator.verdict import holds

# A default replay has steps of a minute and segments of 5 km. Within these sizes it takes a few seconds.
_MOST_STEPS = 5_000
_MOST_VALUES = 2_000_000  # steps times nodes and segments
_SEGMENT_KM = 5
_OUTCOMES = {"Holds": "holds", "Does not hold": "breaks"}


@dataclass(frozen=True)
class Verdict:
    text: str
    replays: Sequence[xr.Dataset] = ()  # one for each scenario
    worst: xr.Dataset | None = None

    @property
    def outcome(self) -> str:
        """The style sheet has a class of this name."""
        return next((name for start, name in _OUTCOMES.items() if self.text.startswith(start)), "open")


def judge(result: xr.Dataset) -> Verdict:
    if "violation_limit" in result:
        return Verdict(result.attrs["verdict"], [result], result if "planned_pressure" in result else None)
    if "verdict" not in result.attrs:
        return _by_replay(result)
    own = Verdict(str(result.attrs["verdict"]))
    return replace(_by_replay(result), text=own.text) if own.outcome == "breaks" else own


def _by_replay(result: xr.Dataset) -> Verdict:
    if "pipe" not in result.dims:
        return Verdict("There are no pipes, so there is nothing for a replay to judge.")
    scenarios, dim = scenarios_of(result), outer_dim(result)
    advice = (
        f"For a verdict, replay each {dim}, as in pgflex.replay(result.isel({dim}=0))."
        if dim
        else "For a verdict, run pgflex replay on the result's file, or call pgflex.replay(result)."
    )
    if not _is_cheap(result, len(scenarios)):
        return Verdict(f"Not replayed, since that takes a while at this size. {advice}")
    try:
        with warnings.catch_warnings(action="ignore"):
            replays = [replay(each) for each in scenarios]
    except Exception as error:  # the replay is an extra, and the rest of the report is worth having
        return Verdict(f"Not replayed: {str(error).rstrip('.') or type(error).__name__}. {advice}")
    ranks = [(holds(each), -each["violation_size"].values.sum()) for each in replays]
    worst = ranks.index(min(ranks))
    text, source = replays[worst].attrs["verdict"], "This report replayed the schedule."
    if dim:
        source = (
            f"This report replayed {len(replays)} {dim}s, of which {sum(map(holds, replays))} hold. "
            f"That is the verdict on {dim} {result[dim].values[worst]}."
        )
    return Verdict(f"{text} {source}", replays, replays[worst])


def _is_cheap(result: xr.Dataset, scenarios: int) -> bool:
    steps = scenarios * result.sizes["time"] * np.ceil(time_step(result) / pd.Timedelta("1min"))
    lengths = scenarios_of(result)[0]["pipe_length"].values
    segments = max(result.sizes["segment"], np.ceil(lengths / _SEGMENT_KM).sum())
    return steps <= _MOST_STEPS and steps * (segments + result.sizes["node"]) <= _MOST_VALUES
